//! The fixed header of IPv6.

use std::net::Ipv6Addr;

use dpdk::checksum::Sum;

use super::extensions::{FRAGMENT, FRAGMENT_HEADER_LEN, ICMP};
use crate::protocol::bytes::Head;
use crate::protocol::echo::{Position, ReplyHeader};
use crate::protocol::ethernet;
use crate::protocol::verdict::ReplyKind;

pub(in crate::protocol) const HEADER_LEN: usize = 40;

/// The fixed header of a request or a reply, less what depends on its payload.
#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) traffic_class: u8,
    pub(super) hop_limit: u8,
    pub(super) source: Ipv6Addr,
    pub(super) destination: Ipv6Addr,
}

impl Header {
    #[inline(always)]
    pub(super) fn put(
        &self,
        head: &mut Head<impl AsMut<[u8]>>,
        next_header: u8,
        payload_len: usize,
    ) {
        head.put(&(6 << 28 | u32::from(self.traffic_class) << 20).to_be_bytes());
        head.put_word(payload_len as u16);
        head.put(&[next_header, self.hop_limit]);
        head.put(&self.source.octets());
        head.put(&self.destination.octets());
    }
}

impl ReplyHeader for Header {
    const KIND: ReplyKind = ReplyKind::EchoV6;
    const ETHER_TYPE: u16 = ethernet::IPV6;
    const ICMP_TYPE: u8 = 129;

    fn len(&self, fragmented: bool) -> usize {
        HEADER_LEN + usize::from(fragmented) * FRAGMENT_HEADER_LEN
    }

    #[inline(always)]
    fn pseudo_sum(&self, len: usize) -> Sum {
        Sum::of(&self.source.octets())
            + Sum::of(&self.destination.octets())
            + Sum::of_word(len as u16)
            + Sum::of_word(ICMP.into())
    }

    #[inline(always)]
    fn write(&self, head: &mut Head, len: usize, position: Option<Position>) {
        let Some(Position { id, offset, more }) = position else {
            return self.put(head, ICMP, len);
        };
        self.put(head, FRAGMENT, FRAGMENT_HEADER_LEN + len);
        head.put(&[ICMP, 0]);
        head.put_word(offset as u16 | u16::from(more));
        head.put(&id.to_be_bytes());
    }
}
