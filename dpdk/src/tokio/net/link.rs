//! The IP layer of one queue: a [`Host`], joined to the transmit queue.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use ::smoltcp::time::Instant;

use super::config::StackConfig;
use super::routes::Routes;
use crate::lcore::{Clock, Tsc};
use crate::net::{Host, IcmpErrorKind, NeighborState, NeighborTable, NotSent, Received};
use crate::port::{OffloadRequest, TxOffloads};
use crate::wire::{FiveTuple, Ipv4, Ipv6, Protocol, Udp};
use crate::{Burst, Mbuf, Mempool, Result, TxQueue, checksum::Sum};

/// Frames for each call to the driver, which on a NIC is a write across the bus.
const BATCH: usize = 32;
/// How many frames may wait for a full queue. Only answers, which cannot be put off, get so far.
const MOST_WAITING: usize = 256;

pub(super) struct Link {
    host: Host,
    routes: Routes,
    mtu: usize,
    pool: Mempool,
    /// So that there is an mbuf once [`Link::has_room`] has said so.
    spare: Option<Mbuf>,
    last_id: u16,

    queue: TxQueue,
    offloads_checksums: bool,
    burst: Burst<BATCH>,
    waiting: VecDeque<Mbuf>,
    /// Packets that were given to the host since the last flush.
    unflushed: usize,
    is_active: bool,

    clock: Clock,
    cycles: Tsc,
    started: ::tokio::time::Instant,
}

/// A host for [`Link::new`]. It is made first, since that can fail.
pub(super) fn host(config: &StackConfig, queue: &TxQueue, table: &NeighborTable) -> Result<Host> {
    let mut host = Host::new(&config.pool, table);
    for interface in config.interfaces(queue) {
        host.add_interface(interface)?;
    }
    Ok(host)
}

impl Link {
    pub(super) fn new(queue: TxQueue, host: Host, config: &StackConfig, seed: u16) -> Self {
        let clock = config.pool.eal().clock();
        let checksums = TxOffloads::TCP_CHECKSUM | TxOffloads::UDP_CHECKSUM;
        Self {
            routes: Routes::new(&config.interfaces(&queue), &config.gateways),
            host,
            mtu: config.mtu(queue.mtu()),
            pool: config.pool.clone(),
            spare: None,
            last_id: seed,
            offloads_checksums: queue.offloads().contains(checksums),
            queue,
            burst: Burst::new(),
            waiting: VecDeque::new(),
            unflushed: 0,
            is_active: false,
            cycles: clock.now(),
            clock,
            started: ::tokio::time::Instant::now(),
        }
    }

    pub(super) fn into_queue(mut self) -> TxQueue {
        self.flush();
        self.queue
    }

    /// Reads the clocks. TCP goes by tokio's, so that a test can pause it.
    pub(super) fn now(&mut self) -> Instant {
        self.cycles = self.clock.now();
        Instant::ZERO + self.started.elapsed().into()
    }

    pub(super) fn mtu(&self) -> usize {
        self.mtu
    }

    /// The MTU of the path to the source of `flow`.
    pub(super) fn path_mtu(&self, flow: &FiveTuple) -> usize {
        let peer = flow.source().ip();
        let route = self.routes.find(flow.destination().ip(), peer);
        let mtu = route.and_then(|(link, _)| self.host.path_mtu(link, peer, self.cycles));
        mtu.map_or(self.mtu, usize::from)
    }

    /// Gives the frame back unless it was ARP, a ping, a fragment or the like.
    pub(super) fn receive(&mut self, frame: Mbuf) -> Option<Received> {
        self.host.receive(self.queue.port(), frame, self.cycles)
    }

    pub(super) fn refuse(&mut self, packet: &Received, kind: IcmpErrorKind) {
        self.host.send_error(packet, kind, self.cycles);
    }

    /// Runs the host's timers. It gives the IP packets whose next hop has not answered.
    pub(super) fn poll(&mut self) -> Vec<Mbuf> {
        self.host.poll(self.cycles);
        self.host.undelivered().map(|it| it.1).collect()
    }

