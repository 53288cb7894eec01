//! Puts each sent mbuf on a ring, and receives from one.

use std::ffi::CString;

use super::args::Args;
use super::description::Driver;
use super::quirks::{Again, Quirks};
use super::vdev::Vdev;

/// How many rings it makes for a device.
const RINGS: usize = 16;

pub const DRIVER: Driver = Driver {
    names: &["net_ring", "eth_ring"],
    quirks: |_, _| {
        let mut quirks = Quirks::SOFTWARE;
        quirks.life.reconfigure = Again::InPlace;
        quirks.life.takes_settings_early = true;
        quirks.life.needs_draining = true;
        quirks.rings.are_paired = true;
        quirks.frames.need_one_mbuf = false;
        quirks.sending.is_blind = true;
        quirks.sending.passes_mbufs_on = true;
        quirks
    },
    can_replug: makes_its_rings,
    clean_up: free_rings,
    ..Driver::UNREAD
};

fn makes_its_rings(args: &Args) -> bool {
    args.last("internal").or(args.last("nodeaction")).is_none()
}

/// It frees only the rings of the queues that it was last configured with, and none if its probe
/// fails. Each takes one of DPDK's few memory zones.
///
/// # Safety
/// The EAL runs, and has no device of this name.
unsafe fn free_rings(name: &str, args: &Args, _others: &[Args]) {
    if !makes_its_rings(args) {
        return;
    }
    for name in (0..RINGS).flat_map(|index| CString::new(format!("ETH_RXTX{index}_{name}"))) {
        // SAFETY: only the driver makes rings with such names, and its device is gone.
        unsafe {
            let ring = dpdk_sys::rte_ring_lookup(name.as_ptr());
            if !ring.is_null() {
                dpdk_sys::dpdk_rs_ring_free_mbufs(ring);
                dpdk_sys::rte_ring_free(ring);
            }
        }
    }
}

impl Vdev {
    /// Receives on each queue what was sent on it.
    pub fn loopback() -> Self {
        Self::of_driver("net_ring")
    }
}
