//! A host that forwards.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use super::host::{Host, NotSent, Received, Recipient};
use super::index::Key;
use super::neighbors::{NeighborTable, Reader};
use super::packet::IpHeader;
use super::routes::{Hop, RouteTable};
use crate::lcore::Tsc;
use crate::lpm::Lpm;
use crate::wire::{EtherType, Ethernet, Ipv4, Ipv6};
use crate::{Burst, MacAddr, Mbuf, Mempool, PortId};

/// One lcore's part of an IPv4 and IPv6 router: a [`Host`] that forwards by a [`RouteTable`].
///
/// Most packets are rewritten where they lie, with no lock. The general path of [`Host::forward`]
/// takes the others: those on a VLAN, in a chain, with IPv4 options, or for an unknown neighbour.
/// It sends no redirects, and it does not check that a source address lies behind its interface.
///
/// ```
/// use dpdk::net::{Interface, NeighborTable, RouteTable, Router};
/// use dpdk::{Burst, PortId};
///
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let (port, mac) = (PortId::new(0), "02:00:00:00:00:01".parse()?);
/// let interface = Interface::new(port, mac).with_address("192.0.2.1/24".parse()?);
/// let routes = RouteTable::new(&eal, [interface], ["0.0.0.0/0,192.0.2.254".parse()?])?;
/// let mut router = Router::new(&pool, &NeighborTable::new(1000)?, &routes);
///
/// // One turn of an lcore's loop.
/// let (mut received, mut to_send, now) = (Burst::<32>::new(), Vec::new(), eal.clock().now());
/// router.forward(port, &mut received, now, |to, frame| to_send.push((to, frame)));
/// router.poll(now, |to, frame| to_send.push((to, frame)));
/// assert!(to_send[0].1.parse()?.arp().is_some(), "it announces its address");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Router {
    host: Host,
    neighbors: NeighborTable,
    routes: RouteTable,
    /// By port, the MAC address of its untagged interface.
    macs: Vec<Option<MacAddr>>,
}

impl Router {
    /// A router with the interfaces of `routes`. The packets that it makes come from `pool`.
    pub fn new(pool: &Mempool, neighbors: &NeighborTable, routes: &RouteTable) -> Self {
        let mut router = Self {
            host: Host::new(pool, neighbors),
            neighbors: neighbors.clone(),
            routes: routes.clone(),
            macs: Vec::new(),
        };
        router.host.set_router(true);
        router.set_routes(routes);
        router
    }

    /// Changes to another table, and to its interfaces.
    #[allow(
        clippy::missing_panics_doc,
        reason = "the table has made the same checks"
    )]
    pub fn set_routes(&mut self, routes: &RouteTable) {
        let all = routes.interfaces();
        for gone in self
            .routes
            .interfaces()
            .iter()
            .filter(|it| !all.contains(it))
        {
            self.host.remove_interface(gone.id());
        }
        self.macs.clear();
        for interface in all {
            if self.host.interface(interface.id()).is_none() {
                let added = self.host.add_interface(interface.clone());
                added.expect("the table has checked its interfaces");
            }
            if interface.id().vlan().is_none() {
                let port = usize::from(interface.id().port().get());
                self.macs.resize(self.macs.len().max(port + 1), None);
                self.macs[port] = Some(interface.mac());
            }
        }
        self.routes = routes.clone();
    }

    /// Its host, for the counters and the neighbours.
    pub fn host(&self) -> &Host {
        &self.host
    }

    /// See [`Host::set_error_rate`].
    pub fn set_error_rate(&mut self, per_second: u32, burst: u32) {
        self.host.set_error_rate(per_second, burst);
    }

    /// Empties a burst that `port` received, and calls `send` with each frame that is to leave.
    /// Packets for the router itself, other than ping, are [refused](Host::refuse).
    #[inline]
    pub fn forward<const N: usize>(
        &mut self,
        port: PortId,
        burst: &mut Burst<N>,
        now: Tsc,
        send: impl FnMut(PortId, Mbuf),
    ) {
        self.forward_or_deliver(port, burst, now, send, Some);
    }

    /// Like [`Router::forward`], and calls `deliver` with each packet that is for the router itself.
    /// If `deliver` gives the packet back, it is refused.
    #[inline]
    pub fn forward_or_deliver<const N: usize>(
        &mut self,
        port: PortId,
        burst: &mut Burst<N>,
        now: Tsc,
        mut send: impl FnMut(PortId, Mbuf),
        mut deliver: impl FnMut(Received) -> Option<Received>,
    ) {
        let (tables, own_mac) = (self.routes.tables(), self.macs.get(usize::from(port.get())));
        let fast = FastPath {
            own_mac: own_mac.copied().flatten().map_or(u64::MAX, mac_bits),
            v4: tables.v4.as_ref(),
            v6: tables.v6.as_ref(),
            hops: &tables.hops,
            neighbors: self.neighbors.reader(),
        };
        for mut packet in burst.drain() {
            if let Some(to) = fast.forward(&mut packet) {
                send(to, packet);
                continue;
            }
            general_path(
                &mut self.host,
                &self.routes,
                port,
                packet,
                now,
                &mut deliver,
            );
            // At once, so that the packets of a flow stay in order.
            self.host.outgoing().for_each(|(to, frame)| send(to, frame));
        }
    }

    /// Sends a packet of the router's own by its routes, as [`Host::send`] does. The frame leaves
    /// with the next [`Router::poll`].
    ///
    /// # Errors
    /// If the packet was dropped.
    pub fn send(&mut self, packet: Mbuf, now: Tsc) -> Result<(), NotSent> {
        let route = self.routes.lookup(IpHeader::read(&packet, 0)?.destination);
        let (interface, next_hop) = route.ok_or(NotSent::NoRoute)?;
        self.host.send(interface, next_hop, packet, now)
    }

    /// Runs [`Host::poll`], calls `send` with each frame that is to leave, and gives
    /// [`Host::poll_delay`]. Call it on every turn of the loop.
    #[inline]
    pub fn poll(&mut self, now: Tsc, mut send: impl FnMut(PortId, Mbuf)) -> Option<Duration> {
        self.host.poll(now);
        self.host.outgoing().for_each(|(to, frame)| send(to, frame));
        self.host.poll_delay(now)
    }
}

