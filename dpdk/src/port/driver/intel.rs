//! Intel's NICs, and those derived from them. They round each buffer down.

use super::description::Driver;
use super::quirks::Quirks;

/// A frame that the rounded buffer cannot hold is split, and the pieces are not chained.
pub const FINE_BUFFERS: Driver = Driver {
    names: &["net_i40e", "net_ice", "net_iavf"],
    quirks: |_, _| with_buffer_grain(128),
    ..Driver::UNREAD
};

/// Such a frame is chained, whether or not scatter was asked for.
pub const KILOBYTE_BUFFERS: Driver = Driver {
    names: &["net_ixgbe", "net_e1000", "net_igc", "net_txgbe", "net_ngbe"],
    quirks: |_, _| with_buffer_grain(1024),
    ..Driver::UNREAD
};

fn with_buffer_grain(bytes: usize) -> Quirks {
    let mut quirks = Quirks::UNREAD;
    quirks.life.restarts_for_rss_table = false;
    quirks.frames.buffer_grain = bytes;
    quirks.frames.least_data_room = 1024;
    quirks.sending.takes_shared = true;
    quirks
}