    pub(super) fn poll_delay(&self) -> Duration {
        self.host.poll_delay(self.cycles).unwrap_or(Duration::MAX)
    }

    /// Whether packets are waiting for a neighbour's MAC address.
    pub(super) fn is_resolving(&self) -> bool {
        let mut neighbors = self.host.neighbors().entries().into_iter();
        neighbors.any(|it| it.state == NeighborState::Incomplete)
    }

    pub(super) fn join(&mut self, group: IpAddr) {
        for link in Vec::from_iter(self.host.interfaces().map(|it| it.id())) {
            // The link exists, and the caller has checked the group.
            let _ = self.host.join_group(link, group);
        }
        self.unflushed += 1;
    }

    pub(super) fn leave(&mut self, group: IpAddr) {
        for link in Vec::from_iter(self.host.interfaces().map(|it| it.id())) {
            self.host.leave_group(link, group);
        }
    }

    pub(super) fn is_broadcast(&self, address: IpAddr) -> bool {
        self.routes.is_broadcast(address)
    }

    /// The address to reach `peer` from.
    pub(super) fn source_for(&self, peer: SocketAddr) -> io::Result<IpAddr> {
        let refuse = |kind, why| io::Error::new(kind, format!("cannot reach {peer}: {why}"));
        let address = peer.ip();
        if address.is_unspecified() || peer.port() == 0 {
            return Err(refuse(
                ErrorKind::InvalidInput,
                "its address or port is zero",
            ));
        }
        if address.is_loopback() || self.host.has_address(address) {
            return Err(refuse(
                ErrorKind::HostUnreachable,
                "the stack has no loopback",
            ));
        }
        let route = self.routes.find(Ipv4Addr::UNSPECIFIED.into(), address);
        let source = route.and_then(|(link, _)| self.host.interface(link)?.source_for(address));
        source.ok_or_else(|| {
            let why = match self.routes.first_link(address) {
                Some(_) => "it is on another network, and the stack has no gateway",
                None => "the stack has no address of that IP version",
            };
            refuse(ErrorKind::NetworkUnreachable, why)
        })
    }

    /// Whether one more packet can be sent without being dropped here.
    pub(super) fn has_room(&mut self) -> bool {
        if self.spare.is_none() {
            self.spare = self.pool.alloc().ok();
        }
        self.spare.is_some() && (self.burst.is_empty() || self.flush())
    }

    /// Sends a TCP segment of `len` bytes, which `write` fills in, or drops it.
    pub(super) fn send_segment(
        &mut self,
        ends: (IpAddr, IpAddr),
        len: usize,
        write: impl FnOnce(&mut [u8]),
    ) {
        const CHECKSUM_AT: usize = 16;
        let Some(mut packet) = self.spare.take().or_else(|| self.pool.alloc().ok()) else {
            return;
        };
        if let Ok(bytes) = packet.append(len) {
            write(bytes);
            if !self.offloads_checksums {
                let sum = pseudo_header(ends, Protocol::TCP, len) + Sum::of(bytes);
                bytes[CHECKSUM_AT..][..2].copy_from_slice(&sum.checksum().to_be_bytes());
            }
            let _ = self.send(ends, Protocol::TCP, packet);
        }
    }

