//! The fragments of one datagram, and the rules for fitting them together.

use super::Key;
use crate::protocol::verdict::DropReason::{self, BadFragment, DuplicateFragment};
use crate::protocol::verdict::require;

/// A fragment of either IP version.
pub(in crate::protocol) struct Fragment<'a> {
    pub key: Key,
    /// What the caller wants back with the whole datagram, if this is its first fragment.
    pub header: &'a [u8],
    pub ecn: Ecn,
    pub offset: usize,
    pub more: bool,
    pub payload: &'a [u8],
    /// The longest payload that the datagram can have behind this fragment's headers.
    pub max_len: usize,
}

/// A reassembled datagram.
pub(in crate::protocol) struct Reassembled {
    pub header: Vec<u8>,
    pub payload: Vec<u8>,
    /// The bits to set in the traffic class: "congestion experienced" if any fragment had it.
    pub congestion_mark: u8,
}

/// A set of ECN code points (RFC 3168), one bit for each.
#[derive(Clone, Copy, Default)]
pub(in crate::protocol) struct Ecn(u8);

impl Ecn {
    const NOT_CAPABLE: u8 = 0;
    const CONGESTED: u8 = 3;

    pub fn of(traffic_class: u8) -> Self {
        Self(1 << (traffic_class & 3))
    }

    fn has(self, code_point: u8) -> bool {
        self.0 & Self::of(code_point).0 != 0
    }

    /// Either every fragment takes part in ECN or none does.
    fn is_consistent(self) -> bool {
        !self.has(Self::NOT_CAPABLE) || self.0.is_power_of_two()
    }
}

/// One fragment's payload.
struct Piece {
    start: u32,
    end: u32,
    /// Where its bytes are in [`Datagram::bytes`].
    stored_at: u32,
    /// Whether it arrived in order, right behind the piece before it. Such pieces form a run.
    continues_run: bool,
}

#[derive(Default)]
pub(super) struct Datagram {
    header: Vec<u8>,
    /// Payloads in order of arrival, so that a fragment costs its own size whatever its offset.
    bytes: Vec<u8>,
    /// In order of offset. No two overlap.
    pieces: Vec<Piece>,
    /// The length, once a last fragment has told it.
    len: Option<u32>,
    max_len: usize,
    ecn: Ecn,
}

impl Datagram {
    pub(super) fn heap_size(&self) -> usize {
        self.header.capacity() + self.bytes.capacity() + self.pieces.capacity() * size_of::<Piece>()
    }

    /// Adds a fragment, and tells whether that was the last one missing. Any error but a duplicate
    /// discards the datagram (RFC 5722).
    pub(super) fn add(&mut self, fragment: &Fragment<'_>) -> Result<bool, DropReason> {
        let start = fragment.offset as u32;
        let end = start + fragment.payload.len() as u32;
        let held_end = self.pieces.last().map_or(0, |piece| piece.end);
        let agrees_on_len = match (self.len, fragment.more) {
            (Some(len), true) => end <= len,
            (Some(len), false) => end == len,
            (None, true) => true,
            (None, false) => end >= held_end,
        };
        require(start < end && agrees_on_len, BadFragment)?;
        if !fragment.more {
            self.len = Some(end);
        }

        let index = self.place_for(start, end)?;
        let piece = Piece {
            start,
            end,
            stored_at: self.bytes.len() as u32,
            continues_run: start == held_end,
        };
        self.pieces.insert(index, piece);
        self.bytes.extend_from_slice(fragment.payload);
        self.ecn.0 |= fragment.ecn.0;
        if start == 0 {
            self.header = fragment.header.to_vec();
            self.max_len = fragment.max_len;
        }

        if self.len != Some(self.bytes.len() as u32) {
            return Ok(false);
        }
        let sound = self.bytes.len() <= self.max_len && self.ecn.is_consistent();
        require(sound, BadFragment).map(|()| true)
    }

    /// The index for a new piece. As on Linux, one that lies within a run is taken for a duplicate.
    fn place_for(&self, start: u32, end: u32) -> Result<usize, DropReason> {
        let first = self.pieces.partition_point(|piece| piece.end <= start);
        let after = self.pieces.partition_point(|piece| piece.start < end);
        let overlapped = &self.pieces[first..after];
        let (Some(head), Some(tail)) = (overlapped.first(), overlapped.last()) else {
            return Ok(first);
        };
        let within_a_run = head.start <= start
            && end <= tail.end
            && overlapped[1..].iter().all(|piece| piece.continues_run);
        Err(if within_a_run {
            DuplicateFragment
        } else {
            BadFragment
        })
    }

    pub(super) fn join(self) -> Reassembled {
        let mut payload = Vec::with_capacity(self.bytes.len());
        for piece in &self.pieces {
            let len = (piece.end - piece.start) as usize;
            payload.extend_from_slice(&self.bytes[piece.stored_at as usize..][..len]);
        }
        let congested = self.ecn.has(Ecn::CONGESTED);
        Reassembled {
            header: self.header,
            payload,
            congestion_mark: if congested { Ecn::CONGESTED } else { 0 },
        }
    }
}
