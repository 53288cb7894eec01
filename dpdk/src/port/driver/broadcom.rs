//! Broadcom's NICs.

use super::description::Driver;
use super::quirks::{OwnReset, Quirks};
use crate::runtime::release;

pub const DRIVER: Driver = Driver {
    names: &["net_bnxt"],
    quirks: |_, _| {
        let mut quirks = Quirks::UNREAD;
        // It stops and starts itself whenever its firmware is reset.
        quirks.life.own_reset = match release() >= [22, 11, 0] {
            true => OwnReset::Announced,
            false => OwnReset::Silent(
                "before DPDK 22.11, bnxt frees flow rules without notice when its firmware is reset",
            ),
        };
        quirks.rings.aggregation_factor = 4;
        // Its scalar transmit pads to this length, and its vector transmit forgets to.
        quirks.sending.least_len = 52;
        quirks.sending.needs_padding = true;
        quirks.without_interrupts_if_silent()
    },
    ..Driver::UNREAD
};
