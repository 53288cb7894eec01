//! A stack's settings.

use std::net::IpAddr;
use std::time::Duration;

use ::smoltcp::wire::{ETHERNET_HEADER_LEN, IpAddress};

use super::steering::Spread;
use crate::net::{Cidr, Interface, InterfaceId, NeighborTable};
use crate::port::{RssHash, Started};
use crate::tokio::Backoff;
use crate::wire::Toeplitz;
use crate::{Error, MacAddr, Mempool, Port, QueueId, Result, TxQueue, VlanId};

/// Settings for [`Stack::new`](super::Stack::new).
///
/// ```
/// # let pool = dpdk::testing::pool(63);
/// let config = dpdk::tokio::net::StackConfig::new("02:00:00:00:00:01".parse()?, &pool)
///     .address([192, 0, 2, 2], 24)
///     .gateway([192, 0, 2, 1]);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct StackConfig {
    pub(super) mac: MacAddr,
    pub(super) pool: Mempool,
    addresses: Vec<(IpAddr, u8, Option<VlanId>)>,
    pub(super) gateways: Vec<IpAddr>,
    pub(super) buffer_size: usize,
    pub(super) backlog: usize,
    pub(super) timeout: Duration,
    pub(super) backoff: Backoff,
    pub(super) idle_after: Duration,
    pub(super) spread: Option<Spread>,
    neighbors: Option<NeighborTable>,
}

impl StackConfig {
    /// A stack that answers to `mac`, usually the port's, and sends mbufs from `pool`.
    pub fn new(mac: MacAddr, pool: &Mempool) -> Self {
        Self {
            mac,
            pool: pool.clone(),
            addresses: Vec::new(),
            gateways: Vec::new(),
            buffer_size: 65535,
            backlog: 4096,
            timeout: Duration::from_secs(180),
            backoff: Backoff::default(),
            idle_after: Duration::from_millis(10),
            spread: None,
            neighbors: None,
        }
    }

    /// Like [`StackConfig::new`], with the port's MAC address, and with its [RSS](StackConfig::rss)
    /// settings if its driver tells them.
    ///
    /// # Errors
    /// If the port's MAC address cannot be read.
    pub fn for_port(port: &Port<Started>, pool: &Mempool) -> Result<Self> {
        let config = Self::new(port.mac()?, pool);
        let rss = port
            .rss()
            .ok()
            .filter(|it| it.hash().intersects(RssHash::TCP));
        let hash = rss.and_then(|it| Toeplitz::new(it.key()?));
        Ok(match hash.zip(port.rss_table().ok()) {
            Some((hash, table)) => config.rss(hash, table),
            None => config,
        })
    }

    /// Says how the port spreads TCP over its queues: with this hash of the addresses and ports, and
    /// this redirection table. See [`Stack::with_queues`](super::Stack::with_queues).
    pub fn rss(mut self, hash: Toeplitz, table: Vec<QueueId>) -> Self {
        self.spread = Some(Spread { hash, table });
        self
    }

    /// Adds an address, with the length of its network's prefix. For IPv6, the port must receive
    /// multicast.
    pub fn address(mut self, address: impl Into<IpAddr>, prefix_len: u8) -> Self {
        self.addresses.push((address.into(), prefix_len, None));
        self
    }

    /// Like [`StackConfig::address`], for a network whose frames have this VLAN tag.
    pub fn vlan_address(
        mut self,
        vlan: VlanId,
        address: impl Into<IpAddr>,
        prefix_len: u8,
    ) -> Self {
        self.addresses
            .push((address.into(), prefix_len, Some(vlan)));
        self
    }

    /// Sets the router for other networks of its IP version.
    pub fn gateway(mut self, router: impl Into<IpAddr>) -> Self {
        self.gateways.push(router.into());
        self
    }

    /// The bytes that each socket buffers in each direction: 65535 by default. A connection moves at
    /// most this much in a round trip. An idle one has no buffers.
    pub fn buffer_size(mut self, bytes: usize) -> Self {
        self.buffer_size = bytes;
        self
    }

    /// How many connections a listener holds that are not yet accepted: 4096 on each queue by default. Further
    /// ones are ignored until there is room, as in the kernel.
    pub fn backlog(mut self, connections: usize) -> Self {
        self.backlog = connections;
        self
    }

    /// How long a peer may leave data or keep-alives unanswered, and a dropped stream may take to
    /// close: 3 minutes by default. A handshake gets 10 seconds at most.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// How the driver waits for packets.
    pub fn backoff(mut self, backoff: Backoff) -> Self {
        self.backoff = backoff;
        self
    }

