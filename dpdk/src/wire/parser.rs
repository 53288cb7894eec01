//! The parser, which finds the [`Layout`] of any frame.

use super::arp::Arp;
use super::error::{Layer, WireError, rarely, require};
use super::ethernet::{Ethernet, Vlan};
use super::extension::Extension;
use super::gre::Gre;
use super::header::read;
use super::icmp::{Icmp, Icmpv6};
use super::ipv4::Ipv4;
use super::ipv6::Ipv6;
use super::layout::{Layout, Network, Part, Transport};
use super::numbers::{EtherType, Protocol};
use super::sctp::Sctp;
use super::start::{NOT_A_FRAME, StartsAt, is_evidently_ip};
use super::tcp::Tcp;
use super::udp::Udp;
use super::usual;

impl Layout {
    /// Parses the first `bytes` of a packet of `len`.
    #[inline(always)]
    pub fn parse(
        start: StartsAt,
        bytes: &[u8],
        len: usize,
        is_lenient: bool,
    ) -> Result<Self, WireError> {
        let usual = match start {
            StartsAt::Ethernet => usual::layout(bytes),
            StartsAt::Ip => usual::ip_layout(bytes),
        };
        let Some(layout) = usual else {
            rarely();
            return Self::parse_out_of_line(bytes, len, is_lenient, start);
        };
        // So every test of parsing holds the two equal.
        debug_assert_eq!(
            Self::parse_out_of_line(bytes, len, is_lenient, start),
            Ok(layout)
        );
        Ok(layout)
    }

    #[inline(never)]
    fn parse_out_of_line(
        bytes: &[u8],
        len: usize,
        is_lenient: bool,
        start: StartsAt,
    ) -> Result<Self, WireError> {
        Self::parse_any(start, bytes, len, is_lenient)
    }

    #[inline(always)]
    pub fn parse_any(
        start: StartsAt,
        bytes: &[u8],
        len: usize,
        is_lenient: bool,
    ) -> Result<Self, WireError> {
        let (mut ether_type, mut at) = match start {
            StartsAt::Ethernet => {
                let (ethernet, at) = read::<Ethernet>(bytes, 0).map_err(in_chain(bytes, len))?;
                (ethernet.ether_type(), at)
            }
            StartsAt::Ip => (ip_version(bytes).map_err(in_chain(bytes, len))?, 0),
        };
        loop {
            let mut layout = Self::bare(ether_type, at, len);
            match ether_type {
                EtherType::IPV4 => {
                    layout.read_ipv4(bytes, len)?;
                    return layout.with_transport(bytes, is_lenient);
                }
                EtherType::IPV6 => {
                    layout.read_ipv6(bytes, len)?;
                    return layout.with_transport(bytes, is_lenient);
                }
                EtherType::VLAN | EtherType::QINQ => {
                    let (vlan, next) = read::<Vlan>(bytes, at).map_err(in_chain(bytes, len))?;
                    (ether_type, at) = (vlan.ether_type(), next);
                }
                _ => {
                    rarely();
                    if ether_type == EtherType::ARP {
                        layout.read_arp(bytes).map_err(in_chain(bytes, len))?;
                    }
                    let is_known = layout.network == Network::Arp || ether_type.is_well_known();
                    require(is_known || !is_evidently_ip(bytes, len), NOT_A_FRAME)?;
                    return Ok(layout);
                }
            }
        }
    }

    #[inline(always)]
    fn bare(ether_type: EtherType, at: usize, len: usize) -> Self {
        Self {
            ether_type,
            network: Network::Other,
            protocol: Protocol::NO_NEXT_HEADER,
            transport: Transport::Other,
            part: Part::Whole,
            network_at: at,
            transport_at: at,
            payload_at: at,
            payload_end: len,
            end: len,
        }
    }

    #[inline(always)]
    fn set_network(&mut self, network: Network, next: usize, end: usize) {
        self.network = network;
        (self.transport_at, self.payload_at) = (next, next);
        (self.payload_end, self.end) = (end, end);
    }

