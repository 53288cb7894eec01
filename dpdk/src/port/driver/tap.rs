//! A TAP or TUN interface in the kernel.

use super::description::Driver;
use super::quirks::{Again, Holds, Quirks, Wake};
use super::vdev::Vdev;
use crate::eal::capability::Capability;
use crate::eal::release;

pub const DRIVER: Driver = Driver {
    names: &["net_tap", "net_tun", "eth_tap"],
    quirks: |_, _| {
        let mut quirks = Quirks::SOFTWARE;
        quirks.life.reconfigure = Again::InPlace;
        quirks.life.takes_settings_early = true;
        quirks.life.isolates_only_with_queues = true;
        quirks.life.makes_interface = true;
        if release() < [24, 11, 0] {
            // As it starts, it copies two descriptors a queue into an array of eight on its stack.
            quirks.rings.most_queues = 4;
        }
        quirks.rings.are_paired = true;
        quirks.rings.rx_holds = Holds::ITS_RING;
        quirks.rings.may_be_cut_to = 1023;
        quirks.receiving.wake = Wake::WhileReadable;
        // The kernel refuses less than an Ethernet header, and the driver tries it for ever.
        quirks.sending.least_len = 14;
        // It lists them on its stack with two entries of its own, and `writev` takes 1024.
        quirks.sending.most_segments = 1022;
        quirks.sending.takes_shared = true;
        // From 23.11 it moves the headers to a new mbuf of the packet's pool, which may be retired
        // or too small, and loses them if the write fails.
        quirks.sending.needs_software_checksums = true;
        quirks.sending.segments_ipv6 = false;
        quirks
    },
    remedy: "a TAP needs /dev/net/tun, root or CAP_NET_ADMIN, and an unused name",
    capabilities: &[Capability::NetAdmin],
    ..Driver::UNREAD
};

impl Vdev {
    /// Makes a TAP interface in the kernel, whose other end is the port. Needs `CAP_NET_ADMIN`.
    ///
    /// Both ends start with the same MAC address. The driver wakes itself with a real-time signal,
    /// so the program's system calls may see `EINTR`.
    pub fn tap(interface: &str) -> Self {
        Self::of_driver("net_tap").arg("iface", interface)
    }
}
