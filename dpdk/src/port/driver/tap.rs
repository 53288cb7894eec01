//! A TAP or TUN interface in the kernel.

use dpdk_sys as sys;

use super::description::Driver;
use super::quirks::{Again, Holds, Quirks, Wake};
use super::vdev::Vdev;
use crate::runtime::capability::Capability;
use crate::runtime::release;
use crate::{PortId, ffi};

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
    before_outer_close: release_tx_queues,
    remedy: "a TAP needs /dev/net/tun, root or CAP_NET_ADMIN, and an unused name",
    capabilities: &[Capability::NetAdmin],
    ..Driver::UNREAD
};

/// From 24.07, releasing a tx queue reads the array of rx queues, which a bond that lets go of a
/// member frees first. Ethdev releases a queue before it refuses offloads that nobody has.
///
/// # Safety
/// The port is stopped, and the caller's alone.
unsafe fn release_tx_queues(port: PortId) {
    if release() < [24, 7, 0] {
        return;
    }
    let mut info = sys::rte_eth_dev_info::default();
    let impossible = sys::rte_eth_txconf {
        offloads: u64::MAX,
        ..Default::default()
    };
    // SAFETY: the caller's promise. The port has these queues, and DPDK copies the settings.
    ffi::expecting_errors(|| unsafe {
        sys::rte_eth_dev_info_get(port.get(), &mut info);
        for queue in 0..info.nb_tx_queues {
            sys::rte_eth_tx_queue_setup(port.get(), queue, 0, 0, &impossible);
        }
    });
}

impl Vdev {
    /// Makes a TAP interface in the kernel, whose other end is the port. Needs `CAP_NET_ADMIN`.
    ///
    /// Both ends start with the same MAC address. The driver wakes itself with a real-time signal,
    /// so the program's system calls may see `EINTR`.
    pub fn tap(interface: &str) -> Self {
        Self::of_driver("net_tap").arg("iface", interface)
    }
}
