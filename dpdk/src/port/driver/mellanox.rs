//! Mellanox NICs, which stay with the kernel while DPDK uses them.

use super::description::Driver;
use super::quirks::{Holds, Mtu, Quirks};
use crate::runtime::capability::Capability;

pub const DRIVER: Driver = Driver {
    names: &["mlx5", "net_mlx"],
    quirks: |_, _| {
        let mut quirks = Quirks::UNREAD;
        quirks.rings.scatter_takes_descriptors = true;
        // It asks for a completion every 32 packets, and frees them at the next send.
        quirks.rings.tx_holds = Holds::new(0, 64);
        quirks.frames.mtu = Mtu::SharedWithKernel;
        quirks.frames.buffer_grain = 1;
        quirks.sending.takes_shared = true;
        quirks
    },
    capabilities: &[
        Capability::NetRaw,
        Capability::NetAdmin,
        Capability::IpcLock,
    ],
    ..Driver::UNREAD
};
