//! IPv6 extension headers.

use dpdk::wire::{Icmpv6, Ipv6Fragment, Protocol};

use crate::protocol::verdict::DropReason::{self, BadHeader, BadOption, Truncated};
use crate::protocol::verdict::require;

/// A walk along the headers of one datagram.
#[derive(Clone, Copy)]
pub(super) struct HeaderChain {
    next_header: Protocol,
    to_group: bool,
    fragmented: bool,
}

/// Where a walk ends. Each holds a header and all that follows it.
pub(super) enum ChainEnd<'a> {
    Icmp(&'a Icmpv6, &'a [u8]),
    Fragment(&'a Ipv6Fragment, &'a [u8]),
}

impl HeaderChain {
    pub(super) fn new(next_header: Protocol, to_group: bool) -> Self {
        Self {
            next_header,
            to_group,
            fragmented: false,
        }
    }

    /// The walk that goes on in the reassembled part of the datagram.
    pub(super) fn resume(self, next_header: Protocol) -> Self {
        Self {
            next_header,
            ..self
        }
    }

    /// Whether the walk has met a fragment header, even that of an atomic fragment.
    pub(super) fn is_fragmented(self) -> bool {
        self.fragmented
    }

    #[inline(always)]
    pub(super) fn walk<'a>(&mut self, mut rest: &'a [u8]) -> Result<ChainEnd<'a>, DropReason> {
        let mut first = !self.fragmented;
        loop {
            let header = match self.next_header {
                Protocol::ICMPV6 => {
                    let (icmp, data) = Icmpv6::split(rest).or(Err(Truncated))?;
                    return Ok(ChainEnd::Icmp(icmp, data));
                }
                Protocol::HOP_BY_HOP if !first => return Err(BadHeader),
                Protocol::HOP_BY_HOP | Protocol::DESTINATION_OPTIONS => {
                    let header = leading_header(rest).ok_or(Truncated)?;
                    check_options(header, self.next_header == Protocol::HOP_BY_HOP)?;
                    header
                }
                Protocol::ROUTING => {
                    let header = leading_header(rest).ok_or(Truncated)?;
                    // A finished route is ignored, but not one of Mobile IPv6, RPL or segment
                    // routing, which a host has to enable.
                    let ignored = header[3] == 0 && !matches!(header[2], 2..=4);
                    require(ignored && !self.to_group, DropReason::SourceRoute)?;
                    header
                }
                Protocol::FRAGMENT => {
                    require(!self.fragmented, BadHeader)?;
                    self.fragmented = true;
                    let (header, data) = Ipv6Fragment::split(rest).or(Err(Truncated))?;
                    if header.offset() > 0 || header.more_fragments() {
                        return Ok(ChainEnd::Fragment(header, data));
                    }
                    header.as_bytes()
                }
                _ => return Err(DropReason::OtherProtocol),
            };
            self.next_header = Protocol::new(header[0]);
            (rest, first) = (&rest[header.len()..], false);
        }
    }
}

/// Whether a first fragment announces an ICMP header that it does not hold (RFC 7112).
pub(super) fn lacks_icmp_header(mut next_header: Protocol, mut rest: &[u8]) -> bool {
    while let (
        Protocol::HOP_BY_HOP | Protocol::ROUTING | Protocol::DESTINATION_OPTIONS,
        &[next, _, ..],
    ) = (next_header, rest)
    {
        let len = leading_header(rest).map_or(rest.len(), <[u8]>::len);
        (next_header, rest) = (Protocol::new(next), &rest[len..]);
    }
    next_header == Protocol::ICMPV6 && rest.len() < Icmpv6::LEN
}

/// The options or routing header that `bytes` start with.
fn leading_header(bytes: &[u8]) -> Option<&[u8]> {
    bytes.get(..(usize::from(*bytes.get(1)?) + 1) * 8)
}

/// Checks that each option may be ignored. The limits are Linux's, against hidden data and cost.
fn check_options(header: &[u8], hop_by_hop: bool) -> Result<(), DropReason> {
    const MAX_OPTIONS: usize = 8;
    const MAX_PADDING: usize = 7;

    const PAD_1: u8 = 0;
    const PAD_N: u8 = 1;
    const ROUTER_ALERT: u8 = 5;
    const CALIPSO: u8 = 7;
    const IOAM: u8 = 49;

    let (mut at, mut options, mut padding) = (2, 0, 0);
    while at < header.len() {
        let len = match header[at..] {
            [PAD_1, ..] => 1,
            [_, len, ..] => 2 + usize::from(len),
            _ => return Err(BadOption),
        };
        let option = header.get(at..at + len).ok_or(BadOption)?;
        if matches!(option[0], PAD_1 | PAD_N) {
            padding += len;
        } else {
            (options, padding) = (options + 1, 0);
        }
        let ignored = match *option {
            [PAD_N, _, ref data @ ..] => data.iter().all(|&byte| byte == 0),
            [ROUTER_ALERT, ..] if hop_by_hop => len == 4,
            [CALIPSO, ..] if hop_by_hop => false,
            [IOAM, ..] if hop_by_hop => at.is_multiple_of(4),
            // The top two bits say what to do with an unknown option, and only 0 is "skip".
            _ => option[0] >> 6 == 0,
        };
        let within_limits = options <= MAX_OPTIONS && padding <= MAX_PADDING;
        require(ignored && within_limits, BadOption)?;
        at += len;
    }
    Ok(())
}
