//! IPv4 (RFC 791) and its echo (RFC 792).

mod options;

use std::net::Ipv4Addr;

use dpdk::checksum::Sum;

use super::bytes::{Head, field, set_word, word};
use super::echo::{self, Echo, Position, ReplyHeader};
use super::ethernet;
use super::exchange::{Exchange, Profile};
use super::reassembly::{Ecn, Fragment, Key, MAX_IP_LEN};
use super::verdict::{DropReason, ReplyKind, Verdict, require};
use options::{Options, ReplyOptions};

/// The length of a header without options.
pub(super) const HEADER_LEN: usize = 20;
const TOS: usize = 1;
pub(super) const TOTAL_LEN: usize = 2;
const ID: usize = 4;
pub(super) const FRAGMENT: usize = 6;
pub(super) const PROTOCOL: usize = 9;
const CHECKSUM: usize = 10;
pub(super) const SOURCE: usize = 12;
pub(super) const DESTINATION: usize = 16;

const MORE_FRAGMENTS: u16 = 0x2000;
const OFFSET_MASK: u16 = 0x1fff;
pub(super) const ICMP: u8 = 1;
pub(super) const ECHO_REQUEST: u8 = 8;

/// Answers any packet that [`accept`] has measured, with headers built anew.
#[inline(never)]
pub(super) fn answer(
    exchange: &mut Exchange<'_>,
    frame: &mut [u8],
    start: usize,
    (header_len, total_len): (usize, usize),
) -> Result<Verdict, DropReason> {
    let (header, payload) = frame[start..][..total_len].split_at(header_len);
    if is_fragment(header) {
        return answer_fragment(exchange, header, payload);
    }
    let echo = echo(exchange, header, payload)?;
    let message = start + header.len();
    let message = message..message + payload.len();
    Ok(echo.reply_over(exchange, frame, message))
}

/// Checks that a packet is sound, and ICMP from a peer to us. Gives the length of its header, and
/// its own less any padding.
#[inline(always)]
pub(super) fn accept(profile: &Profile, packet: &[u8]) -> Result<(usize, usize), DropReason> {
    require(packet.len() >= HEADER_LEN, DropReason::Truncated)?;
    let header_len = usize::from(packet[0] & 0x0f) * 4;
    let total_len = usize::from(word(packet, TOTAL_LEN));
    let sound = packet[0] >> 4 == 4 && (HEADER_LEN..=total_len).contains(&header_len);
    require(sound, DropReason::BadHeader)?;
    let packet = packet.get(..total_len).ok_or(DropReason::Truncated)?;
    let (header, options) = packet[..header_len].split_at(HEADER_LEN);
    let sum = match options {
        [] => Sum::of(header),
        _ => sum_with_options(&packet[..header_len]),
    };
    require(sum.is_valid(), DropReason::BadChecksum)?;

    let addresses = &profile.addresses;
    let (source, destination) = (field(header, SOURCE), field(header, DESTINATION));
    require(addresses.has_ipv4(destination), DropReason::OtherAddress)?;
    require(header[PROTOCOL] == ICMP, DropReason::OtherProtocol)?;
    require(addresses.is_ipv4_peer(source), DropReason::BadSender)?;
    let is_whole = header_len == HEADER_LEN && !is_fragment(header);
    if is_whole {
        echo::require_request(&packet[HEADER_LEN..], ECHO_REQUEST)?;
    }
    Ok((header_len, total_len))
}

#[cold]
fn sum_with_options(header: &[u8]) -> Sum {
    Sum::of(header)
}

#[inline(always)]
fn is_fragment(header: &[u8]) -> bool {
    word(header, FRAGMENT) & (MORE_FRAGMENTS | OFFSET_MASK) != 0
}

#[cold]
fn answer_fragment(
    exchange: &mut Exchange<'_>,
    header: &[u8],
    payload: &[u8],
) -> Result<Verdict, DropReason> {
    // Only the first fragment's options are echoed, but those of each must be sound.
    Options::parse(&header[HEADER_LEN..])?;
    let more = word(header, FRAGMENT) & MORE_FRAGMENTS != 0;
    let fragment = Fragment {
        key: Key {
            source: field::<4, _>(header, SOURCE),
            destination: field::<4, _>(header, DESTINATION),
            id: word(header, ID).into(),
        },
        header,
        ecn: Ecn::of(header[TOS]),
        offset: usize::from(word(header, FRAGMENT) & OFFSET_MASK) * 8,
        more,
        // As on Linux, bytes that no next fragment could follow are ignored.
        payload: &payload[..payload.len() & if more { !7 } else { !0 }],
        max_len: MAX_IP_LEN - header.len(),
    };
    let Some(mut whole) = exchange.reassembly.add(&fragment, exchange.clock)? else {
        return Ok(Verdict::Held);
    };
    whole.header[TOS] |= whole.congestion_mark;
    let echo = echo(exchange, &whole.header, &whole.payload)?;
    Ok(echo.reply_apart(exchange, &mut whole.payload))
}

#[inline]
fn echo(exchange: &Exchange<'_>, header: &[u8], message: &[u8]) -> Result<Echo<Reply>, DropReason> {
    let options = Options::parse(&header[HEADER_LEN..])?;
    echo::require_request(message, ECHO_REQUEST)?;
    exchange.link.require_single_peer()?;
    let source = field(header, DESTINATION);
    let reply = Reply {
        tos: header[TOS],
        id: word(header, ID),
        ttl: exchange.profile.host.ttl().get(),
        source,
        destination: field(header, SOURCE),
        options: options.echo(exchange, source)?,
    };
    Echo::verify(message, Sum::default(), reply)
}

struct Reply {
    tos: u8,
    /// The request's, which spares the queues a shared counter for unfragmented replies.
    id: u16,
    ttl: u8,
    source: Ipv4Addr,
    destination: Ipv4Addr,
    options: ReplyOptions,
}

impl ReplyHeader for Reply {
    const KIND: ReplyKind = ReplyKind::EchoV4;
    const ETHER_TYPE: u16 = ethernet::IPV4;
    const ICMP_TYPE: u8 = 0;

    fn len(&self, _fragmented: bool) -> usize {
        HEADER_LEN + self.options.padded_len()
    }

    fn pseudo_sum(&self, _len: usize) -> Sum {
        Sum::default()
    }

    #[inline]
    fn write(&self, head: &mut Head, len: usize, position: Option<Position>) {
        let (id, offset, more) = match position {
            Some(Position { id, offset, more }) => (id as u16, offset, more),
            None => (self.id, 0, false),
        };
        let (start, header_len) = (head.len(), self.len(false));
        head.put(&[0x40 | (header_len / 4) as u8, self.tos]);
        head.put_word((header_len + len) as u16).put_word(id);
        head.put_word((offset / 8) as u16 | if more { MORE_FRAGMENTS } else { 0 });
        head.put(&[self.ttl, ICMP, 0, 0]);
        head.put(&self.source.octets());
        head.put(&self.destination.octets());
        self.options.write(head, offset == 0);
        let checksum = Sum::of(&head[start..]).checksum();
        set_word(head, start + CHECKSUM, checksum);
    }
}
