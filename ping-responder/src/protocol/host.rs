//! Who the responder is.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::num::NonZeroU8;
use std::ops::RangeInclusive;

use dpdk::{MacAddr, VlanId};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::vlan::VlanStack;

/// The addresses and link settings that the responder answers with. Checked, and then immutable.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Host {
    mac: MacAddr,
    ipv4: Vec<Ipv4Net>,
    ipv6: Vec<Ipv6Net>,
    vlans: Option<VlanStack>,
    mtu: u16,
    ttl: NonZeroU8,
    any_destination_mac: bool,
}

/// The settings of a [`Host`], not yet checked.
#[derive(Debug, Clone)]
#[must_use]
pub struct HostBuilder(Host);

/// Settings that no host can have.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HostError {
    /// The MAC address names a group, or is all zeros.
    #[error("{0} is not a unicast MAC address: use one such as 02:00:00:00:00:01")]
    MacNotUnicast(MacAddr),
    /// There is nothing to answer for.
    #[error("no IP address was given")]
    NoAddress,
    /// An address that cannot name one host on a link.
    #[error("{address} is {what}: a host needs a unicast address of its link")]
    NotUnicast {
        /// The address.
        address: IpAddr,
        /// What it is instead.
        what: &'static str,
    },
    /// The same address twice.
    #[error("{0} is given twice")]
    Repeated(IpAddr),
    /// The MTU is outside [`Host::MTU_RANGE`].
    #[error("an MTU of {0} is out of range: use {min} to {max}", min = Host::MTU_RANGE.start(), max = Host::MTU_RANGE.end())]
    MtuOutOfRange(u16),
    /// The host has an IPv6 address, and an MTU under [`Host::MIN_IPV6_MTU`].
    #[error("an MTU of {0} is too small for IPv6, which needs {min}", min = Host::MIN_IPV6_MTU)]
    MtuTooSmallForIpv6(u16),
}

impl fmt::Debug for HostError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl Host {
    /// The MTUs that a host can have.
    pub const MTU_RANGE: RangeInclusive<u16> = 68..=9000;
    /// The least MTU of a host with an IPv6 address.
    pub const MIN_IPV6_MTU: u16 = 1280;
    /// The MTU unless one is set.
    pub const DEFAULT_MTU: u16 = 1500;
    /// The TTL unless one is set.
    pub const DEFAULT_TTL: NonZeroU8 = NonZeroU8::new(64).unwrap();

    /// Starts an untagged host with no IP address.
    pub fn builder(mac: MacAddr) -> HostBuilder {
        HostBuilder(Self {
            mac,
            ipv4: Vec::new(),
            ipv6: Vec::new(),
            vlans: None,
            mtu: Self::DEFAULT_MTU,
            ttl: Self::DEFAULT_TTL,
            any_destination_mac: false,
        })
    }

    /// Its MAC address.
    #[inline]
    pub fn mac(&self) -> MacAddr {
        self.mac
    }

    /// Its IPv4 addresses, in the order given.
    #[inline]
    pub fn ipv4(&self) -> &[Ipv4Net] {
        &self.ipv4
    }

    /// Its IPv6 addresses, in the order given, and then the link-local one made from its MAC.
    #[inline]
    pub fn ipv6(&self) -> &[Ipv6Net] {
        &self.ipv6
    }

    /// All its addresses, IPv4 first.
    pub fn addresses(&self) -> impl Iterator<Item = IpNet> {
        let ipv4 = self.ipv4.iter().copied().map(IpNet::V4);
        ipv4.chain(self.ipv6.iter().copied().map(IpNet::V6))
    }

    /// The VLAN that it is on: of two, the outer.
    #[inline]
    pub fn vlan(&self) -> Option<VlanId> {
        self.vlans.map(VlanStack::outer)
    }

    /// The VLAN that it is on, and any that this lies in.
    #[inline]
    pub fn vlans(&self) -> Option<VlanStack> {
        self.vlans
    }

    /// The longest IP packet that it sends.
    #[inline]
    pub fn mtu(&self) -> u16 {
        self.mtu
    }

    /// The TTL, or hop limit, of its echo replies.
    #[inline]
    pub fn ttl(&self) -> NonZeroU8 {
        self.ttl
    }

