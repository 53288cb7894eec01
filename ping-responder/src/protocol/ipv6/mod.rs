//! IPv6 (RFC 8200) and its echo (RFC 4443).

mod extensions;
mod header;
mod neighbor;
mod source;

use super::addresses::is_group;
use super::bytes::{field, word};
use super::echo::{self, Echo, ReplyHeader};
use super::exchange::{Exchange, Profile};
use super::reassembly::{Ecn, Fragment, Key, MAX_IP_LEN};
use super::verdict::{DropReason, Verdict, require};
pub(super) use extensions::ICMP;
use extensions::{Chain, FRAGMENT_HEADER_LEN, Stop};
pub(super) use header::HEADER_LEN;
use header::Header;
pub(super) use neighbor::announcement;

pub(super) const PAYLOAD_LEN: usize = 4;
pub(super) const NEXT_HEADER: usize = 6;
pub(super) const HOP_LIMIT: usize = 7;
pub(super) const SOURCE: usize = 8;
pub(super) const DESTINATION: usize = 24;

pub(super) const ECHO_REQUEST: u8 = 128;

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
    let to_group = exchange.link.to_group || is_group(header.destination);
    let mut chain = Chain::new(frame[start + NEXT_HEADER], to_group);
    let message = match chain.walk(payload)? {
        Stop::Icmp(message) => message,
        Stop::Fragment(fragment) => {
            let unfragmentable_len = payload.len() - fragment.len();
            return answer_fragment(exchange, header, chain, fragment, unfragmentable_len);
        }
    };
    let end = start + HEADER_LEN + payload.len();
    let place = end - message.len()..end;
    if message[0] == neighbor::SOLICITATION {
        require(!chain.is_fragmented(), DropReason::BadSolicitation)?;
        return neighbor::answer(exchange, header, frame, place);
    }
    Ok(echo(exchange, header, message)?.reply_over(exchange, frame, place))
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
    let echo = echo(exchange, header, message)?;
    let start = whole.payload.len() - message.len();
    Ok(echo.reply_apart(exchange, &mut whole.payload[start..]))
}

#[inline(never)]
fn echo(
    exchange: &Exchange<'_>,
    request: Header,
    message: &[u8],
) -> Result<Echo<Header>, DropReason> {
    echo::require_request(message, ECHO_REQUEST)?;
    require(!request.source.is_unspecified(), DropReason::BadSender)?;
    let host = &exchange.profile.host;
    exchange.link.require_single_peer()?;
    let source = if is_group(request.destination) {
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
