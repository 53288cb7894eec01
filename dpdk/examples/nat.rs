//! Lets the hosts behind the first port share one IPv4 address on the second, for TCP, UDP and ping.
//! Each lcore polls a queue of both ports, and all share the tables. Needs the `rcu` feature.
//!
//! `nat -l 0-1 --no-huge -m 256 --vdev=net_af_packet0,iface=IN,qpairs=2
//! --vdev=net_af_packet1,iface=OUT,qpairs=2 -- 10.0.0.1 203.0.113.1 GATEWAY_MAC [MAPPINGS [SECONDS]]`
//!
//! The addresses are its own, inside and outside. A mapping ends after that many idle seconds, and
//! while all are in use new ones are refused. ICMP errors pass both ways, so `traceroute` and path
//! MTU discovery work through it. Fragments from inside are dropped.
#![forbid(unsafe_code)]

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use dpdk::app::{App, Result, Worker};
use dpdk::hash::SharedHashTable;
use dpdk::lcore::Tsc;
use dpdk::net::{Host, IcmpError, IcmpErrorKind, Interface, NeighborTable, Received, Recipient};
use dpdk::rcu::{Rcu, Reader};
use dpdk::wire::{FrameMut, IcmpType, Protocol};
use dpdk::{Burst, Eal, MacAddr, PortId};

const INSIDE: usize = 0;
const OUTSIDE: usize = 1;
const FIRST_PORT: u16 = 1024;

/// A protocol, an address, and a port or a ping's id.
type Endpoint = (Protocol, Ipv4Addr, u16);

struct Mapping {
    private: Endpoint,
    mac: MacAddr,
    public_port: u16,
    idle_seconds: AtomicU32,
}

struct Nat {
    /// Its own, on each side.
    addresses: [Ipv4Addr; 2],
    ports: [PortId; 2],
    gateway: MacAddr,
    timeout: u32,
    /// By the endpoint as each side sees it.
    tables: [SharedHashTable<Endpoint, Arc<Mapping>>; 2],
    /// Locked to add or end a mapping, so that the tables agree.
    free_ports: Mutex<VecDeque<u16>>,
}

fn main() -> Result {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let ([inside, outside, gateway, limits @ ..], 3..=5) = (&arguments[..], arguments.len()) else {
        return Err("give INSIDE_IP OUTSIDE_IP GATEWAY_MAC [MAPPINGS [SECONDS]] after `--`".into());
    };
    let address = |it: &str| it.parse().map_err(|_| format!("`{it}` is no IPv4 address"));
    let limit = |index: usize, default, most| {
        let Some(text) = limits.get(index) else {
            return Ok(default);
        };
        let number = text.parse().ok().filter(|it| (1..=most).contains(it));
        number.ok_or(format!("`{text}` is not 1 to {most}"))
    };
    let free_ports = VecDeque::from_iter(FIRST_PORT..=u16::MAX);
    let capacity = limit(0, 16384, free_ports.len() as u32)? as usize;
    let app = App::builder()
        .spare_mbufs(256 * eal.lcores().len())
        .start(&eal)?;
    let [first, second] = app.ports() else {
        return Err("two ports are needed".into());
    };
    let rcu = Rcu::new(&eal)?;
    let table = || SharedHashTable::new(&rcu, capacity);
    let nat = Nat {
        addresses: [address(inside)?, address(outside)?],
        ports: [first.id(), second.id()],
        gateway: gateway.parse()?,
        timeout: limit(1, 300, u32::MAX - 1)?,
        tables: [table()?, table()?],
        free_ports: Mutex::new(free_ports),
    };
    let neighbors = NeighborTable::new(1024)?;
    let runner = app.runner().every(Duration::from_secs(1), || {
        nat.expire();
        Ok(())
    });
    let runner = runner.when_ready(|| println!("Translating on {} lcores", app.worker_count()));
    let totals = runner.run_workers(|worker| {
        let mut host = Host::new(worker.pool(), &neighbors);
        for (port, address) in app.ports().iter().zip(nat.addresses) {
            let interface = Interface::new(port.id(), port.mac()).with_mtu(port.mtu());
            host.add_interface(interface.with_address(IpAddr::from(address).into()))?;
        }
        nat.run(worker, host, rcu.reader()?);
        Ok(())
    })?;
    println!("{totals}");
    Ok(())
}

impl Nat {
    fn run(&self, worker: &mut Worker, mut host: Host, mut reader: Reader) {
        let mut burst = Burst::<32>::new();
        while worker.next_turn_reporting(&mut reader) {
            let now = worker.now();
            if let Some(port) = worker.receive(&mut burst) {
                for packet in burst.drain() {
                    // The host answers ARP and ping for our own addresses.
                    if let Some(received) = host.receive(port, packet, now) {
                        self.forward(&reader, &mut host, received, now);
                    }
                }
            }
            host.poll(now);
            host.outgoing()
                .for_each(|(port, frame)| worker.send(port, frame));
        }
    }

