//! A packet's bytes as they were on the wire.

use std::borrow::Cow;

use super::entry::Direction;
use crate::wire::EtherType;
use crate::{Mbuf, VlanTag};

const MACS_LEN: usize = 12;
const TAG_LEN: usize = 4;

/// The segments of a packet, with the VLAN tag that the port stripped from it.
#[derive(Clone, Copy)]
pub(super) struct OnWire<'a> {
    packet: &'a Mbuf,
    tag: Option<VlanTag>,
}

impl<'a> OnWire<'a> {
    #[inline]
    pub(super) fn new(packet: &'a Mbuf, direction: Direction) -> Self {
        // A packet that is forwarded keeps its flag, and leaves without the tag.
        let had_tag = direction == Direction::Received && packet.len() >= MACS_LEN;
        let tag = packet.stripped_vlan().filter(|_| had_tag);
        Self { packet, tag }
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        self.packet.len() + self.tag.map_or(0, |_| TAG_LEN)
    }

    /// Passes the first `len` bytes to `take`, piece by piece.
    #[inline]
    pub(super) fn copy(self, mut len: usize, mut take: impl FnMut(&[u8])) {
        let mut put = |piece: &[u8]| {
            let piece = &piece[..piece.len().min(len)];
            len -= piece.len();
            take(piece);
        };
        let (mut tag, mut before_tag) = (self.tag, MACS_LEN);
        for mut segment in self.packet.segments() {
            if let Some(bits) = tag.map(VlanTag::bits) {
                match segment.split_at_checked(before_tag) {
                    Some((macs, rest)) => {
                        put(macs);
                        put(&EtherType::VLAN.get().to_be_bytes());
                        put(&bits.to_be_bytes());
                        (tag, segment) = (None, rest);
                    }
                    None => before_tag -= segment.len(),
                }
            }
            put(segment);
        }
    }

    /// The whole frame in one piece, which is a copy only if it has to be.
    #[inline]
    pub(super) fn contiguous(self) -> Cow<'a, [u8]> {
        if self.tag.is_none() && !self.packet.is_chained() {
            return self.packet.data().into();
        }
        let mut frame = Vec::with_capacity(self.len());
        self.copy(self.len(), |piece| frame.extend_from_slice(piece));
        frame.into()
    }
}