    #[inline(always)]
    fn read_arp(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        match read::<Arp>(bytes, self.network_at) {
            Ok((_, end)) => self.set_network(Network::Arp, end, end),
            Err(WireError::Unsuitable(_)) => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    #[inline(always)]
    fn read_ipv4(&mut self, bytes: &[u8], len: usize) -> Result<(), WireError> {
        let (ip, next) = read::<Ipv4>(bytes, self.network_at).map_err(in_chain(bytes, len))?;
        let end = self.network_at + usize::from(ip.total_len());
        let short = WireError::Malformed(Layer::Ipv4, "its total length is less than its own");
        require(next <= end, short)?;
        require(
            end <= len,
            WireError::Malformed(Layer::Ipv4, WireError::TOO_LONG),
        )?;
        self.set_network(Network::Ipv4, next, end);
        self.protocol = ip.protocol();
        if ip.is_fragment() {
            rarely();
            self.part = Part::of(ip.fragment_offset(), true);
        }
        Ok(())
    }

    #[inline(always)]
    fn read_ipv6(&mut self, bytes: &[u8], len: usize) -> Result<(), WireError> {
        let (ip, mut next) = read::<Ipv6>(bytes, self.network_at).map_err(in_chain(bytes, len))?;
        let end = next + usize::from(ip.payload_len());
        require(
            end <= len,
            WireError::Malformed(Layer::Ipv6, WireError::TOO_LONG),
        )?;
        self.protocol = ip.next_header();
        if end == next {
            rarely();
            let is_empty = ip.is_empty_before(len - end);
            let why = "its payload length is 0, as in a jumbogram or before segmentation offload";
            require(is_empty, WireError::Malformed(Layer::Ipv6, why))?;
        }
        if Extension::is_one(self.protocol) {
            let rest = &bytes[next..end.min(bytes.len())];
            let skipped = skip_extensions(self.protocol, rest).map_err(in_chain(bytes, end))?;
            (self.protocol, self.part) = (skipped.0, skipped.1);
            next += skipped.2;
        }
        self.set_network(Network::Ipv6, next, end);
        Ok(())
    }

    #[inline(always)]
    fn with_transport(mut self, bytes: &[u8], is_lenient: bool) -> Result<Self, WireError> {
        if self.part == Part::Later {
            return Ok(self);
        }
        match self.read_transport(&bytes[..self.end.min(bytes.len())]) {
            Ok(()) => {}
            Err(_) if is_lenient => self.transport = Transport::Unreadable,
            Err(error) => return Err(error.where_chained(bytes.len() < self.end)),
        }
        Ok(self)
    }

    #[inline(always)]
    fn read_transport(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        let at = self.transport_at;
        (self.transport, self.payload_at) = if self.protocol == Protocol::UDP {
            let (udp, next) = read::<Udp>(bytes, at)?;
            if self.part == Part::Whole {
                let end = at + usize::from(udp.total_len());
                let wrong = WireError::Malformed(Layer::Udp, "its length does not fit the packet");
                require(next <= end && end <= self.end, wrong)?;
                self.payload_end = end;
            }
            (Transport::Udp, next)
        } else if self.protocol == Protocol::TCP {
            (Transport::Tcp, read::<Tcp>(bytes, at)?.1)
        } else {
            rarely();
            match (self.protocol, self.network) {
                (Protocol::ICMP, Network::Ipv4) => (Transport::Icmp, read::<Icmp>(bytes, at)?.1),
                (Protocol::ICMPV6, Network::Ipv6) => {
                    (Transport::Icmpv6, read::<Icmpv6>(bytes, at)?.1)
                }
                (Protocol::SCTP, _) => (Transport::Sctp, read::<Sctp>(bytes, at)?.1),
                (Protocol::GRE, _) => match read::<Gre>(bytes, at) {
                    Err(WireError::Unsuitable(_)) => return Ok(()),
                    other => (Transport::Gre, other?.1),
                },
                _ => return Ok(()),
            }
        };
        Ok(())
    }
}

impl Part {
    fn of(offset: u16, more: bool) -> Self {
        match (offset, more) {
            (0, false) => Self::Whole,
            (0, true) => Self::First,
            _ => Self::Later,
        }
    }
}

#[inline(always)]
fn ip_version(bytes: &[u8]) -> Result<EtherType, WireError> {
    let first = bytes.first().ok_or(WireError::Truncated(Layer::Ipv4))?;
    let other = WireError::Unsuitable("it does not start with an IPv4 or IPv6 header");
    EtherType::of_ip_header(*first).ok_or(other)
}

#[inline(always)]
fn in_chain(bytes: &[u8], len: usize) -> impl Fn(WireError) -> WireError {
    let here = bytes.len();
    move |error| error.where_chained(here < len)
}

/// What follows the extension headers at the start of `bytes`, and how long they are.
#[cold]
fn skip_extensions(mut next: Protocol, bytes: &[u8]) -> Result<(Protocol, Part, usize), WireError> {
    let (mut part, mut at, mut has_fragment_header) = (Part::Whole, 0, false);
    while Extension::is_one(next) && part != Part::Later {
        let extension = Extension::read(next, &bytes[at..])?;
        if let Some(fragment) = extension.as_fragment() {
            let twice =
                WireError::Malformed(Layer::Ipv6Extension, "it is a second fragment header");
            require(!has_fragment_header, twice)?;
            has_fragment_header = true;
            part = Part::of(fragment.offset(), fragment.more_fragments());
        }
        next = extension.next_header();
        at += extension.as_bytes().len();
    }
    Ok((next, part, at))
}
