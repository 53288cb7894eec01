//! IPv6 (RFC 8200) and its echo (RFC 4443).

mod extensions;
mod header;
mod neighbor;
mod source;

use dpdk::checksum::Sum;

use super::addresses::Addresses;
use super::bytes::{field, quad, set_quad, word};
use super::echo::{self, Echo, ReplyHeader};
use super::ethernet;
use super::exchange::{Exchange, Profile};
use super::reassembly::{Ecn, Fragment, Key, MAX_IP_LEN};
use super::verdict::{DropReason, ReplyKind, Verdict, require};
use extensions::{Chain, FRAGMENT_HEADER_LEN, ICMP, Stop};
pub(super) use header::HEADER_LEN;
use header::Header;
pub(super) use neighbor::announcement;

const PAYLOAD_LEN: usize = 4;
const NEXT_HEADER: usize = 6;
const HOP_LIMIT: usize = 7;
pub(super) const SOURCE: usize = 8;
pub(super) const DESTINATION: usize = 24;

const ECHO_REQUEST: u8 = 128;

/// Echo over IPv6 with no extension headers, to one address.
pub(super) struct Plain;

impl echo::Plain for Plain {
    const KIND: ReplyKind = ReplyKind::EchoV6;
    const ETHER_TYPE: u16 = ethernet::IPV6;
    const FIRST_BYTE: u8 = 0x60;
    const FIRST_BYTE_MASK: u8 = 0xf0;
    const SHORTEST: usize = HEADER_LEN + echo::HEADER_LEN;
    /// The addresses of the pseudo-header lie just before the message.
    const SUMMED_FROM: usize = SOURCE;

    #[inline(always)]
    fn request_len(addresses: &Addresses, packet: &[u8]) -> Option<usize> {
        /// Below this, the checksum is zero and would borrow.
        const CHECKSUM_OF_ONE: u32 = 1 << 16;

        let is_request = packet[NEXT_HEADER] == ICMP
            && packet[HEADER_LEN] == ECHO_REQUEST
            && addresses.clears_ipv6(&packet[SOURCE..DESTINATION], field(packet, DESTINATION))
            && quad(packet, HEADER_LEN) >= CHECKSUM_OF_ONE;
        is_request.then(|| HEADER_LEN + usize::from(word(packet, PAYLOAD_LEN)))
    }

    #[inline(always)]
    fn with_pseudo_header(sum: Sum, len: usize) -> Sum {
        sum + Sum::of_word((len - HEADER_LEN) as u16 + u16::from(ICMP))
    }

    #[inline(always)]
    fn turn_around(packet: &mut [u8], ttl: u8) {
        /// Taken from the first four bytes of ICMP, this moves 1 from the checksum to the type.
        const REPLY_TO_REQUEST: u32 = (1 << 16) - 1;
        const ALL_BUT_FLOW_LABEL: u32 = u32::from_le_bytes([0xff, 0xf0, 0, 0]);

        set_quad(packet, 0, quad(packet, 0) & ALL_BUT_FLOW_LABEL);
        packet[HOP_LIMIT] = ttl;
        let (source, destination) = packet[SOURCE..HEADER_LEN].split_at_mut(DESTINATION - SOURCE);
        source.swap_with_slice(destination);
        set_quad(
            packet,
            HEADER_LEN,
            quad(packet, HEADER_LEN) - REPLY_TO_REQUEST,
        );
    }
}

/// Checks that a packet is sound, and from a peer to us. Gives the length of its payload, less any
/// padding.
#[inline(always)]
pub(super) fn accept(profile: &Profile, packet: &[u8]) -> Result<usize, DropReason> {
    let (fixed, rest) = (packet.split_first_chunk::<HEADER_LEN>()).ok_or(DropReason::Truncated)?;
    require(fixed[0] >> 4 == 6, DropReason::BadHeader)?;
    let payload_len = usize::from(word(fixed, PAYLOAD_LEN));
    require(payload_len <= rest.len(), DropReason::Truncated)?;
    let addresses = &profile.addresses;
    let (source, destination) = (field(fixed, SOURCE), field(fixed, DESTINATION));
    require(addresses.listens_on(destination), DropReason::OtherAddress)?;
    require(addresses.is_ipv6_peer(source), DropReason::BadSender)?;
    Ok(payload_len)
}

#[inline(always)]
fn require_request(header: &Header, message: &[u8]) -> Result<(), DropReason> {
    echo::require_request(message, ECHO_REQUEST)?;
    let source = u128::from_ne_bytes(header.source.octets());
    require(source != 0, DropReason::BadSender)
}

/// Answers any packet that [`accept`] has measured, with headers built anew.
#[inline(never)]
pub(super) fn answer(
    exchange: &mut Exchange<'_>,
    frame: &mut [u8],
    start: usize,
    payload_len: usize,
) -> Result<Verdict, DropReason> {
    let (fixed, payload) = frame[start..][..HEADER_LEN + payload_len].split_at(HEADER_LEN);
    let header = Header {
        traffic_class: (word(fixed, 0) >> 4) as u8,
        hop_limit: fixed[HOP_LIMIT],
        source: field(fixed, SOURCE),
        destination: field(fixed, DESTINATION),
    };
    let to_group = exchange.link.to_group || header.destination.is_multicast();
    let mut chain = Chain::new(frame[start + NEXT_HEADER], to_group);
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
        let (kind, packet) = (ReplyKind::NeighborAdvert, &advert.packet());
        return Ok((exchange.outbox).reply_anew(kind, advert.link, ethernet::IPV6, packet, frame));
    }
    let echo = echo(exchange, &header, message)?;
    let end = start + HEADER_LEN + payload.len();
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

#[inline(never)]
fn echo(
    exchange: &Exchange<'_>,
    request: &Header,
    message: &[u8],
) -> Result<Echo<Header>, DropReason> {
    require_request(request, message)?;
    let host = &exchange.profile.host;
    exchange.link.require_single_peer()?;
    let source = if request.destination.is_multicast() {
        source::source_for(host, request.source).ok_or(DropReason::OtherAddress)?
    } else {
        request.destination
    };
    let reply = Header {
        traffic_class: request.traffic_class,
        hop_limit: host.ttl().get(),
        source,
        destination: request.source,
    };
    Echo::verify(message, request.pseudo_sum(message.len()), reply)
}
