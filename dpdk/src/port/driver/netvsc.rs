//! Hyper-V's and Azure's NIC, which takes over an accelerating VF by itself.

use super::description::Driver;
use super::quirks::Quirks;
use crate::runtime::release;

pub const DRIVER: Driver = Driver {
    names: &["net_netvsc"],
    quirks: |args, _| {
        let mut quirks = Quirks::UNREAD;
        // It never closes the channels of its further queues. It cannot be unplugged or reset either.
        quirks.life.keeps_queue_count = release() < [26, 3, 0];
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
