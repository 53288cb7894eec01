//! What a host is made of.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
#[cfg(feature = "ip-frag")]
use std::time::Duration;

use super::outcome::{HostStats, NotSent};
#[cfg(feature = "ip-frag")]
use crate::ip_frag::Reassembler;
use crate::lcore::Clock;
use crate::net::address;
use crate::net::fragment::Ids;
use crate::net::interface::{Interface, InterfaceId};
use crate::net::neighbors::{Event, NeighborTable};
use crate::net::rate_limit::RateLimit;
use crate::{Mbuf, Mempool, PortId};

/// One lcore's part of a host. It answers ARP, neighbour solicitations and ping, finds the MAC
/// addresses of next hops, and sends ICMP errors. See the [module's example](crate::net).
///
/// Answers and errors go back to the MAC address that the packet came from. They need no route, and
/// do not fill the neighbour table.
///
/// Interfaces belong to one `Host`. To change an address on several lcores, change it on each.
#[derive(Debug)]
pub struct Host {
    pub(super) pool: Mempool,
    pub(super) clock: Clock,
    pub(super) neighbors: NeighborTable,
    pub(super) interfaces: BTreeMap<InterfaceId, Interface>,
    /// On how many interfaces each address is.
    pub(super) addresses: BTreeMap<IpAddr, usize>,
    /// Of how many addresses each is the subnet's broadcast address.
    pub(super) broadcasts: BTreeMap<Ipv4Addr, usize>,
    pub(super) is_router: bool,
    /// Own addresses and groups, for the next poll to announce.
    pub(super) announcements: VecDeque<(InterfaceId, IpAddr)>,
    pub(super) outgoing: VecDeque<(PortId, Mbuf)>,
    pub(super) undelivered: VecDeque<(InterfaceId, Mbuf)>,
    /// Empty between calls. It is kept for its capacity.
    pub(super) events: Vec<Event>,
    pub(super) error_limit: RateLimit,
    pub(super) too_big_limit: RateLimit,
    pub(super) ids: Ids,
    #[cfg(feature = "ip-frag")]
    pub(super) reassembler: Reassembler,
    pub(super) stats: HostStats,
}

impl Host {
    /// A host with no interface yet. The packets that it makes come from `pool`.
    #[allow(clippy::missing_panics_doc, reason = "the settings are constants")]
    pub fn new(pool: &Mempool, neighbors: &NeighborTable) -> Self {
        let clock = pool.eal().clock();
        let limit = RateLimit::new(clock, 1000, 50);
        Self {
            pool: pool.clone(),
            clock,
            neighbors: neighbors.clone(),
            interfaces: BTreeMap::new(),
            addresses: BTreeMap::new(),
            broadcasts: BTreeMap::new(),
            is_router: false,
            announcements: VecDeque::new(),
            outgoing: VecDeque::new(),
            undelivered: VecDeque::new(),
            events: Vec::new(),
            error_limit: limit.clone(),
            too_big_limit: limit,
            ids: Ids::new(),
            #[cfg(feature = "ip-frag")]
            reassembler: Reassembler::new(pool.eal(), 256, Duration::from_secs(30))
                .expect("the settings are valid"),
            stats: HostStats::default(),
        }
    }

    /// The table that it shares with the hosts of other lcores.
    #[inline]
    pub fn neighbors(&self) -> &NeighborTable {
        &self.neighbors
    }

    /// One of its interfaces.
    pub fn interface(&self, id: impl Into<InterfaceId>) -> Option<&Interface> {
        self.interfaces.get(&id.into())
    }

    /// All its interfaces, ordered by port and VLAN.
    pub fn interfaces(&self) -> impl Iterator<Item = &Interface> {
        self.interfaces.values()
    }

    /// Whether `address` is that of any of its interfaces.
    pub fn has_address(&self, address: IpAddr) -> bool {
        self.addresses.contains_key(&address)
    }

    /// Its counters.
    pub fn stats(&self) -> HostStats {
        self.stats
    }

    /// Takes the frames that are ready to be sent, each with its port. Those that you do not take
    /// from the iterator stay for the next call.
    #[inline]
    pub fn outgoing(&mut self) -> impl Iterator<Item = (PortId, Mbuf)> {
        std::iter::from_fn(|| self.outgoing.pop_front())
    }

    /// Takes the IP packets from [`Host::send`] whose next hop the last [`Host::poll`] gave up on.
    /// The next poll drops them. They may have been sent by another host with the same table.
    pub fn undelivered(&mut self) -> impl Iterator<Item = (InterfaceId, Mbuf)> {
        std::iter::from_fn(|| self.undelivered.pop_front())
    }

    pub(super) fn existing(&self, id: InterfaceId) -> Result<&Interface, NotSent> {
        self.interfaces.get(&id).ok_or(NotSent::NoInterface(id))
    }

    /// Whether a packet to `address` that came in on `interface` is ours.
    pub(super) fn is_local(&self, interface: &Interface, address: IpAddr) -> bool {
        match address::is_link_local(address) {
            true => interface.has_address(address),
            false => self.has_address(address),
        }
    }

    pub(super) fn is_broadcast(&self, address: IpAddr) -> bool {
        matches!(address, IpAddr::V4(it) if it.is_broadcast() || self.broadcasts.contains_key(&it))
    }

    pub(super) fn counted(&mut self, outcome: Result<(), NotSent>) -> Result<(), NotSent> {
        self.stats.not_sent += u64::from(outcome.is_err());
        outcome
    }
}
