//! What each IP address is to a host: its own, one that it listens on, or one that it may answer.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::host::Host;
use super::set::Set;

pub(super) const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

/// The group on which neighbours ask for `address`.
#[inline]
pub(super) fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    const PREFIX: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0);
    Ipv6Addr::from_bits(PREFIX.to_bits() | address.to_bits() & 0xff_ffff)
}

/// The groups that `host` is in, some perhaps twice.
pub(super) fn groups(host: &Host) -> impl Iterator<Item = Ipv6Addr> {
    (host.ipv6().iter()).flat_map(|net| [ALL_NODES, solicited_node(net.addr())])
}

pub(super) struct Addresses {
    ipv4: Set<u32>,
    /// The addresses that no peer has, less the multicast and loopback ranges.
    not_ipv4_peers: Set<u32>,
    /// Whether a first byte is that of one of those ranges.
    reserved_ipv4: [bool; 256],
    ipv6: Set<u128>,
    groups: Set<u128>,
}

impl Addresses {
    pub(super) fn of(host: &Host) -> Self {
        let ipv4 = || host.ipv4().iter().map(|net| net.addr());
        let nobody = [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST];
        let not_peers = ipv4().chain(host.subnet_broadcasts()).chain(nobody);
        let is_reserved = |address: Ipv4Addr| address.is_multicast() || address.is_loopback();
        Self {
            ipv4: Set::new(ipv4().map(key)),
            not_ipv4_peers: Set::new(not_peers.map(key)),
            reserved_ipv4: std::array::from_fn(|first| is_reserved([first as u8, 0, 0, 0].into())),
            ipv6: Set::new(host.ipv6().iter().map(|net| wide_key(net.addr()))),
            groups: Set::new(groups(host).map(wide_key)),
        }
    }

    #[inline(always)]
    pub(super) fn has_ipv4(&self, address: Ipv4Addr) -> bool {
        self.ipv4.contains(key(address))
    }

    /// Whether `address` can be that of another host.
    #[inline(always)]
    pub(super) fn is_ipv4_peer(&self, address: Ipv4Addr) -> bool {
        !self.reserved_ipv4[usize::from(address.octets()[0])]
            && self.not_ipv4_peers.lacks(key(address))
    }

    /// Whether `address` may ask by ARP. Unlike a peer's, it may be a probe's 0.0.0.0.
    #[inline(always)]
    pub(super) fn may_ask_by_arp(&self, address: Ipv4Addr) -> bool {
        !(self.reserved_ipv4[usize::from(address.octets()[0])] || address.is_broadcast())
            && self.ipv4.lacks(key(address))
    }

    #[inline(always)]
    pub(super) fn has_ipv6(&self, address: Ipv6Addr) -> bool {
        self.ipv6.contains(wide_key(address))
    }

    #[inline(always)]
    pub(super) fn listens_on(&self, address: Ipv6Addr) -> bool {
        if address.is_multicast() {
            self.groups.contains(wide_key(address))
        } else {
            self.has_ipv6(address)
        }
    }

    /// Whether `address` can be that of another host, which may still be `::`.
    #[inline(always)]
    pub(super) fn is_ipv6_peer(&self, address: Ipv6Addr) -> bool {
        let key = wide_key(address);
        !address.is_multicast() && key != wide_key(Ipv6Addr::LOCALHOST) && self.ipv6.lacks(key)
    }
}

/// As it lies in memory, so that no bytes need swapping.
#[inline(always)]
fn key(address: Ipv4Addr) -> u32 {
    u32::from_ne_bytes(address.octets())
}

#[inline(always)]
fn wide_key(address: Ipv6Addr) -> u128 {
    u128::from_ne_bytes(address.octets())
}
