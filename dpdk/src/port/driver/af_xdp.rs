//! A kernel interface, through an XDP socket that receives straight into the pool.

use super::description::Driver;
use super::quirks::{Again, Holds, Lengths, LinkChanges, Mtu, Quirks};
use super::vdev::Vdev;
use crate::runtime::capability::Capability;

/// The size of its fill and completion rings, whatever a queue's descriptors.
const RING: usize = 2048;

pub const DRIVER: Driver = Driver {
    names: &["net_af_xdp"],
    quirks: |_, _| {
        let mut quirks = Quirks::SOFTWARE;
        // It would bind a second socket to each queue, and the kernel frees the first only later.
        quirks.life.reconfigure =
            Again::Refused("net_af_xdp is configured only once; close it and attach it again");
        quirks.life.is_unusable_after_failure = true;
        quirks.life.takes_settings_early = true;
        quirks.life.link_changes = LinkChanges::Unseen;
        quirks.rings.are_paired = true;
        quirks.rings.are_powers_of_two = true;
        quirks.rings.rx_holds = Holds::new(0, RING);
        quirks.frames.mtu = Mtu::KeptFromDriver;
        // What the kernel keeps for itself at the front of each buffer.
        quirks.frames.overhead = 256;
        quirks.frames.need_whole_pages = true;
        quirks.receiving.lengths = Lengths::WrongInPaddedBuffers;
        quirks.sending.least_len = 14;
        quirks.sending.copies_foreign = true;
        quirks
    },
    remedy: "the interface must exist, and an XDP socket needs root",
    capabilities: &[
        Capability::NetRaw,
        Capability::NetAdmin,
        Capability::IpcLock,
    ],
    ..Driver::UNREAD
};

impl Vdev {
    /// Takes a kernel interface's traffic through an XDP socket. Needs root.
    ///
    /// The port is configured only once. It keeps 2048 mbufs of its pool, and never returns them.
    pub fn af_xdp(interface: &str) -> Self {
        Self::of_driver("net_af_xdp").arg("iface", interface)
    }
}