#[cold]
#[inline(never)]
fn general_path(
    host: &mut Host,
    routes: &RouteTable,
    port: PortId,
    packet: Mbuf,
    now: Tsc,
    deliver: &mut dyn FnMut(Received) -> Option<Received>,
) {
    let Some(received) = host.receive(port, packet, now) else {
        return;
    };
    if received.recipient == Recipient::Other {
        let ip = IpHeader::read(&received.packet, received.network_offset);
        let route = ip.ok().and_then(|it| routes.lookup(it.destination));
        // The host counts what it drops.
        _ = host.forward(received, route, now);
    } else if let Some(unwanted) = deliver(received) {
        host.refuse(&unwanted, now);
    }
}

#[inline(always)]
fn mac_bits(mac: MacAddr) -> u64 {
    let [a, b, c, d, e, f] = mac.octets();
    u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
}

/// Forwards the usual packet, and leaves any other as it is.
struct FastPath<'a> {
    /// [`mac_bits`] of the port's untagged interface, or bits that no address has.
    own_mac: u64,
    v4: Option<&'a Lpm<Ipv4Addr>>,
    v6: Option<&'a Lpm<Ipv6Addr>>,
    hops: &'a [Hop],
    neighbors: Reader<'a>,
}

impl FastPath<'_> {
    #[inline(always)]
    fn forward(&self, packet: &mut Mbuf) -> Option<PortId> {
        if packet.stripped_vlan().is_some() {
            return None;
        }
        let (ethernet, rest) = Ethernet::split_mut(packet.data_mut()).ok()?;
        let (hop, mac) = match ethernet.ether_type() {
            _ if mac_bits(ethernet.destination()) != self.own_mac => None,
            EtherType::IPV4 => self.forward_ipv4(rest),
            EtherType::IPV6 => self.forward_ipv6(rest),
            _ => None,
        }?;
        ethernet.set_destination(mac);
        ethernet.set_source(hop.own_mac);
        Some(hop.interface.port())
    }

    #[inline(always)]
    fn forward_ipv4(&self, bytes: &mut [u8]) -> Option<(&Hop, MacAddr)> {
        let len = bytes.len();
        (*bytes.first()? == 0x45).then_some(())?;
        let (ip, _) = Ipv4::split_verified_mut(bytes).ok()?;
        (is_ordinary_ipv4(ip.source()) && is_ordinary_ipv4(ip.destination())).then_some(())?;
        let hop = self.hops.get(self.v4?.lookup(ip.destination())?.index())?;
        let fits = Ipv4::LEN..=len.min(hop.fast_mtu.into());
        fits.contains(&ip.total_len().into()).then_some(())?;
        let next_hop = Ipv4Addr::from_bits(ip.destination().to_bits() & hop.keep | hop.add);
        let mac = self
            .neighbors
            .lookup(Key::new(hop.scope, next_hop.into()))?;
        ip.take_hop().map(|_| (hop, mac))
    }

    #[inline(always)]
    fn forward_ipv6(&self, bytes: &mut [u8]) -> Option<(&Hop, MacAddr)> {
        let len = bytes.len();
        let (ip, _) = Ipv6::split_mut(bytes).ok()?;
        (is_ordinary_ipv6(ip.source()) && is_ordinary_ipv6(ip.destination())).then_some(())?;
        let hop = self.hops.get(self.v6?.lookup(ip.destination())?.index())?;
        let fits = Ipv6::LEN + usize::from(ip.payload_len()) <= len.min(hop.fast_mtu.into());
        let next_hop = hop.gateway.unwrap_or(IpAddr::V6(ip.destination()));
        let mac = self
            .neighbors
            .lookup(fits.then(|| Key::new(hop.scope, next_hop))?)?;
        ip.take_hop().map(|_| (hop, mac))
    }
}

/// Whether an address is certainly one that routers forward to and from.
#[inline(always)]
fn is_ordinary_ipv4(address: Ipv4Addr) -> bool {
    const BY_FIRST_BYTE: [bool; 256] = {
        let (mut table, mut first) = ([false; 256], 1);
        while first < 224 {
            table[first] = first != 127 && first != 169;
            first += 1;
        }
        table
    };
    let [first, second, ..] = address.octets();
    BY_FIRST_BYTE[usize::from(first)] || first == 169 && second != 254
}

#[inline(always)]
fn is_ordinary_ipv6(address: Ipv6Addr) -> bool {
    (1..0xfe80).contains(&address.segments()[0])
}
