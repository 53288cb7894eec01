//! What names a flow.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::numbers::Protocol;

/// A flow's addresses, ports and protocol, to use as a key.
///
/// ```
/// use dpdk::wire::{FiveTuple, Protocol};
///
/// let flow = FiveTuple::new(Protocol::TCP, "192.0.2.1:4000".parse()?, "192.0.2.2:80".parse()?);
/// assert_eq!(flow.unwrap().reversed().to_string(), "TCP 192.0.2.2:80 > 192.0.2.1:4000");
/// # Ok::<(), std::net::AddrParseError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(C)]
pub struct FiveTuple {
    /// An IPv4 address is the first four bytes, and the rest are zero.
    source: [u8; 16],
    destination: [u8; 16],
    /// As on the wire.
    ports: [u8; 4],
    /// The IP version, above eight bits of protocol.
    kind: u32,
}

impl FiveTuple {
    /// The flow from `source` to `destination`, unless their IP versions differ.
    pub fn new(protocol: Protocol, source: SocketAddr, destination: SocketAddr) -> Option<Self> {
        let ports = (u32::from(source.port()) << 16 | u32::from(destination.port())).to_be_bytes();
        match (source.ip(), destination.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => Some(Self::v4(protocol, from, to, ports)),
            (IpAddr::V6(from), IpAddr::V6(to)) => Some(Self::v6(protocol, from, to, ports)),
            _ => None,
        }
    }

    #[inline(always)]
    pub(super) fn v4(protocol: Protocol, from: Ipv4Addr, to: Ipv4Addr, ports: [u8; 4]) -> Self {
        let widen = |it: Ipv4Addr| u128::from(u32::from_le_bytes(it.octets())).to_le_bytes();
        Self {
            source: widen(from),
            destination: widen(to),
            ports,
            kind: 4 << 8 | u32::from(protocol.get()),
        }
    }

    #[inline(always)]
    pub(super) fn v6(protocol: Protocol, from: Ipv6Addr, to: Ipv6Addr, ports: [u8; 4]) -> Self {
        Self {
            source: from.octets(),
            destination: to.octets(),
            ports,
            kind: 6 << 8 | u32::from(protocol.get()),
        }
    }

    /// The transport protocol.
    #[inline]
    pub fn protocol(&self) -> Protocol {
        Protocol::new(self.kind as u8)
    }

    /// Whether the addresses are IPv4's.
    #[inline]
    pub fn is_ipv4(&self) -> bool {
        self.kind >> 8 == 4
    }

    /// The sender's address and port.
    #[inline]
    pub fn source(&self) -> SocketAddr {
        self.end(self.source, [self.ports[0], self.ports[1]])
    }

    /// The receiver's address and port.
    #[inline]
    pub fn destination(&self) -> SocketAddr {
        self.end(self.destination, [self.ports[2], self.ports[3]])
    }

    #[inline]
    fn end(&self, address: [u8; 16], port: [u8; 2]) -> SocketAddr {
        let address = match address {
            [a, b, c, d, ..] if self.is_ipv4() => IpAddr::from([a, b, c, d]),
            _ => IpAddr::from(address),
        };
        SocketAddr::new(address, u16::from_be_bytes(port))
    }

    /// The flow of the answers.
    #[inline]
    #[must_use]
    pub fn reversed(&self) -> Self {
        let [a, b, c, d] = self.ports;
        Self {
            source: self.destination,
            destination: self.source,
            ports: [c, d, a, b],
            kind: self.kind,
        }
    }

    /// Bytes that no other flow has, in no order that is promised.
    #[inline]
    pub fn to_key(&self) -> [u8; 40] {
        // SAFETY: the fields are 40 bytes of integers, which leaves no room for padding.
        unsafe { std::mem::transmute(*self) }
    }

    /// The two addresses and the ports, as on the wire.
    #[inline]
    pub(super) fn parts(&self) -> [&[u8]; 3] {
        let len = if self.is_ipv4() { 4 } else { 16 };
        [&self.source[..len], &self.destination[..len], &self.ports]
    }
}

impl fmt::Display for FiveTuple {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (from, to) = (self.source(), self.destination());
        write!(out, "{} {from} > {to}", self.protocol())
    }
}

impl fmt::Debug for FiveTuple {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
