//! The pcapng format: sections of blocks, some of which describe interfaces or hold frames.

use std::iter;
use std::time::Duration;

use super::error::ReadError;
use super::link::LinkType;
use super::record::{ByteOrder, Item, Record, plausible_length};
use super::window::Window;
use crate::capture::entry::Direction;
use crate::capture::numbers::pcapng::*;

/// A block's type and length before its body, and its length again after.
const FRAMING_LEN: usize = 12;
/// As in libpcap.
const LONGEST_BLOCK: u32 = 16 << 20;
const MOST_INTERFACES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct PcapNg {
    order: ByteOrder,
    /// Those of this section.
    interfaces: Vec<Interface>,
    /// The last frame's, which serves frames that have none.
    time: Duration,
}

impl PcapNg {
    pub(super) fn next_item<'a>(
        &mut self,
        window: &'a mut Window<'_>,
    ) -> Result<Item<'a>, ReadError> {
        if window.is_at_end()? {
            return Ok(Item::End);
        }
        let (kind, body) = self.next_block(window)?;
        match kind {
            SECTION => self.start_section(body)?,
            INTERFACE if self.interfaces.len() == MOST_INTERFACES => {
                let excess = format!("it describes over {MOST_INTERFACES} interfaces");
                return Err(ReadError::Damaged(excess));
            }
            INTERFACE => self.interfaces.push(Interface::read(self.order, body)?),
            SIMPLE_PACKET => return self.simple_packet(body).map(Item::Record),
            OBSOLETE_PACKET | ENHANCED_PACKET => return self.packet(kind, body).map(Item::Record),
            _ => {}
        }
        Ok(Item::Other)
    }

    /// The type and the body.
    fn next_block<'a>(&mut self, window: &'a mut Window<'_>) -> Result<(u32, &'a [u8]), ReadError> {
        let head = window.peek(8)?;
        // A section's type reads alike in both orders.
        let kind = self.order.u32(head, 0);
        if kind == SECTION {
            let head = window.peek(FRAMING_LEN)?;
            let mut orders = ByteOrder::BOTH.into_iter();
            let order = orders.find(|order| order.u32(head, 8) == BYTE_ORDER_MAGIC);
            self.order = order.ok_or_else(|| damaged("a section states no byte order"))?;
        }
        let stated = self.order.u32(window.peek(8)?, 4);
        // Some writers leave the padding out of the length.
        let len = plausible_length("a block", stated, LONGEST_BLOCK)?.next_multiple_of(4);
        if len < FRAMING_LEN {
            return Err(too_short());
        }
        let block = window.take(len)?;
        if ![stated, len as u32].contains(&self.order.u32(block, len - 4)) {
            return Err(damaged("the lengths at the two ends of a block differ"));
        }
        Ok((kind, &block[8..len - 4]))
    }

    fn start_section(&mut self, body: &[u8]) -> Result<(), ReadError> {
        let (fields, _) = split(body, 8)?;
        self.interfaces.clear();
        match self.order.u16(fields, 4) {
            1 => Ok(()),
            version => Err(damaged(&format!("pcapng has no version {version}"))),
        }
    }

    fn simple_packet<'a>(&self, body: &'a [u8]) -> Result<Record<'a>, ReadError> {
        let (fields, padded) = split(body, 4)?;
        let (interface, on_wire) = (self.interface(0)?, self.order.u32(fields, 0));
        let kept = match interface.snap_length {
            0 => on_wire,
            snap_length => on_wire.min(snap_length),
        };
        let bytes = padded.get(..kept as usize).unwrap_or(padded);
        Ok(Record::new(interface.link, self.time, bytes, on_wire))
    }

    fn packet<'a>(&mut self, kind: u32, body: &'a [u8]) -> Result<Record<'a>, ReadError> {
        let (fields, rest) = split(body, 20)?;
        let [high, low, kept, on_wire] = [4, 8, 12, 16].map(|at| self.order.u32(fields, at));
        let id = match kind {
            OBSOLETE_PACKET => self.order.u16(fields, 0).into(),
            _ => self.order.u32(fields, 0),
        };
        let interface = self.interface(id)?;
        let kept = plausible_length("a frame", kept, rest.len() as u32)?;
        self.time = interface.time(u64::from(high) << 32 | u64::from(low));
        let after = rest.get(kept.next_multiple_of(4)..).unwrap_or_default();
        let flags = options(self.order, after).find(|it| it.0 == PACKET_FLAGS && it.1.len() == 4);
        Ok(Record {
            interface: id,
            direction: flags.and_then(|(_, it)| Direction::from_flags(self.order.u32(it, 0))),
            ..Record::new(interface.link, self.time, &rest[..kept], on_wire)
        })
    }

    fn interface(&self, id: u32) -> Result<Interface, ReadError> {
        let interface = self.interfaces.get(id as usize).copied();
        interface.ok_or_else(|| damaged(&format!("interface {id} is not described")))
    }
}

#[derive(Clone, Copy)]
struct Interface {
    link: LinkType,
    /// 0 for none.
    snap_length: u32,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    fn read(order: ByteOrder, body: &[u8]) -> Result<Self, ReadError> {
        let (fields, rest) = split(body, 8)?;
        let mut interface = Self {
            link: LinkType(order.u16(fields, 0)),
            snap_length: order.u32(fields, 4),
            ticks_per_second: 1_000_000,
            offset_seconds: 0,
        };
        for option in options(order, rest) {
            match option {
                (TIME_RESOLUTION, &[resolution, ..]) => {
                    let base: u64 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow((resolution & 0x7f).into());
                }
                (TIME_OFFSET, value) if value.len() == 8 => {
                    interface.offset_seconds = order.i64(value, 0);
                }
                _ => {}
            }
        }
        Ok(interface)
    }

    fn time(self, ticks: u64) -> Duration {
        let seconds = (ticks / self.ticks_per_second).saturating_add_signed(self.offset_seconds);
        let fraction = u128::from(ticks % self.ticks_per_second);
        let nanoseconds = fraction * 1_000_000_000 / u128::from(self.ticks_per_second);
        Duration::new(seconds, nanoseconds as u32)
    }
}

/// The code and value of each option, as far as they are well formed.
fn options(order: ByteOrder, mut rest: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    iter::from_fn(move || {
        let (head, tail) = rest.split_at_checked(4)?;
        let (code, len) = (order.u16(head, 0), usize::from(order.u16(head, 2)));
        rest = tail.get(len.next_multiple_of(4)..)?;
        (code != END_OF_OPTIONS).then(|| (code, &tail[..len]))
    })
}

/// A block's fixed fields, and what follows them.
fn split(body: &[u8], fields_len: usize) -> Result<(&[u8], &[u8]), ReadError> {
    body.split_at_checked(fields_len).ok_or_else(too_short)
}

fn too_short() -> ReadError {
    damaged("a block's length is too short for its type")
}

fn damaged(how: &str) -> ReadError {
    ReadError::Damaged(how.to_owned())
}