    /// `from` may have an unspecified address.
    pub(super) fn send_datagram(
        &mut self,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) -> io::Result<()> {
        let usual = self.source_for(to)?;
        let source = Some(from.ip()).filter(|it| !it.is_unspecified());
        let ends = (source.unwrap_or(usual), to.ip());
        let (len, room) = (payload.len(), usize::from(u16::MAX) - Udp::LEN);
        let most = if to.is_ipv4() { room - Ipv4::LEN } else { room };
        if len > most {
            let why = format!("cannot send {len} bytes: a datagram has room for {most}");
            return Err(io::Error::new(ErrorKind::InvalidInput, why));
        }
        // The whole datagram and its fragments exist at the same time.
        if len > self.mtu && 2 * len.div_ceil(self.mtu) + 2 > self.pool.capacity() {
            let why = format!("cannot send {len} bytes: the pool is too small for the fragments");
            return Err(io::Error::new(ErrorKind::InvalidInput, why));
        }
        self.cycles = self.clock.now();
        let packet = self.has_room().then(|| self.spare.take()).flatten();
        let mut packet = packet.ok_or(ErrorKind::WouldBlock)?;
        (packet.extend_chained(payload, &self.pool)).map_err(|_| ErrorKind::WouldBlock)?;
        let header = packet.push_header(Udp::new(from.port(), to.port()));
        let header = header.map_err(io::Error::other)?;
        // A device cannot sum what is cut into fragments, and short datagrams never are.
        if !self.offloads_checksums || len > 512 {
            let sum = pseudo_header(ends, Protocol::UDP, Udp::LEN + len);
            let checksum = (sum + Sum::of(header.as_bytes()) + Sum::of(payload)).checksum();
            header.set_checksum(if checksum == 0 { !0 } else { checksum });
        }
        match self.send(ends, Protocol::UDP, packet) {
            Ok(()) => Ok(()),
            Err(NotSent::PoolEmpty(_)) => Err(ErrorKind::WouldBlock.into()),
            Err(why) => Err(io::Error::other(format!("cannot send to {to}: {why}"))),
        }
    }

    fn send(
        &mut self,
        (from, to): (IpAddr, IpAddr),
        protocol: Protocol,
        mut packet: Mbuf,
    ) -> Result<(), NotSent> {
        let (link, next_hop) = self.routes.find(from, to).ok_or(NotSent::NoRoute)?;
        match (from, to) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let mut header = Ipv4::new(from, to, protocol);
                header.set_dont_fragment(protocol == Protocol::TCP);
                self.last_id = self.last_id.wrapping_add(1);
                header.set_id(self.last_id);
                if to.is_multicast() {
                    header.set_ttl(1);
                }
                packet.push_header(header)?;
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let mut header = Ipv6::new(from, to, protocol);
                if to.is_multicast() {
                    header.set_hop_limit(1);
                }
                packet.push_header(header)?;
            }
            _ => return Err(NotSent::NoRoute),
        }
        self.host.send(link, next_hop, packet, self.cycles)?;
        self.is_active = true;
        self.unflushed += 1;
        if self.unflushed >= BATCH {
            self.flush();
        }
        Ok(())
    }

    pub(super) fn needs_flush(&self) -> bool {
        self.unflushed > 0 || self.is_active
    }

    /// Whether a socket has sent anything since the last call.
    pub(super) fn take_activity(&mut self) -> bool {
        std::mem::take(&mut self.is_active)
    }

    /// Says whether the queue has taken every frame.
    pub(super) fn flush(&mut self) -> bool {
        self.unflushed = 0;
        loop {
            while !self.burst.is_full() {
                let next = self.waiting.pop_front();
                let Some(frame) = next.or_else(|| Some(self.host.outgoing().next()?.1)) else {
                    break;
                };
                let _ = self.burst.push(frame);
            }
            if self.burst.is_empty() {
                return true;
            }
            let sent = match self.offloads_checksums {
                true => self.queue.send_offloaded(&mut self.burst, checksum_request),
                false => self.queue.send(&mut self.burst),
            };
            match sent {
                Ok(0) => break,
                Ok(_) => {}
                Err(_) => drop(self.burst.pop_front()),
            }
        }
        self.waiting.extend(self.host.outgoing().map(|it| it.1));
        self.waiting.truncate(MOST_WAITING);
        false
    }
}

fn checksum_request(frame: &Mbuf) -> OffloadRequest {
    match frame.parse() {
        Ok(it) if !it.is_fragment() && (it.tcp().is_some() || it.udp().is_some()) => {
            OffloadRequest::new().transport_checksum()
        }
        _ => OffloadRequest::new(),
    }
}

fn pseudo_header((from, to): (IpAddr, IpAddr), protocol: Protocol, len: usize) -> Sum {
    let of = |address| match address {
        IpAddr::V4(it) => Sum::of(&it.octets()),
        IpAddr::V6(it) => Sum::of(&it.octets()),
    };
    of(from) + of(to) + Sum::of_word(protocol.get().into()) + Sum::of_word(len as u16)
}
