//! Where replies go: over the request if they fit there, or else into a reused buffer.

use std::ops::Range;

use dpdk::wire::EtherType;

use super::bytes::HeaderWriter;
use super::ethernet::{self, ReturnPath};
use super::verdict::{ReplyKind, Verdict};

#[derive(Debug)]
pub(super) struct ReplyBuffer {
    bytes: Vec<u8>,
    frames: Vec<Range<usize>>,
}

impl ReplyBuffer {
    /// Has room for one frame from the start, so that only a fragmented reply allocates.
    pub(super) fn for_mtu(mtu: u16) -> Self {
        let longest = ethernet::LONGEST_HEADER + usize::from(mtu);
        Self {
            bytes: Vec::with_capacity(longest),
            frames: Vec::with_capacity(1),
        }
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.frames.clear();
    }

    pub(super) fn frames(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.frames.iter().map(|range| &self.bytes[range.clone()])
    }

    /// Adds a frame.
    #[cold]
    pub(super) fn push(&mut self, head: &[u8], body: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(head);
        self.bytes.extend_from_slice(body);
        self.frames.push(start..self.bytes.len());
    }

    /// Starts a reply that takes nothing from `frame` but its place. Gives the room for its packet
    /// of `len` bytes, to be filled there: a copy of what was just written in pieces would stall.
    #[inline(always)]
    pub(super) fn reply_anew<'a>(
        &'a mut self,
        kind: ReplyKind,
        link: ReturnPath,
        ether_type: EtherType,
        len: usize,
        frame: &'a mut [u8],
    ) -> (Verdict, &'a mut [u8]) {
        let whole = link.header_len() + len;
        let (verdict, reply) = match frame.get_mut(..whole) {
            Some(reply) => (Verdict::InPlace { kind, len: whole }, reply),
            None => (Verdict::Frames { kind }, self.push_blank(whole)),
        };
        link.write(ether_type, &mut HeaderWriter::over(&mut *reply));
        (verdict, &mut reply[link.header_len()..][..len])
    }

    #[cold]
    fn push_blank(&mut self, len: usize) -> &mut [u8] {
        let start = self.bytes.len();
        self.bytes.resize(start + len, 0);
        self.frames.push(start..start + len);
        &mut self.bytes[start..]
    }

    /// Replies with `head` followed by the part `body` of `frame`.
    #[inline]
    pub(super) fn reply(
        &mut self,
        kind: ReplyKind,
        head: &[u8],
        frame: &mut [u8],
        body: Range<usize>,
    ) -> Verdict {
        let len = head.len() + body.len();
        if len > frame.len() {
            self.push(head, &frame[body]);
            return Verdict::Frames { kind };
        }
        if body.start != head.len() && !body.is_empty() {
            frame.copy_within(body, head.len());
        }
        frame[..head.len()].copy_from_slice(head);
        Verdict::InPlace { kind, len }
    }
}
