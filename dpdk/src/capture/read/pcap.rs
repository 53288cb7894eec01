//! The pcap format: one header, then records.

use std::time::Duration;

use super::error::ReadError;
use super::link::LinkType;
use super::record::{ByteOrder, Item, Record, plausible_length};
use super::window::Window;
use crate::capture::numbers::PCAP_NANOSECOND_MAGIC;

const FILE_HEADER_LEN: usize = 24;
/// Twice the longest packet that Linux makes, which is with BIG TCP.
const LONGEST_FRAME: u32 = 1 << 20;

/// The magic number, the unit of a time's fraction, and the length of a record's header.
const DIALECTS: [(u32, Duration, usize); 3] = [
    (0xa1b2_c3d4, Duration::from_micros(1), 16),
    (PCAP_NANOSECOND_MAGIC, Duration::from_nanos(1), 16),
    // The "modified" format of some routers, and of old Linux distributions.
    (0xa1b2_cd34, Duration::from_micros(1), 24),
];

pub(super) struct Pcap {
    order: ByteOrder,
    tick: Duration,
    record_header_len: usize,
    /// Before version 2.4, a record's two lengths could stand in either order.
    may_swap_lengths: bool,
    link: LinkType,
}

impl Pcap {
    pub(super) fn open(window: &mut Window<'_>) -> Result<Self, ReadError> {
        let magic = window.peek(4)?;
        let dialect = ByteOrder::BOTH.into_iter().find_map(|order| {
            let mut dialects = DIALECTS.into_iter();
            Some((order, dialects.find(|it| it.0 == order.u32(magic, 0))?))
        });
        let (order, (_, tick, record_header_len)) = dialect.ok_or(ReadError::UnknownFormat)?;
        let header = window.take(FILE_HEADER_LEN)?;
        // The upper bits may say that frames end in their check sequence, which does no harm. The
        // snap length is of no use: writers state 0, or one that they then exceed.
        let link = LinkType(order.u32(header, 20) as u16);
        if !link.is_usable() {
            return Err(ReadError::LinkType(link.to_string()));
        }
        Ok(Self {
            order,
            tick,
            record_header_len,
            may_swap_lengths: (order.u16(header, 4), order.u16(header, 6)) < (2, 4),
            link,
        })
    }

    pub(super) fn next_item<'a>(&self, window: &'a mut Window<'_>) -> Result<Item<'a>, ReadError> {
        if window.is_at_end()? {
            return Ok(Item::End);
        }
        let header = window.peek(self.record_header_len)?;
        let [seconds, ticks, kept, on_wire] = [0, 4, 8, 12].map(|at| self.order.u32(header, at));
        let (kept, on_wire) = match self.may_swap_lengths && kept > on_wire {
            true => (on_wire, kept),
            false => (kept, on_wire),
        };
        let kept = plausible_length("a record", kept, LONGEST_FRAME)?;
        let bytes = &window.take(self.record_header_len + kept)?[self.record_header_len..];
        let time = Duration::from_secs(seconds.into()) + self.tick * ticks;
        Ok(Item::Record(Record::new(self.link, time, bytes, on_wire)))
    }
}
