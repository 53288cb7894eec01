//! IPv4 (RFC 791) and its echo (RFC 792).

mod options;

use dpdk::checksum::Sum;
use dpdk::wire::{EtherType, Icmp, IcmpType, Ipv4, Protocol, WireError};

use super::bytes::{HeaderWriter, field};
use super::context::{Context, HostTables};
use super::echo::{Echo, FragmentPosition, ReplyHeader};
use super::reassembly::{Ecn, Fragment, Key, MAX_IP_LEN};
use super::verdict::{DropReason, ReplyKind, Verdict, require};
use options::{Options, ReplyOptions};

/// A packet's header, options and payload, without any padding.
#[inline(always)]
fn parts(packet: &[u8]) -> Result<(&Ipv4, &[u8], &[u8]), DropReason> {
    let (ip, rest) = Ipv4::split(packet).map_err(|error| reason(error, packet))?;
    let header_len = packet.len() - rest.len();
    let len = usize::from(ip.total_len()).checked_sub(header_len);
    let payload = rest.get(..len.ok_or(DropReason::BadHeader)?);
    Ok((
        ip,
        &packet[Ipv4::LEN..header_len],
        payload.ok_or(DropReason::Truncated)?,
    ))
}

/// Options that are cut short make a bad header if they pass the packet's own length too.
#[cold]
fn reason(error: WireError, packet: &[u8]) -> DropReason {
    match packet.first_chunk::<{ Ipv4::LEN }>() {
        Some(&[first, _, 0, total_len, ..]) if (first & 0x0f) * 4 > total_len => {
            DropReason::BadHeader
        }
        _ => DropReason::of(error),
    }
}

/// Checks that a packet is sound, and ICMP from a peer to us.
#[inline(always)]
pub(super) fn accept(tables: &HostTables, packet: &[u8]) -> Result<(), DropReason> {
    let (ip, options, payload) = parts(packet)?;
    let mut sum = Sum::of(ip.as_bytes());
    if !options.is_empty() {
        sum += sum_of_options(options);
    }
    require(sum.is_valid(), DropReason::BadChecksum)?;
    require(
        tables.addresses.has_ipv4(ip.destination()),
        DropReason::OtherAddress,
    )?;
    require(ip.protocol() == Protocol::ICMP, DropReason::OtherProtocol)?;
    require(
        tables.addresses.is_ipv4_peer(ip.source()),
        DropReason::BadSender,
    )?;
    if options.is_empty() && !ip.is_fragment() {
        echo_request(payload)?;
    }
    Ok(())
}

#[cold]
fn sum_of_options(options: &[u8]) -> Sum {
    Sum::of(options)
}

/// Answers any packet that has passed [`accept`], with headers built anew.
#[inline(never)]
pub(super) fn answer(
    context: &mut Context<'_>,
    frame: &mut [u8],
    start: usize,
) -> Result<Verdict, DropReason> {
    let (ip, options, payload) = parts(&frame[start..])?;
    // Only the first fragment's options are echoed, but those of each must be sound.
    let options = Options::parse(options)?;
    let message = start + ip.header_len()..start + usize::from(ip.total_len());
    if ip.is_fragment() {
        return answer_fragment(context, ip, &frame[start..message.start], payload);
    }
    Ok(echo(context, ip, &options, payload)?.reply_over(context, frame, message))
}

/// `header` is `ip` with its options.
#[cold]
fn answer_fragment(
    context: &mut Context<'_>,
    ip: &Ipv4,
    header: &[u8],
    payload: &[u8],
) -> Result<Verdict, DropReason> {
    let fragment = Fragment {
        key: Key {
            source: ip.source().into(),
            destination: ip.destination().into(),
            id: ip.id().into(),
        },
        header,
        ecn: Ecn::of(ip.traffic_class()),
        offset: ip.fragment_offset().into(),
        more: ip.more_fragments(),
        // As on Linux, bytes that no next fragment could follow are ignored.
        payload: &payload[..payload.len() & if ip.more_fragments() { !7 } else { !0 }],
        max_len: MAX_IP_LEN - header.len(),
    };
    let Some(mut whole) = context.reassembly.add(&fragment, context.clock)? else {
        return Ok(Verdict::Held);
    };
    let mut ip = *Ipv4::split(&whole.header).map_err(DropReason::of)?.0;
    ip.set_traffic_class(ip.traffic_class() | whole.congestion_mark);
    let options = Options::parse(&whole.header[Ipv4::LEN..])?;
    Ok(echo(context, &ip, &options, &whole.payload)?.reply_apart(context, &mut whole.payload))
}

/// The header and data of `message`, if it is an echo request.
#[inline(always)]
fn echo_request(message: &[u8]) -> Result<(&Icmp, &[u8]), DropReason> {
    let (icmp, data) = Icmp::split(message).map_err(DropReason::of)?;
    require(
        icmp.kind() == IcmpType::ECHO_REQUEST,
        DropReason::NotARequest,
    )?;
    Ok((icmp, data))
}

#[inline]
fn echo(
    context: &Context<'_>,
    request: &Ipv4,
    options: &Options<'_>,
    message: &[u8],
) -> Result<Echo<Reply>, DropReason> {
    let (icmp, data) = echo_request(message)?;
    context.link.require_single_peer()?;
    let options = options.echo(context, request.destination())?;
    let data = Sum::of(data);
    require(
        (Sum::of(icmp.as_bytes()) + data).is_valid(),
        DropReason::BadChecksum,
    )?;

    let mut ip = Ipv4::new(request.destination(), request.source(), Protocol::ICMP);
    ip.set_traffic_class(request.traffic_class());
    // The request's, which spares the queues a shared counter for unfragmented replies.
    ip.set_id(request.id());
    ip.set_ttl(context.tables.host.ttl().get());
    let mut icmp = Icmp::new(IcmpType::ECHO_REPLY, icmp.code(), icmp.parameter());
    icmp.set_checksum((Sum::of(icmp.as_bytes()) + data).checksum());
    let (header, icmp) = (Reply { ip, options }, field(icmp.as_bytes(), 0));
    Ok(Echo { header, icmp })
}

struct Reply {
    ip: Ipv4,
    options: ReplyOptions,
}

impl ReplyHeader for Reply {
    const KIND: ReplyKind = ReplyKind::EchoV4;
    const ETHER_TYPE: EtherType = EtherType::IPV4;

    fn len(&self, _fragmented: bool) -> usize {
        Ipv4::LEN + self.options.padded_len()
    }

    #[inline]
    fn write(&self, head: &mut HeaderWriter, len: usize, position: Option<FragmentPosition>) {
        let (mut ip, start) = (self.ip, head.len());
        if let Some(FragmentPosition { id, offset, more }) = position {
            ip.set_id(id as u16);
            ip.set_fragment(offset, more);
        }
        ip.set_total_len((self.len(false) + len) as u16);
        ip.set_checksum(0);
        self.options
            .write(head.put(ip.as_bytes()), ip.fragment_offset() == 0);
        // The header's length has no setter.
        head[start] += (self.options.padded_len() / 4) as u8;
        let checksum = Sum::of(&head[start..]).checksum();
        let (ip, _) = Ipv4::split_mut(&mut head[start..]).expect("it was just written");
        ip.set_checksum(checksum);
    }
}
