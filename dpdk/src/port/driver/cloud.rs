//! Amazon's and Google's NICs.

use super::description::Driver;
use super::quirks::Quirks;

pub const ENA: Driver = Driver {
    names: &["net_ena"],
    quirks: |_, _| {
        let mut quirks = Quirks::UNREAD;
        // Its watchdog, which is what asks for a reset.
        quirks.life.needs_timers = true;
        quirks.rings.are_powers_of_two = true;
        quirks.sending.takes_shared = true;
        quirks
    },
    ..Driver::UNREAD
};

pub const GVE: Driver = Driver {
    names: &["net_gve"],
    quirks: |_, _| {
        let mut quirks = Quirks::UNREAD;
        // It finds a place in a ring with a mask.
        quirks.rings.are_powers_of_two = true;
        quirks
    },
    ..Driver::UNREAD
};
