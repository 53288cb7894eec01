//! IPv6 (RFC 8200) and its echo (RFC 4443).

mod extensions;
mod header;
mod neighbor;
mod source;

use super::bytes::{field, quad, set_quad, word};
use super::echo::{self, Echo, ReplyHeader};
use super::exchange::{Exchange, Profile};
use super::reassembly::{Ecn, Fragment, Key, MAX_IP_LEN};
use super::sum;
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

/// Turns an echo request into its reply, and gives that one's length. `None`, with the packet as it
/// was, leaves it to [`answer`].
#[inline(always)]
pub(super) fn turn_around(
    profile: &Profile,
    packet: &mut [u8],
) -> Result<Option<usize>, DropReason> {
    /// Taken from ICMP's first four bytes, this moves 1 from the checksum to the type.
    const REPLY_TO_REQUEST: u32 = (1 << 16) - 1;
    /// Below this, the checksum is zero and would borrow.
    const CHECKSUM_OF_ONE: u32 = 1 << 16;
    const ALL_BUT_FLOW_LABEL: u32 = u32::from_le_bytes([0xff, 0xf0, 0, 0]);

    let (header, message) = accept(profile, packet)?;
    let len = HEADER_LEN + message.len();
    if packet[NEXT_HEADER] != ICMP {
        let may_lead_to_icmp = extensions::is_extension(packet[NEXT_HEADER]);
        return require(may_lead_to_icmp, DropReason::OtherProtocol).map(|()| None);
    }
    if header.destination.is_multicast()
        || len > profile.host.mtu().into()
        || message.first() == Some(&neighbor::SOLICITATION)
    {
        return Ok(None);
    }
    require_request(&header, message)?;
    let icmp = quad(message, 0);
    // The addresses of the pseudo-header lie just before the message.
    let rest_of_pseudo_header = message.len() as u16 + u16::from(ICMP);
    let intact = sum::is_intact(&packet[SOURCE..len], rest_of_pseudo_header);
    require(intact, DropReason::BadChecksum)?;
    if icmp < CHECKSUM_OF_ONE {
        return Ok(None);
    }

    set_quad(packet, 0, quad(packet, 0) & ALL_BUT_FLOW_LABEL);
    packet[HOP_LIMIT] = profile.host.ttl().get();
    let (source, destination) = packet[SOURCE..HEADER_LEN].split_at_mut(DESTINATION - SOURCE);
    source.swap_with_slice(destination);
    set_quad(packet, HEADER_LEN, icmp - REPLY_TO_REQUEST);
    Ok(Some(len))
}

/// Checks that a packet is sound, and from a peer to us. Gives its header, and its payload less
/// any padding.
#[inline(always)]
fn accept<'a>(profile: &Profile, packet: &'a [u8]) -> Result<(Header, &'a [u8]), DropReason> {
    let (fixed, rest) = (packet.split_first_chunk::<HEADER_LEN>()).ok_or(DropReason::Truncated)?;
    require(fixed[0] >> 4 == 6, DropReason::BadHeader)?;
    let payload_len = usize::from(word(fixed, PAYLOAD_LEN));
    let payload = rest.get(..payload_len).ok_or(DropReason::Truncated)?;
    let header = Header {
        traffic_class: (word(fixed, 0) >> 4) as u8,
        hop_limit: fixed[HOP_LIMIT],
        source: field(fixed, SOURCE),
        destination: field(fixed, DESTINATION),
    };
    let addresses = &profile.addresses;
    require(
        addresses.listens_on(header.destination),
        DropReason::OtherAddress,
    )?;
    require(addresses.is_ipv6_peer(header.source), DropReason::BadSender)?;
    Ok((header, payload))
}

#[inline(always)]
fn require_request(header: &Header, message: &[u8]) -> Result<(), DropReason> {
    echo::require_request(message, ECHO_REQUEST)?;
    let source = u128::from_ne_bytes(header.source.octets());
    require(source != 0, DropReason::BadSender)
}

/// Answers any packet, with headers built anew.
#[inline(never)]
pub(super) fn answer(
    exchange: &mut Exchange<'_>,
    frame: &mut [u8],
    start: usize,
) -> Result<Verdict, DropReason> {
    let (header, payload) = accept(exchange.profile, &frame[start..])?;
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
        let kind = ReplyKind::NeighborAdvert;
        return Ok(exchange.outbox.reply(kind, &advert, frame, 0..0));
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

#[inline]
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