    /// See [`HostBuilder::any_destination_mac`].
    #[inline]
    pub fn accepts_any_destination_mac(&self) -> bool {
        self.any_destination_mac
    }

    /// The broadcast address of each of our subnets. A /31 or /32 has none.
    pub(super) fn subnet_broadcasts(&self) -> impl Iterator<Item = Ipv4Addr> {
        let subnets = self.ipv4.iter().filter(|net| net.prefix_len() < 31);
        subnets.map(Ipv4Net::broadcast)
    }

    /// What keeps `address` from being one of ours.
    fn flaw(&self, address: IpAddr) -> Option<&'static str> {
        Some(match address {
            _ if address.is_unspecified() => "the unspecified address",
            _ if address.is_multicast() => "a multicast address",
            _ if address.is_loopback() => "a loopback address",
            IpAddr::V4(v4) if v4.is_broadcast() => "the broadcast address",
            IpAddr::V4(v4) if self.subnet_broadcasts().any(|it| it == v4) => {
                "its subnet's broadcast address"
            }
            IpAddr::V6(v6) if v6.to_ipv4_mapped().is_some() => "an IPv4-mapped address",
            _ => return None,
        })
    }
}

impl HostBuilder {
    /// Adds addresses, each with the length of its subnet's prefix.
    pub fn addresses(mut self, addresses: impl IntoIterator<Item = IpNet>) -> Self {
        for address in addresses {
            match address {
                IpNet::V4(net) => self.0.ipv4.push(net),
                IpNet::V6(net) => self.0.ipv6.push(net),
            }
        }
        self
    }

    /// Puts the host on a VLAN, and on that alone.
    pub fn vlan(self, vlan: impl Into<Option<VlanId>>) -> Self {
        self.vlans(vlan.into().map(VlanStack::from))
    }

    /// Like [`vlan`](Self::vlan), for a VLAN that may lie inside another.
    pub fn vlans(mut self, vlans: impl Into<Option<VlanStack>>) -> Self {
        self.0.vlans = vlans.into();
        self
    }

    /// Sets the longest IP packet to send. Longer replies are fragmented.
    pub fn mtu(mut self, mtu: u16) -> Self {
        self.0.mtu = mtu;
        self
    }

    /// Sets the TTL, or hop limit, of echo replies.
    pub fn ttl(mut self, ttl: NonZeroU8) -> Self {
        self.0.ttl = ttl;
        self
    }

    /// Accepts frames sent to any station, and replies as that station: for answering a capture.
    pub fn any_destination_mac(mut self, accept: bool) -> Self {
        self.0.any_destination_mac = accept;
        self
    }

    /// Checks the settings. A host with any IPv6 address gains the link-local one of its MAC.
    ///
    /// # Errors
    ///
    /// The first setting that no host can have.
    pub fn build(self) -> Result<Host, HostError> {
        let mut host = self.0;
        if !host.mac.is_unicast() {
            return Err(HostError::MacNotUnicast(host.mac));
        }
        let addresses: Vec<IpAddr> = host.addresses().map(|net| net.addr()).collect();
        if addresses.is_empty() {
            return Err(HostError::NoAddress);
        }
        for (index, &address) in addresses.iter().enumerate() {
            if let Some(what) = host.flaw(address) {
                return Err(HostError::NotUnicast { address, what });
            }
            if addresses[..index].contains(&address) {
                return Err(HostError::Repeated(address));
            }
        }
        if !Host::MTU_RANGE.contains(&host.mtu) {
            return Err(HostError::MtuOutOfRange(host.mtu));
        }
        if !host.ipv6.is_empty() {
            if host.mtu < Host::MIN_IPV6_MTU {
                return Err(HostError::MtuTooSmallForIpv6(host.mtu));
            }
            let link_local = link_local(host.mac);
            if !addresses.contains(&link_local.addr().into()) {
                host.ipv6.push(link_local);
            }
        }
        Ok(host)
    }
}

/// The modified EUI-64 address of RFC 4291.
fn link_local(mac: MacAddr) -> Ipv6Net {
    let [a, b, c, d, e, f] = mac.octets();
    let interface = u64::from_be_bytes([a ^ 2, b, c, 0xff, 0xfe, d, e, f]);
    let address = Ipv6Addr::from_bits(0xfe80 << 112 | u128::from(interface));
    Ipv6Net::new_assert(address, 64)
}
