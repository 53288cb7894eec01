//! One datagram that is being put together.

use super::position::Position;
use crate::Mbuf;
use crate::wire::{Frame, Ipv6Fragment, Layer, WireError};

/// The most that a chain can have.
const MOST_MBUFS: usize = u16::MAX as usize;
/// Both bits of ECN.
const CONGESTED: u8 = 3;

/// What the fragments of one datagram share.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Key {
    source: u128,
    destination: u128,
    /// The VLANs, the id, IPv4's protocol, and whether there is a link header.
    rest: u128,
}

impl Key {
    #[inline(always)]
    pub fn of(packet: &Mbuf, frame: &Frame<'_>, at: &Position) -> Self {
        let ([source, destination], kind) = match (frame.ipv4(), frame.ipv6()) {
            (Some(ip), _) => {
                let both = [ip.source(), ip.destination()].map(|it| it.to_bits().into());
                (both, 0x100 | u32::from(at.protocol.get()))
            }
            (_, Some(ip)) => ([ip.source(), ip.destination()].map(|it| it.to_bits()), 0),
            _ => Default::default(),
        };
        let tags =
            (packet.stripped_vlan().into_iter()).chain(frame.vlans().iter().map(|it| it.tag()));
        let vlans = tags.fold(0_u64, |all, tag| {
            all.rotate_left(12) ^ tag.id().map_or(0, |id| id.get().into())
        });
        let kind = kind | u32::from(at.network_at == 0) << 9;
        let id = u64::from(kind) << 32 | u64::from(at.id.unwrap_or(0));
        let rest = u128::from(vlans) << 64 | u128::from(id);
        Self {
            source,
            destination,
            rest,
        }
    }
}

#[derive(Debug)]
struct Part {
    start: usize,
    end: usize,
    /// The payload alone, unless `start` is 0.
    packet: Mbuf,
}

/// What became of a fragment.
pub(super) enum Outcome {
    Kept,
    Duplicate,
    /// It contradicts the others, so that none can be trusted (RFC 5722).
    Conflict(WireError),
}

#[derive(Debug, Default)]
pub(super) struct Datagram {
    /// In order, and apart.
    parts: Vec<Part>,
    /// That of the part at 0.
    first: Option<Position>,
    len: Option<usize>,
    received: usize,
    is_congested: bool,
    pub mbufs: usize,
}

pub(super) fn malformed(at: &Position, why: &'static str) -> WireError {
    let layer = match at.is_ipv4 {
        true => Layer::Ipv4,
        false => Layer::Ipv6Extension,
    };
    WireError::Malformed(layer, why)
}

impl Datagram {
    /// `packet` has some payload, and no padding.
    #[inline(always)]
    pub fn add(&mut self, mut packet: Mbuf, at: &Position, traffic_class: u8) -> Outcome {
        let conflict = |why| Outcome::Conflict(malformed(at, why));
        let (start, end) = (at.offset, at.offset + at.payload_len());
        let furthest = self.parts.last().map_or(0, |it| it.end);
        let agrees = match (self.len, at.has_more) {
            (Some(len), true) => end < len,
            (Some(len), false) => end == len,
            (None, has_more) => has_more || furthest < end,
        };
        if !agrees {
            return conflict("the fragments disagree on where their datagram ends");
        }
        let mut index = self.parts.len();
        if start < furthest {
            index = self.parts.partition_point(|it| it.end <= start);
            let next = &self.parts[index];
            if (next.start, next.end) == (start, end) {
                return Outcome::Duplicate;
            } else if next.start < end {
                return conflict("the fragment overlaps another");
            }
        }
        if start == 0 {
            self.first = Some(*at);
        } else if packet.trim_front(at.payload_at).is_err() {
            return conflict("it is not all in the first segment");
        }
        self.len = self.len.or((!at.has_more).then_some(end));
        self.received += end - start;
        self.is_congested |= traffic_class & CONGESTED == CONGESTED;
        self.mbufs += packet.segment_count();
        self.parts.insert(index, Part { start, end, packet });
        let fits = |first: &Position| first.length_field(furthest.max(end)).is_some();
        if self.mbufs > MOST_MBUFS || !self.first.as_ref().is_none_or(fits) {
            return conflict("its datagram would have over 65535 bytes");
        }
        Outcome::Kept
    }

    #[inline(always)]
    pub fn is_whole(&self) -> bool {
        self.len == Some(self.received)
    }

    /// Takes the packet out of a datagram that [is whole](Self::is_whole).
    #[inline(always)]
    pub fn join(&mut self) -> Option<Mbuf> {
        let at = self.first?;
        let len = at.length_field(self.received)?;
        let congestion = if self.is_congested { CONGESTED } else { 0 };
        let mut parts = self.parts.drain(..).map(|it| it.packet);
        let mut packet = parts.next()?;
        let headers = packet.data_mut();
        if let Some(ip) = at.ipv4(headers) {
            ip.set_total_len(len);
            ip.set_fragment(0, false);
            ip.set_traffic_class(ip.traffic_class() | congestion);
        } else {
            let ip = at.ipv6(headers)?;
            ip.set_payload_len(len);
            ip.set_traffic_class(ip.traffic_class() | congestion);
            headers[at.link_at] = at.protocol.get();
            headers.copy_within(..at.repeated_end, Ipv6Fragment::LEN);
            packet.trim_front(Ipv6Fragment::LEN).ok()?;
        }
        packet.chain_all(parts);
        packet.forget_transport();
        Some(packet)
    }

    /// Frees its packets, and keeps its memory for another datagram.
    #[inline(always)]
    pub fn clear(&mut self) {
        let mut parts = std::mem::take(&mut self.parts);
        parts.clear();
        *self = Self {
            parts,
            ..Self::default()
        };
    }
}
