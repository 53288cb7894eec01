//! Lets the hosts behind the first port share one IPv4 address on the second, for TCP, UDP and ping.
//! Each lcore polls a queue of both ports, and all share the tables.
//!
//! `nat -l 0-1 --no-huge -m 256 --vdev=net_af_packet0,iface=IN,qpairs=2
//! --vdev=net_af_packet1,iface=OUT,qpairs=2 -- 10.0.0.1 203.0.113.1 GATEWAY_MAC [MAPPINGS [SECONDS]]`
//!
//! The addresses are its own, inside and outside. A mapping ends after that many idle seconds, and
//! while all are in use new ones are refused. Fragments and ICMP errors are dropped.
#![forbid(unsafe_code)]

mod support;

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::process::ExitCode;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use dpdk::hash::SharedHashTable;
use dpdk::port::{Rss, RssHash};
use dpdk::rcu::{Rcu, Reader};
use dpdk::wire::{ArpOperation, FrameMut, IcmpType, Protocol};
use dpdk::{Burst, Eal, MacAddr, Mbuf, Mempool, PortConfig, RxQueue, TxQueue};
use support::{Outcome, Stop};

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
    macs: [MacAddr; 2],
    gateway: MacAddr,
    timeout: u32,
    /// By the endpoint as each side sees it.
    tables: [SharedHashTable<Endpoint, Arc<Mapping>>; 2],
    /// Locked to add or end a mapping, so that the tables agree.
    free_ports: Mutex<VecDeque<u16>>,
}

fn main() -> ExitCode {
    support::run(nat)
}

