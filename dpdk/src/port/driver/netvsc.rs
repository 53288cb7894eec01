//! Hyper-V's and Azure's NIC, which takes over an accelerating VF by itself.

use super::description::Driver;
use super::quirks::{Again, Quirks};

pub const DRIVER: Driver = Driver {
    names: &["net_netvsc"],
    quirks: |args, _| {
        let mut quirks = Quirks::UNREAD;
        // Its bus cannot unplug it and it has no reset, so this is the only way, and testpmd's.
        quirks.life.reconfigure = Again::InPlace;
        if !matches!(args.number("rx_extmbuf_enable"), None | Some(0)) {
            quirks.refusal = Some(
                "with rx_extmbuf_enable its packets refer to a queue that they can outlive; \
                 leave that argument out",
            );
        }
        quirks
    },
    ..Driver::UNREAD
};
