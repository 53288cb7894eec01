//! ACLs, and tables that change while they are read. `tables.c` does the same work in C.

mod support;

use std::collections::HashMap;
use std::hint::black_box;
use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use dpdk::acl::{Acl, Rule};
use dpdk::hash::SharedHashTable;
use dpdk::lpm::{NextHop, Prefix, SharedLpm};
use dpdk::rcu::Rcu;
use dpdk::wire::{EtherType, Ethernet, Ipv4, Protocol, Udp};
use dpdk::{Eal, MacAddr, Mbuf, Mempool};
use support::{Done, Turn};

const BURST: usize = 32;
const PACKETS: u32 = 1024;
const KEYS: u32 = 4096;
const ADDRESSES: u32 = 1 << 20;
/// A writer makes this many changes, and sleeps for a millisecond.
const CHANGES: u32 = 16;

fn scattered(index: u32) -> u32 {
    index.wrapping_mul(2_654_435_761)
}

fn prefix(address: u32, depth: u32) -> Prefix<Ipv4Addr> {
    Prefix::new(address.into(), depth as u8).expect("at most 32")
}

fn acl(eal: &Eal, count: u32) -> support::Result<(Acl<u32>, Vec<Mbuf>)> {
    let port = |index: u32| (scattered(index) >> 17) as u16;
    let rule = |index| {
        let rule = Rule::new(index + 1).protocol(Protocol::UDP);
        let rule = rule.source(prefix(scattered(index), 16 + index % 3 * 8));
        let rule = rule.destination(prefix(scattered(!index), 24));
        rule.destination_ports(port(index)..=port(index) + (index % 4 * 50) as u16)
    };
    let (pool, mut packets) = (
        Mempool::builder(PACKETS as usize)
            .cache_size(0)
            .build(eal)?,
        Vec::new(),
    );
    for index in (0..PACKETS).map(|it| scattered(it) % count) {
        let mut packet = pool.alloc()?;
        packet.push_header(Udp::new(4000, port(index)))?;
        packet.push_header(Ipv4::new(
            scattered(index).into(),
            scattered(!index).into(),
            Protocol::UDP,
        ))?;
        packet.push_header(Ethernet::new(
            MacAddr::BROADCAST,
            MacAddr::BROADCAST,
            EtherType::IPV4,
        ))?;
        packets.push(packet);
    }
    Ok((Acl::new(eal, (0..count).map(rule))?, packets))
}

#[inline(never)]
fn classify((acl, packets): &(Acl<u32>, Vec<Mbuf>), turn: Turn) -> Done {
    let (mut values, mut next, mut sum) = ([None; BURST], 0, 0_u64);
    turn.repeat(|| {
        acl.classify_bulk(&packets[next..][..BURST], &mut values);
        next = (next + BURST) % PACKETS as usize;
        let number = |value: &Option<&u32>| u64::from(*value.unwrap_or(&0));
        sum = black_box(sum + values.iter().map(number).sum::<u64>());
        BURST
    })
}

fn beside_writer(change: impl Fn(u32) + Sync, read: impl FnOnce() -> Done) -> Done {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for round in (0..).take_while(|_| !done.load(Relaxed)) {
                (0..CHANGES).for_each(|it| change(KEYS + (round * CHANGES + it) % KEYS));
                thread::sleep(Duration::from_millis(1));
            }
        });
        let outcome = read();
        done.store(true, Relaxed);
        outcome
    })
}

type Flows = SharedHashTable<[u32; 4], u64>;

fn key(index: u32) -> [u32; 4] {
    [scattered(index), index, 0, 0]
}

fn flows(rcu: &Rcu) -> support::Result<Flows> {
    let table = SharedHashTable::builder(2 * KEYS as usize)
        .spare(2 * KEYS as usize)
        .build(rcu)?;
    for index in 0..KEYS {
        table.insert(key(index), u64::from(index))?;
    }
    Ok(table)
}

#[inline(never)]
fn shared_hash(rcu: &Rcu, table: &Flows, turn: Turn) -> support::Result<Done> {
    let (keys, mut reader, mut next, mut sum) =
        (Vec::from_iter((0..KEYS).map(key)), rcu.reader()?, 0, 0);
    let change = |index| {
        _ = table
            .insert(key(index), 0)
            .map(|_| table.remove(&key(index)))
    };
    Ok(beside_writer(change, || {
        turn.repeat(|| {
            let mut values = [None; BURST];
            table.get_bulk(&reader, &keys[next..][..BURST], &mut values);
            next = (next + BURST) % KEYS as usize;
            sum = black_box(values.iter().flatten().fold(sum, |sum, &value| sum + value));
            reader.report();
            BURST
        })
    }))
}

/// Mostly /24s, as on the Internet, with one in 256 longer.
fn routes(rcu: &Rcu, count: u32) -> support::Result<SharedLpm<Ipv4Addr>> {
    let routes = SharedLpm::builder(2 * count as usize)
        .groups(8192)
        .build(rcu)?;
    for index in 0..count {
        let depth = if index % 256 == 0 {
            28
        } else {
            24 - index % 4 / 3 * 2
        };
        routes.insert(prefix(scattered(index), depth), NextHop::from(index as u16))?;
    }
    Ok(routes)
}

#[inline(never)]
fn look_up(rcu: &Rcu, routes: &SharedLpm<Ipv4Addr>, addresses: &[Ipv4Addr], turn: Turn) -> Done {
    let (mut reader, mut hops, mut next, mut sum) =
        (rcu.reader().expect("the first"), [None; BURST], 0, 0);
    turn.repeat(|| {
        routes.lookup_bulk(&reader, &addresses[next..][..BURST], &mut hops);
        next = (next + BURST) & (addresses.len() - 1);
        let number = |hop: &Option<NextHop>| u64::from(hop.map_or(0, NextHop::get));
        sum = black_box(sum + hops.iter().map(number).sum::<u64>());
        reader.report();
        BURST
    })
}

fn main() -> support::Result {
    support::main(|eal| {
        let (rcu, mut acls, mut tables) = (Rcu::new(eal)?, HashMap::new(), HashMap::new());
        let flows = flows(&rcu)?;
        let addresses = Vec::from_iter((0..ADDRESSES).map(|it| Ipv4Addr::from(scattered(it))));
        support::serve(eal, |name, size, turn| {
            let count = size as u32;
            let routes = || routes(&rcu, count).unwrap();
            Some(match name {
                "acl" => classify(
                    acls.entry(size).or_insert_with(|| acl(eal, count).unwrap()),
                    turn,
                ),
                "shared-hash" => shared_hash(&rcu, &flows, turn).unwrap(),
                "shared-lpm" => {
                    let routes = &*tables.entry(size).or_insert_with(routes);
                    let change = |index| {
                        let route = prefix(scattered(index), 28);
                        _ = routes
                            .insert(route, NextHop::from(0))
                            .map(|_| routes.remove(route));
                    };
                    beside_writer(change, || {
                        look_up(&rcu, routes, &addresses[..KEYS as usize], turn)
                    })
                }
                "big-lpm" => look_up(
                    &rcu,
                    tables.entry(size).or_insert_with(routes),
                    &addresses,
                    turn,
                ),
                _ => return None,
            })
        })
    })
}
