//! Which link and next hop lead to an address.

use std::cmp::Reverse;
use std::net::IpAddr;

use crate::net::{Cidr, Interface, InterfaceId};

#[derive(Clone)]
pub(super) struct Routes {
    /// One for each subnet, the longest prefix first.
    subnets: Vec<(Cidr, InterfaceId)>,
    /// The preferred one first.
    gateways: Vec<(IpAddr, InterfaceId)>,
    addresses: Vec<(Cidr, InterfaceId)>,
}

impl Routes {
    pub(super) fn new(interfaces: &[Interface], gateways: &[IpAddr]) -> Self {
        let mut addresses = Vec::new();
        for interface in interfaces {
            addresses.extend(interface.addresses().iter().map(|it| (*it, interface.id())));
        }
        let mut subnets = addresses.clone();
        subnets.sort_by_key(|(it, _)| (Reverse(it.prefix_len()), it.subnet()));
        subnets.dedup_by_key(|(it, _)| it.subnet());
        let mut routes = Self {
            subnets,
            gateways: Vec::new(),
            addresses,
        };
        for &router in gateways.iter().rev() {
            let link = routes.link_of(router).or(routes.first_link(router));
            routes.gateways.extend(link.map(|it| (router, it)));
        }
        routes
    }

    fn link_of(&self, address: IpAddr) -> Option<InterfaceId> {
        let mut subnets = self.subnets.iter();
        Some(subnets.find(|it| it.0.subnet().contains(address))?.1)
    }

    /// The first link with an address of the same IP version as `like`.
    pub(super) fn first_link(&self, like: IpAddr) -> Option<InterfaceId> {
        let mut addresses = self.addresses.iter();
        Some((addresses.find(|it| it.0.address().is_ipv4() == like.is_ipv4()))?.1)
    }

    pub(super) fn is_broadcast(&self, address: IpAddr) -> bool {
        let IpAddr::V4(address) = address else {
            return false;
        };
        address.is_broadcast() || (self.subnets.iter()).any(|it| it.0.broadcast() == Some(address))
    }

    /// The link and the next hop. `source` may be unspecified.
    pub(super) fn find(&self, source: IpAddr, peer: IpAddr) -> Option<(InterfaceId, IpAddr)> {
        if let Some(link) = self.link_of(peer) {
            return Some((link, peer));
        }
        if peer.is_multicast() || matches!(peer, IpAddr::V4(it) if it.is_broadcast()) {
            return Some((self.link_of(source).or(self.first_link(peer))?, peer));
        }
        let mut gateways = self.gateways.iter();
        let &(router, link) = gateways.find(|it| it.0.is_ipv4() == peer.is_ipv4())?;
        Some((link, router))
    }
}
