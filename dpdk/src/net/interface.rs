//! A host's place on one link.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::IpAddr;

use super::address::{self, ALL_NODES, ALL_SYSTEMS, Cidr};
use crate::{Error, MacAddr, PortId, Result, VlanId};

pub(super) const LEAST_IPV4_MTU: u16 = 68;
pub(super) const LEAST_IPV6_MTU: u16 = 1280;

/// Names a link: a port, or one VLAN of a port. A [`PortId`] converts to its untagged link.
///
/// ```
/// use dpdk::{PortId, VlanId, net::InterfaceId};
///
/// assert_eq!(InterfaceId::new(PortId::new(1), VlanId::new(7)).to_string(), "port 1, VLAN 7");
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceId {
    port: PortId,
    vlan: Option<VlanId>,
}

impl InterfaceId {
    /// The link that carries the frames of `port` with this tag, or with none.
    pub const fn new(port: PortId, vlan: Option<VlanId>) -> Self {
        Self { port, vlan }
    }

    /// The port that its frames pass through.
    pub const fn port(self) -> PortId {
        self.port
    }

    /// The tag that its frames have.
    pub const fn vlan(self) -> Option<VlanId> {
        self.vlan
    }

    /// 28 bits that no other link has.
    #[inline]
    pub(super) fn bits(self) -> u32 {
        u32::from(self.port.get()) << 12 | u32::from(self.vlan.map_or(0, VlanId::get))
    }
}

impl From<PortId> for InterfaceId {
    #[inline]
    fn from(port: PortId) -> Self {
        Self::new(port, None)
    }
}

impl fmt::Display for InterfaceId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "port {}", self.port)?;
        self.vlan.map_or(Ok(()), |it| write!(out, ", VLAN {it}"))
    }
}

/// The MAC address, MTU, IP addresses and multicast groups that a host has on one link.
///
/// With its first IPv6 address, it also gets the link-local address that is derived from its MAC.
///
/// ```
/// use dpdk::{PortId, net::Interface};
///
/// let interface = Interface::new(PortId::new(0), "02:00:00:00:00:01".parse()?)
///     .with_mtu(9000)
///     .with_address("2001:db8::1/64".parse()?);
/// assert!(interface.has_address("fe80::ff:fe00:1".parse()?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Interface {
    id: InterfaceId,
    mac: MacAddr,
    mtu: u16,
    /// In the order in which they were added, which is that of preference.
    addresses: Vec<Cidr>,
    owned: BTreeSet<IpAddr>,
    /// How often each was joined, by the user or for an address.
    groups: BTreeMap<IpAddr, usize>,
}

impl Interface {
    /// An interface with an MTU of 1500 and no IP address.
    pub fn new(id: impl Into<InterfaceId>, mac: MacAddr) -> Self {
        Self {
            id: id.into(),
            mac,
            mtu: 1500,
            addresses: Vec::new(),
            owned: BTreeSet::new(),
            groups: BTreeMap::new(),
        }
    }

    /// Sets the length of the longest IP packet that the link carries.
    #[must_use]
    pub fn with_mtu(mut self, mtu: u16) -> Self {
        self.mtu = mtu;
        self
    }

    /// Adds an address, unless the interface has it.
    #[must_use]
    pub fn with_address(mut self, address: Cidr) -> Self {
        self.add(address);
        self
    }

    /// Adds each of the addresses.
    #[must_use]
    pub fn with_addresses(self, addresses: impl IntoIterator<Item = Cidr>) -> Self {
        addresses.into_iter().fold(self, Self::with_address)
    }

    /// Its port and VLAN.
    pub fn id(&self) -> InterfaceId {
        self.id
    }

    /// Its MAC address.
    pub fn mac(&self) -> MacAddr {
        self.mac
    }

    /// The length of the longest IP packet that the link carries.
    pub fn mtu(&self) -> u16 {
        self.mtu
    }

    /// Its addresses, in the order in which they were added.
    pub fn addresses(&self) -> &[Cidr] {
        &self.addresses
    }

    /// Whether `address` is one of its own.
    pub fn has_address(&self, address: IpAddr) -> bool {
        self.owned.contains(&address)
    }

