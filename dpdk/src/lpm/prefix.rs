//! Blocks of addresses.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use super::family::Address;
use crate::ParseError;

/// A block of addresses, such as `192.0.2.0/24`.
///
/// ```
/// use dpdk::lpm::Prefix;
/// use std::net::Ipv4Addr;
///
/// let office: Prefix<Ipv4Addr> = "192.0.2.77/24".parse()?;
/// assert_eq!(office.to_string(), "192.0.2.0/24");
/// assert!(office.contains(Ipv4Addr::new(192, 0, 2, 1)));
/// # Ok::<(), dpdk::ParseError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix<A> {
    network: A,
    depth: u8,
}

impl<A: Address> Prefix<A> {
    /// The addresses whose first `depth` bits are those of `address`, if it has that many.
    pub fn new(address: A, depth: u8) -> Option<Self> {
        let network = address.masked(depth)?;
        Some(Self { network, depth })
    }

    /// Its first address.
    pub fn network(self) -> A {
        self.network
    }

    /// Its length in bits. 0 is the default route's.
    pub fn depth(self) -> u8 {
        self.depth
    }

    /// The address whose first [`Prefix::depth`] bits are set, and no others.
    pub fn mask(self) -> A {
        A::ALL_ONES.masked(self.depth).unwrap_or(A::ALL_ONES)
    }

    /// Whether `address` is in it.
    pub fn contains(self, address: A) -> bool {
        address.masked(self.depth) == Some(self.network)
    }
}

impl<A: Address> fmt::Display for Prefix<A> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&format!("{}/{}", self.network, self.depth))
    }
}

impl<A: Address> fmt::Debug for Prefix<A> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl<A: Address> FromStr for Prefix<A> {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.split_once('/')
            .and_then(|(address, depth)| Self::new(address.parse().ok()?, depth.parse().ok()?))
            .ok_or_else(|| ParseError::new(text, A::PREFIX_EXAMPLE))
    }
}

/// A [`Prefix`] of either IP version. As text, an address alone is the block of just that one.
///
/// ```
/// use dpdk::lpm::IpPrefix;
///
/// let host: IpPrefix = "2001:db8::1".parse()?;
/// assert_eq!(host.to_string(), "2001:db8::1/128");
/// # Ok::<(), dpdk::ParseError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum IpPrefix {
    /// Of IPv4 addresses.
    V4(Prefix<Ipv4Addr>),
    /// Of IPv6 addresses.
    V6(Prefix<Ipv6Addr>),
}

impl IpPrefix {
    /// Whether `address` is in it, and so of its version.
    pub fn contains(self, address: IpAddr) -> bool {
        match (self, address) {
            (Self::V4(prefix), IpAddr::V4(address)) => prefix.contains(address),
            (Self::V6(prefix), IpAddr::V6(address)) => prefix.contains(address),
            _ => false,
        }
    }
}

impl From<Prefix<Ipv4Addr>> for IpPrefix {
    fn from(prefix: Prefix<Ipv4Addr>) -> Self {
        Self::V4(prefix)
    }
}

impl From<Prefix<Ipv6Addr>> for IpPrefix {
    fn from(prefix: Prefix<Ipv6Addr>) -> Self {
        Self::V6(prefix)
    }
}

impl From<IpAddr> for IpPrefix {
    fn from(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(network) => Self::V4(Prefix { network, depth: 32 }),
            IpAddr::V6(network) => Self::V6(Prefix {
                network,
                depth: 128,
            }),
        }
    }
}

impl fmt::Display for IpPrefix {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::V4(prefix) => prefix.fmt(out),
            Self::V6(prefix) => prefix.fmt(out),
        }
    }
}

impl FromStr for IpPrefix {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let expected = "an address or a prefix, such as 192.0.2.0/24 or 2001:db8::/32";
        (text.parse().map(Self::V4))
            .or_else(|_| text.parse().map(Self::V6))
            .or_else(|_| text.parse::<IpAddr>().map(Self::from))
            .map_err(|_| ParseError::new(text, expected))
    }
}
