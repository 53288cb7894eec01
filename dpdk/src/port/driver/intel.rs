//! Intel's NICs, and those derived from them. They round each buffer down.

use super::args::Args;
use super::description::Driver;
use super::quirks::{OwnReset, Quirks};
use crate::runtime::release;

pub const I40E: Driver = Driver {
    names: &["net_i40e"],
    quirks: |_, _| with_fine_buffers(usual_refill()),
    ..Driver::UNREAD
};

pub const ICE: Driver = Driver {
    names: &["net_ice"],
    quirks: |_, _| with_fine_buffers(LATE_REFILL),
    ..Driver::UNREAD
};

pub const IAVF: Driver = Driver {
    names: &["net_iavf"],
    quirks: |args, _| {
        let mut quirks = with_fine_buffers(usual_refill());
        if release() < [22, 11, 0] {
            // It does not yet spread a long buffer over several descriptors.
            quirks.sending.most_tso_segment_len = quirks.sending.most_segment_len;
        }
        if has_auto_reset(args) {
            quirks.life.own_reset = OwnReset::Silent(
                "with auto_reset, iavf frees flow rules without notice; \
                 give the device the argument auto_reset=0",
            );
        }
        quirks.without_interrupts_if_silent()
    },
    ..Driver::UNREAD
};

pub const IXGBE: Driver = Driver {
    names: &["net_ixgbe"],
    quirks: |_, _| refilling_after(usual_refill(), with_kilobyte_buffers()),
    ..Driver::UNREAD
};

pub const E1000: Driver = Driver {
    names: &["net_e1000", "net_igc", "net_txgbe", "net_ngbe"],
    quirks: |_, _| with_kilobyte_buffers(),
    ..Driver::UNREAD
};

/// Only its vector receive was read.
pub const IDPF: Driver = Driver {
    names: &["net_idpf", "net_cpfl"],
    quirks: |_, _| refilling_after(LATE_REFILL, Quirks::UNREAD),
    ..Driver::UNREAD
};

const LATE_REFILL: u16 = 64;

fn usual_refill() -> u16 {
    if release() >= [25, 7, 0] {
        LATE_REFILL
    } else {
        32
    }
}

/// Vector receive refills a ring once more than `empty` descriptors are empty. A ring of that size
/// would stop for good.
fn refilling_after(empty: u16, mut quirks: Quirks) -> Quirks {
    quirks.rings.least_rx_descriptors = 2 * empty;
    quirks
}

fn has_auto_reset(args: &Args) -> bool {
    let by_default = release() >= [26, 7, 0];
    args.number("auto_reset")
        .map_or(by_default, |value| value != 0)
}

/// A frame that the rounded buffer cannot hold is split, and the pieces are not chained.
fn with_fine_buffers(refill: u16) -> Quirks {
    let mut quirks = refilling_after(refill, with_buffer_grain(128));
    quirks.receiving.takes_rss_rule_without_queues = true;
    quirks
}

/// Such a frame is chained, whether or not scatter was asked for.
fn with_kilobyte_buffers() -> Quirks {
    with_buffer_grain(1024)
}

fn with_buffer_grain(bytes: usize) -> Quirks {
    let mut quirks = Quirks::UNREAD;
    quirks.life.restarts_for_rss_table = false;
    quirks.frames.buffer_grain = bytes;
    quirks.frames.least_data_room = 1024;
    quirks.sending.takes_shared = true;
    quirks
}
