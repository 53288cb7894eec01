//! IPv6 (RFC 8200) and its echo (RFC 4443).

mod addresses;
mod extensions;
mod neighbor;

use std::net::Ipv6Addr;

use dpdk::checksum::Sum;

use super::bytes::{Head, field, word};
use super::echo::{Echo, Position, ReplyHeader};
use super::reassembly::{Ecn, Fragment, Key, MAX_IP_LEN};
use super::verdict::require;
use super::{DropReason, Exchange, ReplyKind, Verdict, ethernet};
use extensions::{Chain, FRAGMENT, FRAGMENT_HEADER_LEN, ICMP, Stop};
pub(super) use neighbor::announcement;

pub(super) const HEADER_LEN: usize = 40;
const PAYLOAD_LEN: usize = 4;
pub(super) const SOURCE: usize = 8;
pub(super) const DESTINATION: usize = 24;

const ECHO_REQUEST: u8 = 128;

/// The fixed header of a request or a reply, less what depends on its payload.
#[derive(Clone, Copy)]
struct Header {
    traffic_class: u8,
    hop_limit: u8,
    source: Ipv6Addr,
    destination: Ipv6Addr,
}

impl Header {
    #[inline]
    fn put(&self, head: &mut Head, next_header: u8, payload_len: usize) {
        head.put(&(6 << 28 | u32::from(self.traffic_class) << 20).to_be_bytes());
        head.put_word(payload_len as u16);
        head.put(&[next_header, self.hop_limit]);
        head.put(&self.source.octets());
        head.put(&self.destination.octets());
    }
}

pub(super) fn answer(
    exchange: &mut Exchange<'_>,
    frame: &mut [u8],
    start: usize,
) -> Result<Verdict, DropReason> {
    let (fixed, rest) = frame[start..]
        .split_first_chunk::<HEADER_LEN>()
        .ok_or(DropReason::Truncated)?;
    require(fixed[0] >> 4 == 6, DropReason::BadHeader)?;
    let payload_len = usize::from(word(fixed, PAYLOAD_LEN));
    let payload = rest.get(..payload_len).ok_or(DropReason::Truncated)?;
    let header = Header {
        traffic_class: (word(fixed, 0) >> 4) as u8,
        hop_limit: fixed[7],
        source: field(fixed, SOURCE),
        destination: field(fixed, DESTINATION),
    };
    let (host, source) = (exchange.host, header.source);
    let for_us = addresses::listens_on(host, header.destination);
    require(for_us, DropReason::OtherAddress)?;
    let bad_sender = source.is_multicast() || source.is_loopback() || host.has_ipv6(source);
    require(!bad_sender, DropReason::BadSender)?;

    let to_group = exchange.link.to_group || header.destination.is_multicast();
    let mut chain = Chain::new(fixed[6], to_group);
    let message = match chain.walk(payload)? {
        Stop::Icmp(message) => message,
        Stop::Fragment(fragment) => {
            let unfragmentable_len = payload.len() - fragment.len();
            return answer_fragment(exchange, header, chain, fragment, unfragmentable_len);
        }
    };
    if message[0] == neighbor::SOLICITATION {
        require(!chain.is_fragmented(), DropReason::BadSolicitation)?;
        let advert = neighbor::answer(exchange, &header, message)?;
        let kind = ReplyKind::NeighborAdvert;
        return Ok(exchange.outbox.reply(kind, &advert, frame, 0..0));
    }
    let echo = echo(exchange, &header, message)?;
    let end = start + HEADER_LEN + payload_len;
    let message = end - message.len()..end;
    Ok(echo.reply_over(exchange, frame, message))
}

/// `fragment` starts with its fragment header.
#[cold]
fn answer_fragment(
    exchange: &mut Exchange<'_>,
    mut header: Header,
    chain: Chain,
    fragment: &[u8],
    unfragmentable_len: usize,
) -> Result<Verdict, DropReason> {
    let (next_header, payload) = (fragment[0], &fragment[FRAGMENT_HEADER_LEN..]);
    let (offset, more) = extensions::fragment_position(fragment);
    let sound = offset + payload.len() <= MAX_IP_LEN
        && (!more || payload.len().is_multiple_of(8))
        && (offset > 0 || !extensions::lacks_icmp_header(next_header, payload));
    require(sound, DropReason::BadFragment)?;
    let fragment = Fragment {
        key: Key {
            source: header.source.into(),
            destination: header.destination.into(),
            id: u32::from_be_bytes(field(fragment, 4)),
        },
        header: &[next_header, header.traffic_class],
        ecn: Ecn::of(header.traffic_class),
        offset,
        more,
        payload,
        max_len: MAX_IP_LEN - unfragmentable_len,
    };
    let Some(mut whole) = exchange.reassembly.add(&fragment, exchange.clock)? else {
        return Ok(Verdict::Held);
    };
    header.traffic_class = whole.header[1] | whole.congestion_mark;
    let Stop::Icmp(message) = chain.resume(whole.header[0]).walk(&whole.payload)? else {
        return Err(DropReason::BadHeader);
    };
    let is_solicitation = message[0] == neighbor::SOLICITATION;
    require(!is_solicitation, DropReason::BadSolicitation)?;
    let echo = echo(exchange, &header, message)?;
    let start = whole.payload.len() - message.len();
    Ok(echo.reply_apart(exchange, &mut whole.payload[start..]))
}

#[inline]
fn echo(
    exchange: &Exchange<'_>,
    request: &Header,
    message: &[u8],
) -> Result<Echo<Header>, DropReason> {
    require(message[0] == ECHO_REQUEST, DropReason::NotARequest)?;
    require(!request.source.is_unspecified(), DropReason::BadSender)?;
    exchange.link.require_single_peer()?;
    let source = if request.destination.is_multicast() {
        addresses::source_for(exchange.host, request.source).ok_or(DropReason::OtherAddress)?
    } else {
        request.destination
    };
    let reply = Header {
        traffic_class: request.traffic_class,
        hop_limit: exchange.host.ttl().get(),
        source,
        destination: request.source,
    };
    Echo::verify(message, request.pseudo_sum(message.len()), reply)
}

impl ReplyHeader for Header {
    const KIND: ReplyKind = ReplyKind::EchoV6;
    const ETHER_TYPE: u16 = ethernet::IPV6;
    const ICMP_TYPE: u8 = 129;

    fn len(&self, fragmented: bool) -> usize {
        HEADER_LEN + usize::from(fragmented) * FRAGMENT_HEADER_LEN
    }

    #[inline]
    fn pseudo_sum(&self, len: usize) -> Sum {
        Sum::of(&self.source.octets())
            + Sum::of(&self.destination.octets())
            + Sum::of_word(len as u16)
            + Sum::of_word(ICMP.into())
    }

    #[inline]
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
