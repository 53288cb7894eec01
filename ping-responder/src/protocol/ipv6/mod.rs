//! IPv6 (RFC 8200) and its echo (RFC 4443).

mod extensions;
mod header;
pub(super) mod neighbor;
mod source;

use dpdk::checksum::Sum;
use dpdk::wire::{Icmpv6, Icmpv6Type, Ipv6, Ipv6Fragment, Protocol};

use super::addresses::is_group;
use super::bytes::field;
use super::context::{Context, HostTables};
use super::echo::Echo;
use super::reassembly::{Ecn, Fragment, Key, MAX_IP_LEN};
use super::verdict::{DropReason, Verdict, require};
use extensions::{ChainEnd, HeaderChain};
use header::pseudo_sum;
pub(super) use neighbor::announcement;

/// A packet's header and payload, without any padding.
#[inline(always)]
fn parts(packet: &[u8]) -> Result<(&Ipv6, &[u8]), DropReason> {
    let (ip, rest) = Ipv6::split(packet).map_err(DropReason::of)?;
    let payload = rest.get(..ip.payload_len().into());
    Ok((ip, payload.ok_or(DropReason::Truncated)?))
}

/// Checks that a packet is sound, and from a peer to us.
#[inline(always)]
pub(super) fn accept(tables: &HostTables, packet: &[u8]) -> Result<(), DropReason> {
    let (addresses, (ip, _)) = (&tables.addresses, parts(packet)?);
    require(
        addresses.listens_on(ip.destination()),
        DropReason::OtherAddress,
    )?;
    require(addresses.is_ipv6_peer(ip.source()), DropReason::BadSender)
}

/// Answers any packet that has passed [`accept`], with headers built anew.
#[inline(never)]
pub(super) fn answer(
    context: &mut Context<'_>,
    frame: &mut [u8],
    start: usize,
) -> Result<Verdict, DropReason> {
    let (ip, payload) = parts(&frame[start..])?;
    let to_group = context.link.to_group || is_group(ip.destination());
    let mut chain = HeaderChain::new(ip.next_header(), to_group);
    let (icmp, data) = match chain.walk(payload)? {
        ChainEnd::Icmp(icmp, data) => (icmp, data),
        ChainEnd::Fragment(header, data) => {
            return answer_fragment(context, ip, chain, header, data);
        }
    };
    if icmp.kind() == Icmpv6Type::NEIGHBOR_SOLICITATION {
        require(!chain.is_fragmented(), DropReason::BadSolicitation)?;
        return Ok(neighbor::answer(context, ip, icmp, data)?.reply_over(context, frame));
    }
    let end = start + Ipv6::LEN + payload.len();
    let message = end - data.len() - Icmpv6::LEN..end;
    Ok(echo(context, ip, icmp, data)?.reply_over(context, frame, message))
}

#[cold]
fn answer_fragment(
    context: &mut Context<'_>,
    ip: &Ipv6,
    chain: HeaderChain,
    header: &Ipv6Fragment,
    payload: &[u8],
) -> Result<Verdict, DropReason> {
    let (offset, more) = (usize::from(header.offset()), header.more_fragments());
    let sound = offset + payload.len() <= MAX_IP_LEN
        && (!more || payload.len().is_multiple_of(8))
        && (offset > 0 || !extensions::lacks_icmp_header(header.next_header(), payload));
    require(sound, DropReason::BadFragment)?;
    let unfragmentable_len = usize::from(ip.payload_len()) - Ipv6Fragment::LEN - payload.len();
    let fragment = Fragment {
        key: Key {
            source: ip.source().into(),
            destination: ip.destination().into(),
            id: header.id(),
        },
        header: &[header.next_header().get(), ip.traffic_class()],
        ecn: Ecn::of(ip.traffic_class()),
        offset,
        more,
        payload,
        max_len: MAX_IP_LEN - unfragmentable_len,
    };
    let Some(mut whole) = context.reassembly.add(&fragment, context.clock)? else {
        return Ok(Verdict::Held);
    };
    let (mut ip, mut chain) = (*ip, chain.resume(Protocol::new(whole.header[0])));
    ip.set_traffic_class(whole.header[1] | whole.congestion_mark);
    let ChainEnd::Icmp(icmp, data) = chain.walk(&whole.payload)? else {
        return Err(DropReason::BadHeader);
    };
    let is_solicitation = icmp.kind() == Icmpv6Type::NEIGHBOR_SOLICITATION;
    require(!is_solicitation, DropReason::BadSolicitation)?;
    let start = whole.payload.len() - data.len() - Icmpv6::LEN;
    Ok(echo(context, &ip, icmp, data)?.reply_apart(context, &mut whole.payload[start..]))
}

#[inline(never)]
fn echo(
    context: &Context<'_>,
    request: &Ipv6,
    icmp: &Icmpv6,
    data: &[u8],
) -> Result<Echo<Ipv6>, DropReason> {
    require(
        icmp.kind() == Icmpv6Type::ECHO_REQUEST,
        DropReason::NotARequest,
    )?;
    require(!request.source().is_unspecified(), DropReason::BadSender)?;
    let host = &context.tables.host;
    context.link.require_single_peer()?;
    let source = if is_group(request.destination()) {
        source::source_for(host, request.source()).ok_or(DropReason::OtherAddress)?
    } else {
        request.destination()
    };
    let (len, data) = (Icmpv6::LEN + data.len(), Sum::of(data));
    let sum = |ip, icmp: &Icmpv6| pseudo_sum(ip, len) + Sum::of(icmp.as_bytes()) + data;
    require(sum(request, icmp).is_valid(), DropReason::BadChecksum)?;

    let mut header = Ipv6::new(source, request.source(), Protocol::ICMPV6);
    header.set_traffic_class(request.traffic_class());
    header.set_hop_limit(host.ttl().get());
    let mut icmp = Icmpv6::new(Icmpv6Type::ECHO_REPLY, icmp.code(), icmp.parameter());
    icmp.set_checksum(sum(&header, &icmp).checksum());
    let icmp = field(icmp.as_bytes(), 0);
    Ok(Echo { header, icmp })
}