    /// Whether `address` is in one of its subnets.
    pub fn is_on_link(&self, address: IpAddr) -> bool {
        (self.addresses.iter()).any(|it| it.subnet().contains(address))
    }

    /// Whether it receives the packets of a multicast group.
    pub fn is_in_group(&self, group: IpAddr) -> bool {
        self.groups.contains_key(&group)
    }

    /// The multicast MAC addresses that its port must receive.
    pub fn multicast_macs(&self) -> Vec<MacAddr> {
        Vec::from_iter(BTreeSet::from_iter(
            self.groups().map(address::multicast_mac),
        ))
    }

    /// The address to send from. It prefers one in the subnet of `destination`, then one of the same
    /// scope, then in IPv6 the longest common prefix (RFC 6724), and then the first.
    pub fn source_for(&self, destination: IpAddr) -> Option<IpAddr> {
        let is_local = match destination {
            IpAddr::V6(group) if group.is_multicast() => group.octets()[1] & 0x0f <= 2,
            _ => address::is_link_local(destination),
        };
        let all = self.addresses.iter();
        let usable = all.filter(|it| it.address().is_ipv4() == destination.is_ipv4());
        let best = usable.min_by_key(|it| {
            let is_other_scope = address::is_link_local(it.address()) != is_local;
            let common_bits = match (it.address(), destination) {
                (IpAddr::V6(own), IpAddr::V6(to)) => (own.to_bits() ^ to.to_bits())
                    .leading_zeros()
                    .min(it.prefix_len().into()),
                _ => 0,
            };
            (
                !it.subnet().contains(destination),
                is_other_scope,
                Reverse(common_bits),
            )
        });
        best.map(|it| it.address())
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = IpAddr> {
        self.groups.keys().copied()
    }

    pub(super) fn add(&mut self, cidr: Cidr) {
        if !self.owned.insert(cidr.address()) {
            return;
        }
        self.addresses.push(cidr);
        for group in groups_of(cidr.address()) {
            self.join(group);
        }
        if cidr.address().is_ipv6() {
            self.add(Cidr::link_local(self.mac));
        }
    }

    pub(super) fn remove(&mut self, address: IpAddr) -> Option<Cidr> {
        let at = (self.addresses.iter()).position(|it| it.address() == address)?;
        self.owned.remove(&address);
        for group in groups_of(address) {
            self.leave(group);
        }
        Some(self.addresses.remove(at))
    }

    pub(super) fn join(&mut self, group: IpAddr) {
        *self.groups.entry(group).or_default() += 1;
    }

    pub(super) fn leave(&mut self, group: IpAddr) {
        match self.groups.get_mut(&group) {
            Some(count @ 2..) => *count -= 1,
            _ => _ = self.groups.remove(&group),
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        if !self.mac.is_unicast() {
            let setting = "an interface's MAC address";
            return Err(Error::setting(setting, self.mac, "it must be unicast"));
        }
        self.check_mtu(LEAST_IPV4_MTU, "IPv4")?;
        (self.addresses.iter()).try_for_each(|&it| self.check_address(it))
    }

    pub(super) fn check_address(&self, cidr: Cidr) -> Result<()> {
        let own = cidr.address();
        if !address::is_unicast(own) || cidr.broadcast().is_some_and(|it| it == own) {
            let setting = "an interface's address";
            return Err(Error::setting(setting, cidr, "it must be unicast"));
        }
        match own {
            IpAddr::V4(_) => Ok(()),
            IpAddr::V6(_) => self.check_mtu(LEAST_IPV6_MTU, "IPv6"),
        }
    }

    fn check_mtu(&self, least: u16, version: &str) -> Result<()> {
        if self.mtu < least {
            let limit = format_args!("{version} needs at least {least}");
            return Err(Error::setting("an interface's MTU", self.mtu, limit));
        }
        Ok(())
    }
}

/// The groups that the owner of an address must be in.
fn groups_of(address: IpAddr) -> Vec<IpAddr> {
    match address {
        IpAddr::V4(_) => vec![ALL_SYSTEMS.into()],
        IpAddr::V6(own) => vec![ALL_NODES.into(), address::solicited_node(own).into()],
    }
}