    /// On a queue with no descriptor to sleep on, the driver keeps polling for this long after the
    /// last packet: 10 ms by default. Only then does it sleep, which delays the next packet by 1 ms
    /// or more.
    pub fn idle_after(mut self, silence: Duration) -> Self {
        self.idle_after = silence;
        self
    }

    /// Uses this table of neighbours, which may have static entries. By default a stack has one of
    /// its own, for 8192 neighbours. Only stacks on the same port may share a table.
    pub fn neighbors(mut self, table: &NeighborTable) -> Self {
        self.neighbors = Some(table.clone());
        self
    }

    pub(super) fn neighbor_table(&self) -> Result<NeighborTable> {
        // Packets for hosts that are not there must leave most of the pool to the others.
        let held = (self.pool.capacity() / 4).clamp(1, 4096);
        let builder = NeighborTable::builder(8192).held_packets((held / 2).max(held.min(64)), held);
        self.neighbors.clone().map_or_else(|| builder.build(), Ok)
    }

    pub(super) fn has_address(&self, address: IpAddr) -> bool {
        self.addresses.iter().any(|it| it.0 == address)
    }

    pub(super) fn mtu(&self, port_mtu: u16) -> usize {
        let room = self.pool.data_room().saturating_sub(ETHERNET_HEADER_LEN);
        room.min(port_mtu.into())
    }

    /// One for each VLAN, of settings that passed [`StackConfig::check`].
    pub(super) fn interfaces(&self, queue: &TxQueue) -> Vec<Interface> {
        let mut vlans = Vec::new();
        for &(_, _, vlan) in &self.addresses {
            if !vlans.contains(&vlan) {
                vlans.push(vlan);
            }
        }
        let interface = |vlan| {
            let own = self.addresses.iter().filter(|it| it.2 == vlan);
            Interface::new(InterfaceId::new(queue.port(), vlan), self.mac)
                .with_mtu(self.mtu(queue.mtu()) as u16)
                .with_addresses(own.filter_map(|&(address, len, _)| Cidr::new(address, len)))
        };
        vlans.into_iter().map(interface).collect()
    }

    pub(super) fn check(&self, port_mtu: u16) -> Result<()> {
        const DAY: Duration = Duration::from_secs(24 * 60 * 60);
        /// The least that IPv4 hosts must take, and so what TCP assumes.
        const LEAST_MTU: usize = 576;
        let mtu = self.mtu(port_mtu);
        if mtu < LEAST_MTU {
            let limit = format_args!("the port and the pool's mbufs must allow {LEAST_MTU}");
            return Err(Error::setting("a stack's MTU", mtu, limit));
        }
        if self.mac.is_multicast() {
            return Err(Error::setting(
                "a stack's MAC address",
                self.mac,
                "it must be unicast",
            ));
        }
        if self.addresses.is_empty() {
            let limit = "it must be at least 1";
            return Err(Error::setting("a stack's number of addresses", 0, limit));
        }
        for &(address, len, _) in &self.addresses {
            let bits = if address.is_ipv4() { 32 } else { 128 };
            if !IpAddress::from(address).is_unicast() || len > bits {
                let value = format_args!("{address}/{len}");
                let limit =
                    format_args!("it must be unicast, with a prefix of at most {bits} bits");
                return Err(Error::setting("a stack's address", value, limit));
            }
        }
        for &router in &self.gateways {
            let has_version = |&(own, ..): &(IpAddr, _, _)| own.is_ipv4() == router.is_ipv4();
            if !IpAddress::from(router).is_unicast() || !self.addresses.iter().any(has_version) {
                let limit = "it must be unicast, and of an IP version that the stack has";
                return Err(Error::setting("a stack's gateway", router, limit));
            }
        }
        if !(2048..=1 << 30).contains(&self.buffer_size) {
            let limit = "it must be 2 KiB to 1 GiB";
            return Err(Error::setting(
                "a socket's buffer size",
                self.buffer_size,
                limit,
            ));
        }
        if self.backlog == 0 {
            return Err(Error::setting(
                "a listener's backlog",
                0,
                "it must be at least 1",
            ));
        }
        if !(Duration::from_millis(100)..=DAY).contains(&self.timeout) {
            let value = format_args!("{:?}", self.timeout);
            return Err(Error::setting(
                "a stack's timeout",
                value,
                "it must be 100 ms to a day",
            ));
        }
        Ok(())
    }
}
