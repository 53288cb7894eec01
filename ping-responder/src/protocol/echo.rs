//! What echo has in common over IPv4 and IPv6.

use std::ops::Range;

use dpdk::wire::{EtherType, Icmp};

use super::bytes::HeaderWriter;
use super::context::Context;
use super::verdict::{ReplyKind, Verdict};

/// An echo request that has passed every check, and the way to answer it.
pub(super) struct Echo<H> {
    pub(super) header: H,
    /// The ICMP or ICMPv6 header of the reply. Its checksum is summed anew, as adjusting the
    /// request's would go wrong for a reply that is all zeros (RFC 1624).
    pub(super) icmp: [u8; Icmp::LEN],
}

/// Where a fragment lies in its datagram.
#[derive(Clone, Copy)]
pub(super) struct FragmentPosition {
    pub(super) id: u32,
    /// In bytes, and a multiple of 8.
    pub(super) offset: u16,
    pub(super) more: bool,
}

/// The IP header of an echo reply.
pub(super) trait ReplyHeader {
    const KIND: ReplyKind;
    const ETHER_TYPE: EtherType;

    fn len(&self, fragmented: bool) -> usize;

    /// Writes the header for `len` bytes of ICMP: the whole message, or the fragment at `position`.
    fn write(&self, head: &mut HeaderWriter, len: usize, position: Option<FragmentPosition>);
}

impl<H: ReplyHeader> Echo<H> {
    /// Answers the request that is the part `message` of `frame`, in place if it can.
    #[inline]
    pub(super) fn reply_over(
        &self,
        context: &mut Context<'_>,
        frame: &mut [u8],
        message: Range<usize>,
    ) -> Verdict {
        if !self.fits(context, message.len()) {
            return self.reply_apart(context, &mut frame[message]);
        }
        frame[message.start..][..Icmp::LEN].copy_from_slice(&self.icmp);
        let head = self.head(context, message.len(), None);
        context.replies.reply(H::KIND, &head, frame, message)
    }

    /// Answers `message` in frames of their own, as many as the MTU calls for.
    pub(super) fn reply_apart(&self, context: &mut Context<'_>, message: &mut [u8]) -> Verdict {
        message[..Icmp::LEN].copy_from_slice(&self.icmp);
        if self.fits(context, message.len()) {
            let head = self.head(context, message.len(), None);
            context.replies.push(&head, message);
        } else {
            let id = context.reassembly.next_datagram_id();
            let step = (usize::from(context.tables.host.mtu()) - self.header.len(true)) & !7;
            for (index, part) in message.chunks(step).enumerate() {
                let (offset, more) = ((index * step) as u16, (index + 1) * step < message.len());
                let head = self.head(
                    context,
                    part.len(),
                    Some(FragmentPosition { id, offset, more }),
                );
                context.replies.push(&head, part);
            }
        }
        Verdict::Frames { kind: H::KIND }
    }

    fn fits(&self, context: &Context<'_>, len: usize) -> bool {
        self.header.len(false) + len <= usize::from(context.tables.host.mtu())
    }

    #[inline]
    fn head(
        &self,
        context: &Context<'_>,
        len: usize,
        position: Option<FragmentPosition>,
    ) -> HeaderWriter {
        let mut head = context.link.head(H::ETHER_TYPE);
        self.header.write(&mut head, len, position);
        head
    }
}
