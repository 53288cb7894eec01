//! The fixed header of an IPv6 reply.

use dpdk::checksum::Sum;
use dpdk::wire::{EtherType, Ipv6, Ipv6Fragment, Protocol};

use crate::protocol::bytes::HeaderWriter;
use crate::protocol::echo::{FragmentPosition, ReplyHeader};
use crate::protocol::verdict::ReplyKind;

/// What `ip` adds to the checksum of an ICMPv6 message of `len` bytes.
#[inline(always)]
pub(super) fn pseudo_sum(ip: &Ipv6, len: usize) -> Sum {
    Sum::of(&ip.source().octets())
        + Sum::of(&ip.destination().octets())
        + Sum::of_word(len as u16)
        + Sum::of_word(Protocol::ICMPV6.get().into())
}

impl ReplyHeader for Ipv6 {
    const KIND: ReplyKind = ReplyKind::EchoV6;
    const ETHER_TYPE: EtherType = EtherType::IPV6;

    fn len(&self, fragmented: bool) -> usize {
        Self::LEN + usize::from(fragmented) * Ipv6Fragment::LEN
    }

    #[inline(always)]
    fn write(&self, head: &mut HeaderWriter, len: usize, position: Option<FragmentPosition>) {
        let mut ip = *self;
        let Some(FragmentPosition { id, offset, more }) = position else {
            ip.set_payload_len(len as u16);
            head.put(ip.as_bytes());
            return;
        };
        ip.set_payload_len((Ipv6Fragment::LEN + len) as u16);
        ip.set_next_header(Protocol::FRAGMENT);
        let fragment = Ipv6Fragment::new(Protocol::ICMPV6, id, offset, more);
        head.put(ip.as_bytes()).put(fragment.as_bytes());
    }
}
