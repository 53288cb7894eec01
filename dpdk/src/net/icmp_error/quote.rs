//! The start of a packet, as an error quotes it. Its lengths claim more bytes than are there.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;

use crate::checksum::Sum;
use crate::net::address;
use crate::wire::{Ipv4, Ipv6, Ipv6Fragment, Layer, Protocol, WireError};

const UDP_LITE: Protocol = Protocol::new(136);
const DCCP: Protocol = Protocol::new(33);

#[derive(Clone, Copy)]
pub enum End {
    Source,
    Destination,
}

/// Where things lie in the quoted bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Quote {
    is_ipv4: bool,
    pub protocol: Protocol,
    /// At least eight bytes follow. A fragment other than the first has no transport header.
    transport_at: Option<usize>,
    /// The length that the whole packet had.
    pub len: usize,
}

impl Quote {
    pub fn read(bytes: &[u8], is_ipv4: bool) -> Result<Self, WireError> {
        let (protocol, transport_at, len) = if is_ipv4 {
            let (ip, _) = Ipv4::split(bytes)?;
            let at = (ip.fragment_offset() == 0).then_some(ip.header_len());
            (ip.protocol(), at, ip.total_len().into())
        } else {
            let (ip, _) = Ipv6::split(bytes)?;
            let (protocol, at) = skip_extensions(bytes, ip.next_header())
                .ok_or(WireError::Truncated(Layer::Ipv6Extension))?;
            (protocol, at, Ipv6::LEN + usize::from(ip.payload_len()))
        };
        let transport_at = match transport_at {
            Some(at) if at + 8 > bytes.len() && has_ports(protocol) => {
                let why = "it quotes under 8 bytes of the transport header";
                return Err(WireError::Unsuitable(why));
            }
            at => at.filter(|at| at + 8 <= bytes.len()),
        };
        Ok(Self {
            is_ipv4,
            protocol,
            transport_at,
            len,
        })
    }

    fn address_at(&self, end: End) -> Range<usize> {
        match (self.is_ipv4, end) {
            (true, End::Source) => 12..16,
            (true, End::Destination) => 16..20,
            (false, End::Source) => 8..24,
            (false, End::Destination) => 24..40,
        }
    }

    fn port_at(&self, end: End) -> Option<usize> {
        let at = self.transport_at.filter(|_| has_ports(self.protocol))?;
        Some(match end {
            End::Source => at,
            End::Destination => at + 2,
        })
    }

    fn echo_id_at(&self, bytes: &[u8]) -> Option<usize> {
        let at = self.transport_at?;
        match (self.is_ipv4, self.protocol, bytes[at]) {
            (true, Protocol::ICMP, 0 | 8) | (false, Protocol::ICMPV6, 128 | 129) => Some(at + 4),
            _ => None,
        }
    }

    pub fn end(&self, bytes: &[u8], end: End) -> SocketAddr {
        let address = address::from_octets(&bytes[self.address_at(end)]);
        let port = self.port_at(end).map_or(0, |at| word(bytes, at));
        SocketAddr::new(address.expect("it has 4 or 16 bytes"), port)
    }

    pub fn echo_id(&self, bytes: &[u8]) -> Option<u16> {
        self.echo_id_at(bytes).map(|at| word(bytes, at))
    }

    pub fn tcp_sequence(&self, bytes: &[u8]) -> Option<u32> {
        let at = self
            .transport_at
            .filter(|_| self.protocol == Protocol::TCP)?;
        Some(u32::from_be_bytes(*bytes[at + 4..].first_chunk()?))
    }

    /// Replaces one end, and mends the checksums that are quoted.
    pub fn set_end(&self, bytes: &mut [u8], end: End, new: SocketAddr) -> Result<(), WireError> {
        let at = self.address_at(end).start;
        let address_change = match (self.is_ipv4, new.ip()) {
            (true, IpAddr::V4(address)) => replace(bytes, at, &address.octets()),
            (false, IpAddr::V6(address)) => replace(bytes, at, &address.octets()),
            _ => {
                return Err(WireError::Unsuitable(
                    "the address is of the other IP version",
                ));
            }
        };
        if self.is_ipv4 {
            adjust(bytes, 10, address_change);
        }
        let port_at = self.port_at(end).or(self.echo_id_at(bytes));
        let port_change = port_at.map(|at| replace(bytes, at, &new.port().to_be_bytes()));
        let port_change = port_change.unwrap_or_default();
        let (offset, change) = match self.protocol {
            Protocol::ICMP => (2, port_change),
            Protocol::ICMPV6 => (2, port_change + address_change),
            Protocol::UDP | UDP_LITE | DCCP => (6, port_change + address_change),
            Protocol::TCP => (16, port_change + address_change),
            _ => return Ok(()),
        };
        let is_udp = matches!(self.protocol, Protocol::UDP | UDP_LITE);
        if let Some(at) = self.transport_at.map(|at| at + offset)
            && at + 2 <= bytes.len()
            && !(is_udp && word(bytes, at) == 0)
        {
            adjust(bytes, at, change);
            if (is_udp || self.protocol == Protocol::ICMP) && word(bytes, at) == 0 {
                bytes[at..at + 2].fill(0xff);
            }
        }
        Ok(())
    }
}

fn has_ports(protocol: Protocol) -> bool {
    matches!(
        protocol,
        Protocol::TCP | Protocol::UDP | Protocol::SCTP | UDP_LITE | DCCP
    )
}

fn skip_extensions(bytes: &[u8], mut next: Protocol) -> Option<(Protocol, Option<usize>)> {
    let mut at = Ipv6::LEN;
    loop {
        let units = || bytes.get(at + 1).map(|&it| usize::from(it));
        let len = match next {
            Protocol::HOP_BY_HOP | Protocol::ROUTING | Protocol::DESTINATION_OPTIONS => {
                8 + 8 * units()?
            }
            Protocol::AUTHENTICATION => 8 + 4 * units()?,
            Protocol::FRAGMENT => match Ipv6Fragment::split(bytes.get(at..)?).ok()? {
                (header, _) if header.offset() > 0 => return Some((header.next_header(), None)),
                _ => Ipv6Fragment::LEN,
            },
            _ => return Some((next, Some(at))),
        };
        (next, at) = (Protocol::new(bytes[at]), at + len);
    }
}

fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

/// Gives by how much the sum has grown. `at` is even.
fn replace(bytes: &mut [u8], at: usize, new: &[u8]) -> Sum {
    let field = &mut bytes[at..at + new.len()];
    let change = Sum::of(new) - Sum::of(field);
    field.copy_from_slice(new);
    change
}

fn adjust(bytes: &mut [u8], at: usize, change: Sum) {
    let checksum = (Sum::of_word(!word(bytes, at)) + change).checksum();
    bytes[at..at + 2].copy_from_slice(&checksum.to_be_bytes());
}
