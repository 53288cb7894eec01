//! IP addresses, and what they mean on a link.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use crate::lpm::{IpPrefix, Prefix};
use crate::{MacAddr, ParseError};

pub(super) const ALL_SYSTEMS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
pub(super) const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

/// An address of an interface, with the length of its subnet's prefix.
///
/// ```
/// let cidr: dpdk::net::Cidr = "192.0.2.7/24".parse()?;
/// assert_eq!(cidr.address().to_string(), "192.0.2.7");
/// assert_eq!(cidr.subnet().to_string(), "192.0.2.0/24");
/// # Ok::<(), dpdk::ParseError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cidr {
    address: IpAddr,
    subnet: IpPrefix,
}

impl Cidr {
    /// Gives `None` if the address has fewer than `prefix_len` bits.
    pub fn new(address: impl Into<IpAddr>, prefix_len: u8) -> Option<Self> {
        let address = address.into();
        let subnet = match address {
            IpAddr::V4(address) => Prefix::new(address, prefix_len)?.into(),
            IpAddr::V6(address) => Prefix::new(address, prefix_len)?.into(),
        };
        Some(Self { address, subnet })
    }

    /// The address itself.
    pub fn address(self) -> IpAddr {
        self.address
    }

    /// The addresses that are on the same link.
    pub fn subnet(self) -> IpPrefix {
        self.subnet
    }

    /// The length of the subnet's prefix, in bits.
    pub fn prefix_len(self) -> u8 {
        match self.subnet {
            IpPrefix::V4(prefix) => prefix.depth(),
            IpPrefix::V6(prefix) => prefix.depth(),
        }
    }

    /// The subnet's broadcast address. IPv6 has none, and neither has a /31 or a /32.
    pub fn broadcast(self) -> Option<Ipv4Addr> {
        match self.subnet {
            IpPrefix::V4(prefix) if prefix.depth() < 31 => Some(prefix.network() | !prefix.mask()),
            _ => None,
        }
    }

    /// The link-local address that RFC 4291 derives from a MAC address.
    pub(super) fn link_local(mac: MacAddr) -> Self {
        let [a, b, c, d, e, f] = mac.octets();
        let id = u64::from_be_bytes([a ^ 2, b, c, 0xff, 0xfe, d, e, f]);
        let address = Ipv6Addr::from_bits(0xfe80 << 112 | u128::from(id));
        Self::new(address, 64).expect("IPv6 has 128 bits")
    }
}

/// The address alone in its subnet: a /32 or a /128.
impl From<IpAddr> for Cidr {
    fn from(address: IpAddr) -> Self {
        let subnet = address.into();
        Self { address, subnet }
    }
}

impl fmt::Display for Cidr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&format!("{}/{}", self.address, self.prefix_len()))
    }
}

impl fmt::Debug for Cidr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl FromStr for Cidr {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let expected = "an address with a prefix length, such as 192.0.2.1/24 or 2001:db8::1/64";
        text.split_once('/')
            .and_then(|(ip, len)| Self::new(ip.parse::<IpAddr>().ok()?, len.parse().ok()?))
            .ok_or_else(|| ParseError::new(text, expected))
    }
}

/// Whether an address can be that of one host on a wire.
pub(super) fn is_unicast(address: IpAddr) -> bool {
    let is_special = match address {
        IpAddr::V4(address) => address.is_broadcast(),
        IpAddr::V6(address) => address.to_ipv4_mapped().is_some(),
    };
    !(is_special || address.is_multicast() || address.is_loopback() || address.is_unspecified())
}

pub(super) fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

/// The group in which a host is asked for its address (RFC 4291, 2.7.1).
pub(super) fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    Ipv6Addr::from_bits(0xff02 << 112 | 0x1_ff00_0000 | address.to_bits() & 0xff_ffff)
}

pub(super) fn multicast_mac(group: IpAddr) -> MacAddr {
    MacAddr::new(match group {
        IpAddr::V4(group) => {
            let [_, b, c, d] = group.octets();
            [0x01, 0x00, 0x5e, b & 0x7f, c, d]
        }
        IpAddr::V6(group) => {
            let [.., a, b, c, d] = group.octets();
            [0x33, 0x33, a, b, c, d]
        }
    })
}

/// Reads an address of either version from its 4 or 16 bytes.
pub(super) fn from_octets(octets: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from))
        .ok()
}
