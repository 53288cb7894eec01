//! What each IP address is to a host: its own, one that it listens on, or one that it may answer.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::address_set::AddressSet;
use super::host::Host;
use super::sender_filter::SenderFilter;

pub(super) const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

/// The group on which neighbours ask for `address`.
#[inline]
pub(super) fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    const PREFIX: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0);
    // As they lie in memory, so that no bytes need swapping.
    let [prefix, address] = [PREFIX, address].map(|it| u128::from_le_bytes(it.octets()));
    (prefix | address & 0xff_ffff << 104).to_le_bytes().into()
}

/// As [`Ipv6Addr::is_multicast`], which makes the compiler keep the address in pieces.
#[inline(always)]
pub(super) fn is_group(address: Ipv6Addr) -> bool {
    u128::from_le_bytes(address.octets()) & 0xff == 0xff
}

/// The groups that `host` is in, some perhaps twice.
pub(super) fn groups(host: &Host) -> impl Iterator<Item = Ipv6Addr> {
    (host.ipv6().iter()).flat_map(|net| [ALL_NODES, solicited_node(net.addr())])
}

pub(super) struct Addresses {
    ipv4: AddressSet<u32>,
    subnet_broadcasts: AddressSet<u32>,
    ipv6: AddressSet<u128>,
    groups: AddressSet<u128>,
    bad_senders: SenderFilter,
}

impl Addresses {
    pub(super) fn of(host: &Host) -> Self {
        let ipv4 = || host.ipv4().iter().map(|net| net.addr());
        let ipv6 = || host.ipv6().iter().map(|net| net.addr());
        let mut bad_senders = SenderFilter::new();
        let nobody = [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST];
        (ipv4().chain(host.subnet_broadcasts()).chain(nobody))
            .for_each(|address| bad_senders.add(&address.octets()));
        (ipv6().chain([Ipv6Addr::UNSPECIFIED, Ipv6Addr::LOCALHOST]))
            .for_each(|address| bad_senders.add(&address.octets()));
        let starts_a_reserved_range =
            |&byte: &u8| is_reserved([byte; 4].into()) || Ipv6Addr::from([byte; 16]).is_multicast();
        ((0..=u8::MAX).filter(starts_a_reserved_range))
            .for_each(|byte| bad_senders.add_all_from(byte));
        Self {
            ipv4: AddressSet::new(ipv4().map(key)),
            subnet_broadcasts: AddressSet::new(host.subnet_broadcasts().map(key)),
            ipv6: AddressSet::new(ipv6().map(wide_key)),
            groups: AddressSet::new(groups(host).map(wide_key)),
            bad_senders,
        }
    }

    /// Whether a packet is from a peer to an address of ours. It misses a few that are.
    #[inline(always)]
    pub(super) fn is_surely_valid_ipv4(&self, source: &[u8], destination: Ipv4Addr) -> bool {
        self.ipv4.has_in_its_slot(key(destination)) && self.bad_senders.surely_lacks(source)
    }

    /// The same for IPv6.
    #[inline(always)]
    pub(super) fn is_surely_valid_ipv6(&self, source: &[u8], destination: Ipv6Addr) -> bool {
        self.ipv6.has_in_its_slot(wide_key(destination)) && self.bad_senders.surely_lacks(source)
    }

    #[inline(always)]
    pub(super) fn has_ipv4(&self, address: Ipv4Addr) -> bool {
        self.ipv4.contains(key(address))
    }

    /// Whether `address` can be that of another host.
    #[inline(always)]
    pub(super) fn is_ipv4_peer(&self, address: Ipv4Addr) -> bool {
        self.may_ask_by_arp(address)
            && !(address.is_unspecified() || self.subnet_broadcasts.contains(key(address)))
    }

    /// Whether `address` may ask by ARP. Unlike a peer's, it may be a probe's 0.0.0.0.
    #[inline(always)]
    pub(super) fn may_ask_by_arp(&self, address: Ipv4Addr) -> bool {
        !(is_reserved(address) || address.is_broadcast() || self.has_ipv4(address))
    }

    #[inline(always)]
    pub(super) fn has_ipv6(&self, address: Ipv6Addr) -> bool {
        self.ipv6.contains(wide_key(address))
    }

    #[inline(always)]
    pub(super) fn listens_on(&self, address: Ipv6Addr) -> bool {
        if is_group(address) {
            self.groups.contains(wide_key(address))
        } else {
            self.has_ipv6(address)
        }
    }

    /// Whether `address` can be that of another host, which may still be `::`.
    #[inline(always)]
    pub(super) fn is_ipv6_peer(&self, address: Ipv6Addr) -> bool {
        let is_loopback = wide_key(address) == wide_key(Ipv6Addr::LOCALHOST);
        !(is_group(address) || is_loopback || self.has_ipv6(address))
    }
}

#[inline(always)]
fn is_reserved(address: Ipv4Addr) -> bool {
    address.is_multicast() || address.is_loopback()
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