    fn forward(
        &self,
        reader: &Reader,
        host: &mut Host,
        mut received: Received,
        now: Tsc,
    ) -> Option<()> {
        let side = match (
            received.interface.port() == self.ports[INSIDE],
            received.recipient,
        ) {
            (true, Recipient::Other) => INSIDE,
            (false, Recipient::Local) => OUTSIDE,
            _ => return None,
        };
        let ip = *received
            .packet
            .parse()
            .ok()?
            .ipv4()
            .filter(|ip| !ip.is_fragment())?;
        let (to, mtu) = host
            .interface(self.ports[1 - side])
            .map(|it| (it.id(), it.mtu()))?;
        let error = match ip.ttl() {
            0 | 1 => Some(IcmpErrorKind::TimeExceeded),
            _ if ip.total_len() > mtu && ip.dont_fragment() => {
                Some(IcmpErrorKind::PacketTooBig { mtu })
            }
            _ => None,
        };
        if let Some(kind) = error {
            host.send_error(&received, kind, now);
            return None;
        }
        let mut frame = received.packet.parse_mut().ok()?;
        frame.take_hop().ok()?;
        let mapping = match IcmpError::parse(&frame.as_frame()) {
            Ok(error) => self.translate_error(reader, side, &mut frame, &error)?,
            Err(_) => self.translate(reader, side, &mut frame)?,
        };
        let receiver = match side {
            INSIDE => frame
                .set_source(self.addresses[OUTSIDE])
                .map(|()| self.gateway),
            _ => frame
                .set_destination(mapping.private.1)
                .map(|()| mapping.mac),
        };
        let receiver = receiver.ok()?;
        host.send_to_mac(to, receiver, received.into_ip_packet(), now)
            .ok()
    }

    /// Finds or makes a packet's mapping, and rewrites its port.
    fn translate<'a>(
        &'a self,
        reader: &'a Reader,
        side: usize,
        frame: &mut FrameMut<'_>,
    ) -> Option<&'a Mapping> {
        let seen = frame.as_frame();
        let (ip, flow, sender) = (seen.ipv4()?, seen.five_tuple()?, seen.ethernet().source());
        let (address, end, echo) = match side {
            INSIDE => (ip.source(), flow.source(), IcmpType::ECHO_REQUEST),
            _ => (ip.destination(), flow.destination(), IcmpType::ECHO_REPLY),
        };
        let port = match ip.protocol() {
            Protocol::TCP | Protocol::UDP => end.port(),
            _ => seen.icmp().filter(|icmp| icmp.kind() == echo)?.echo_id(),
        };
        let key = (ip.protocol(), address, port);
        let mapping = match self.tables[side].get(reader, &key) {
            None if side == INSIDE => self.add(reader, key, sender)?,
            found => found?,
        };
        // Written only when it changes, so that lcores can share its cache line.
        if mapping.idle_seconds.load(Relaxed) != 0 {
            mapping.idle_seconds.store(0, Relaxed);
        }
        let port = [mapping.public_port, mapping.private.2][side];
        match frame.icmp() {
            Some(icmp) => {
                icmp.set_parameter(u32::from(port) << 16 | u32::from(icmp.echo_sequence()))
            }
            None if side == INSIDE => frame.set_source_port(port).ok()?,
            None => frame.set_destination_port(port).ok()?,
        }
        Some(mapping)
    }

    /// Finds the mapping of the packet that an error quotes, which went the other way, and rewrites
    /// the quote. An error neither makes a mapping nor keeps one alive (RFC 5508).
    fn translate_error<'a>(
        &'a self,
        reader: &'a Reader,
        side: usize,
        frame: &mut FrameMut<'_>,
        error: &IcmpError,
    ) -> Option<&'a Mapping> {
        let flow = error.flow();
        let end = [flow.destination(), flow.source()][side];
        let IpAddr::V4(address) = end.ip() else {
            return None;
        };
        let key = (
            flow.protocol(),
            address,
            error.echo_id().unwrap_or(end.port()),
        );
        let mapping = self.tables[side].get(reader, &key)?;
        let (_, address, port) = [self.public(mapping), mapping.private][side];
        match side {
            INSIDE => IcmpError::set_quoted_destination(frame, (address, port)).ok()?,
            _ => IcmpError::set_quoted_source(frame, (address, port)).ok()?,
        }
        Some(mapping)
    }

    fn public(&self, mapping: &Mapping) -> Endpoint {
        (
            mapping.private.0,
            self.addresses[OUTSIDE],
            mapping.public_port,
        )
    }

    fn add<'a>(
        &'a self,
        reader: &'a Reader,
        private: Endpoint,
        mac: MacAddr,
    ) -> Option<&'a Arc<Mapping>> {
        let (mut free_ports, [inside, outside]) = (self.free_ports.lock().ok()?, &self.tables);
        // Another lcore may have been first.
        if inside.get(reader, &private).is_none() {
            let (public_port, idle_seconds) = (*free_ports.front()?, 0.into());
            let mapping = Arc::new(Mapping {
                private,
                mac,
                public_port,
                idle_seconds,
            });
            let public = self.public(&mapping);
            outside.insert(public, mapping.clone()).ok()?;
            match inside.insert(private, mapping) {
                Ok(_) => _ = free_ports.pop_front(),
                Err(_) => _ = outside.remove(&public),
            }
        }
        inside.get(reader, &private)
    }

    /// Called once a second.
    fn expire(&self) {
        let mut free_ports = self.free_ports.lock().expect("an lcore panicked");
        let before = free_ports.len();
        self.tables[INSIDE].retain(|_, mapping| {
            let is_fresh = mapping.idle_seconds.fetch_add(1, Relaxed) < self.timeout;
            if !is_fresh {
                self.tables[OUTSIDE].remove(&self.public(mapping));
                free_ports.push_back(mapping.public_port);
            }
            is_fresh
        });
        if free_ports.len() > before {
            println!(
                "{} expired, {} left",
                free_ports.len() - before,
                self.tables[INSIDE].len()
            );
        }
    }
}