fn nat(eal: &Eal, arguments: &[String], stop: &Stop) -> Outcome {
    let ([inside, outside, gateway, limits @ ..], 3..=5) = (arguments, arguments.len()) else {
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
    let [first, second] = eal.ports()[..] else {
        return Err("two ports are needed".into());
    };
    let ports = [eal.open_port(first)?, eal.open_port(second)?];
    let most = ports
        .iter()
        .map(|it| it.info().max_rx_queues().min(it.info().max_tx_queues()));
    let queues = most.fold(eal.lcores().len() as u16, u16::min);
    let pool = Mempool::builder(8192 * usize::from(queues) - 1)
        .packed(true)
        .build(eal)?;
    let (mut macs, mut pairs) = ([MacAddr::BROADCAST; 2], Vec::new());
    for (port, mac) in ports.into_iter().zip(&mut macs) {
        let (mut config, hash) = (
            PortConfig::new(&pool).queues(queues),
            RssHash::IP & port.info().rss_hash(),
        );
        if queues > 1 && !hash.is_empty() {
            config = config.rss(Rss::new(hash));
        }
        let mut port = port.configure(&config)?.start()?;
        pairs.push(port.queue_pairs()?);
        *mac = port.mac()?;
    }
    let rcu = Rcu::new(eal)?;
    let table = || SharedHashTable::new(&rcu, capacity);
    let nat = Nat {
        addresses: [address(inside)?, address(outside)?],
        macs,
        gateway: gateway.parse()?,
        timeout: limit(1, 300, u32::MAX - 1)?,
        tables: [table()?, table()?],
        free_ports: Mutex::new(free_ports),
    };
    println!("Translating on {queues} lcores");

    let (nat, clock) = (&nat, eal.clock());
    let mut lanes = pairs
        .remove(0)
        .into_iter()
        .zip(pairs.remove(0))
        .map(<[_; 2]>::from);
    let own = lanes.next().ok_or("the ports have no queues")?;
    let _pinned = eal.pin_thread()?;
    eal.scope(|scope| {
        for (lcore, lane) in eal.workers().into_iter().zip(lanes) {
            let reader = rcu.reader()?;
            scope.launch(lcore, move || nat.poll(lane, reader, stop, || ()))?;
        }
        let mut due = clock.now();
        nat.poll(own, rcu.reader()?, stop, || {
            if clock.now() >= due {
                due = clock.after(Duration::from_secs(1));
                nat.expire();
            }
        });
        Ok(())
    })
}

impl Nat {
    fn poll(
        &self,
        mut lane: [(RxQueue, TxQueue); 2],
        mut reader: Reader,
        stop: &Stop,
        mut chore: impl FnMut(),
    ) {
        let (mut received, mut leaving) = (Burst::<32>::new(), [Burst::<64>::new(), Burst::new()]);
        while !stop.is_asked() {
            for side in [INSIDE, OUTSIDE] {
                lane[side].0.receive(&mut received);
                for mut packet in received.drain() {
                    if let Some(to) = self.handle(&reader, side, &mut packet) {
                        _ = leaving[to].push(packet);
                    }
                }
            }
            for ((_, tx), burst) in lane.iter_mut().zip(&mut leaving) {
                _ = tx.send(burst);
                burst.clear();
            }
            reader.report();
            chore();
        }
    }

    /// Rewrites a packet from one side, and gives the side that it leaves by.
    fn handle(&self, reader: &Reader, side: usize, packet: &mut Mbuf) -> Option<usize> {
        let mut frame = packet.parse_mut().ok()?;
        let (ethernet, mut to) = (*frame.ethernet(), side);
        let receiver = if let Some(arp) = frame.arp() {
            (arp.operation() == ArpOperation::REQUEST && arp.target_ip() == self.addresses[side])
                .then_some(())?;
            *arp = arp.reply(self.macs[side]);
            ethernet.source()
        } else {
            (ethernet.destination() == self.macs[side]).then_some(())?;
            to = 1 - side;
            self.translate(reader, side, &mut frame)?
        };
        frame.ethernet().set_source(self.macs[to]);
        frame.ethernet().set_destination(receiver);
        Some(to)
    }

    /// Gives the MAC address of the next hop.
    fn translate(&self, reader: &Reader, side: usize, frame: &mut FrameMut<'_>) -> Option<MacAddr> {
        let seen = frame.as_frame();
        let (ip, flow, sender) = (seen.ipv4()?, seen.five_tuple()?, seen.ethernet().source());
        (!ip.is_fragment() && seen.vlans().is_empty() && seen.verify_ip_checksum().is_ok())
            .then_some(())?;
        let (address, end, echo) = match side {
            INSIDE if self.addresses.contains(&ip.destination()) => return None,
            INSIDE => (ip.source(), flow.source(), IcmpType::ECHO_REQUEST),
            _ => (ip.destination(), flow.destination(), IcmpType::ECHO_REPLY),
        };
        let port = match ip.protocol() {
            Protocol::TCP | Protocol::UDP => end.port(),
            _ => seen.icmp().filter(|icmp| icmp.kind() == echo)?.echo_id(),
        };
        let key = (ip.protocol(), address, port);
        frame.take_hop().ok()?;
        let mapping = match self.tables[side].get(reader, &key) {
            None if side == INSIDE => self.add(reader, key, sender)?,
            found => found?,
        };
        // Written only when it changes, so that lcores can share its cache line.
        if mapping.idle_seconds.load(Relaxed) != 0 {
            mapping.idle_seconds.store(0, Relaxed);
        }
        let (port, receiver) = match side {
            INSIDE => frame
                .set_source(self.addresses[OUTSIDE])
                .map(|()| (mapping.public_port, self.gateway)),
            _ => frame
                .set_destination(mapping.private.1)
                .map(|()| (mapping.private.2, mapping.mac)),
        }
        .ok()?;
        match frame.icmp() {
            Some(icmp) => {
                icmp.set_parameter(u32::from(port) << 16 | u32::from(icmp.echo_sequence()))
            }
            None if side == INSIDE => frame.set_source_port(port).ok()?,
            None => frame.set_destination_port(port).ok()?,
        }
        Some(receiver)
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
