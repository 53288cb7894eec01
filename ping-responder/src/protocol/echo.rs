//! What echo has in common over IPv4 and IPv6.

use std::ops::Range;

use dpdk::checksum::Sum;

use super::bytes::{Head, set_word};
use super::exchange::Exchange;
use super::verdict::{DropReason, ReplyKind, Verdict, require};

/// The length of an ICMP or ICMPv6 header.
pub(super) const HEADER_LEN: usize = 8;

/// Checks that `message` is a whole ICMP header of `request_type`, and what follows it.
#[inline(always)]
pub(super) fn require_request(message: &[u8], request_type: u8) -> Result<(), DropReason> {
    require(message.len() >= HEADER_LEN, DropReason::Truncated)?;
    require(message[0] == request_type, DropReason::NotARequest)
}

/// An echo request that has passed every check, and the way to answer it.
pub(super) struct Echo<H> {
    header: H,
    /// The checksum of the reply.
    checksum: u16,
}

/// Where a fragment lies in its datagram.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub(super) id: u32,
    /// In bytes, and a multiple of 8.
    pub(super) offset: usize,
    pub(super) more: bool,
}

/// The IP header of an echo reply.
pub(super) trait ReplyHeader {
    const KIND: ReplyKind;
    const ETHER_TYPE: u16;
    const ICMP_TYPE: u8;

    fn len(&self, fragmented: bool) -> usize;

    /// What the header adds to the checksum of an ICMP message of `len` bytes.
    fn pseudo_sum(&self, len: usize) -> Sum;

    /// Writes the header for `len` bytes of ICMP: the whole message, or the fragment at `position`.
    fn write(&self, head: &mut Head, len: usize, position: Option<Position>);
}

impl<H: ReplyHeader> Echo<H> {
    /// Verifies the checksum of `request`, a whole ICMP message, given the sum of its pseudo-header.
    #[inline]
    pub(super) fn verify(request: &[u8], pseudo_sum: Sum, header: H) -> Result<Self, DropReason> {
        // One pass serves both checksums. Patching the request's instead would go wrong for a
        // reply that is all zeros (RFC 1624).
        let (changing, echoed) = request.split_at(4);
        let echoed = Sum::of(echoed);
        let intact = (pseudo_sum + Sum::of(changing) + echoed).is_valid();
        require(intact, DropReason::BadChecksum)?;
        let type_and_code = Sum::of(&[H::ICMP_TYPE, request[1]]);
        let checksum = (header.pseudo_sum(request.len()) + type_and_code + echoed).checksum();
        Ok(Self { header, checksum })
    }

    /// Answers the request that is the part `message` of `frame`, in place if it can.
    #[inline]
    pub(super) fn reply_over(
        &self,
        exchange: &mut Exchange<'_>,
        frame: &mut [u8],
        message: Range<usize>,
    ) -> Verdict {
        if !self.fits(exchange, message.len()) {
            return self.reply_apart(exchange, &mut frame[message]);
        }
        self.turn_around(&mut frame[message.clone()]);
        let head = self.head(exchange, message.len(), None);
        exchange.outbox.reply(H::KIND, &head, frame, message)
    }

    /// Answers `message` in frames of their own, as many as the MTU calls for.
    pub(super) fn reply_apart(&self, exchange: &mut Exchange<'_>, message: &mut [u8]) -> Verdict {
        self.turn_around(message);
        if self.fits(exchange, message.len()) {
            let head = self.head(exchange, message.len(), None);
            exchange.outbox.push(&head, message);
        } else {
            let id = exchange.reassembly.next_datagram_id();
            let step = (usize::from(exchange.profile.host.mtu()) - self.header.len(true)) & !7;
            for (index, part) in message.chunks(step).enumerate() {
                let offset = index * step;
                let more = offset + step < message.len();
                let head = self.head(exchange, part.len(), Some(Position { id, offset, more }));
                exchange.outbox.push(&head, part);
            }
        }
        Verdict::Frames { kind: H::KIND }
    }

    fn fits(&self, exchange: &Exchange<'_>, len: usize) -> bool {
        self.header.len(false) + len <= usize::from(exchange.profile.host.mtu())
    }

    fn turn_around(&self, message: &mut [u8]) {
        message[0] = H::ICMP_TYPE;
        set_word(message, 2, self.checksum);
    }

    #[inline]
    fn head(&self, exchange: &Exchange<'_>, len: usize, position: Option<Position>) -> Head {
        let mut head = exchange.link.head(H::ETHER_TYPE);
        self.header.write(&mut head, len, position);
        head
    }
}
