//! Makes packets up, and discards what is sent.

use super::description::Driver;
use super::quirks::{Again, Quirks};
use super::vdev::Vdev;
use crate::port::flags::TxOffloads;

pub const DRIVER: Driver = Driver {
    names: &["net_null", "eth_null"],
    quirks: |args, _| {
        let mut quirks = Quirks::SOFTWARE;
        quirks.life.reconfigure = Again::InPlace;
        quirks.life.takes_settings_early = true;
        quirks.rings.rss_key_len = Some(40);
        quirks.frames.need_one_mbuf = false;
        // It claims this many bytes of each mbuf without looking.
        quirks.frames.least_data_room = args.number("size").unwrap_or(64) as usize;
        quirks.sending.is_blind = true;
        quirks.sending.takes_shared = true;
        // With `copy`, it reads `size` bytes of a packet however short that is.
        quirks.sending.reads_any_memory = args.last("copy").is_none_or(|it| it == "0");
        quirks.sending.unadvertised = TxOffloads::MULTI_SEGS | TxOffloads::FAST_FREE;
        quirks
    },
    ..Driver::UNREAD
};

impl Vdev {
    /// Receives 64-byte packets without end, and discards what is sent.
    pub fn null() -> Self {
        Self::of_driver("net_null")
    }
}
