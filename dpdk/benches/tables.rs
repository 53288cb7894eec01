//! ACLs, route tables and flow tables. `tables.c` does the same work in C.

mod support;

use std::collections::HashMap;
use std::hint::black_box;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use dpdk::acl::{Acl, Rule};
use dpdk::hash::{FlowTable, SharedHashTable};
use dpdk::lcore::{Clock, Tsc};
use dpdk::lpm::{Address, Lpm, NextHop, Prefix, SharedLpm};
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

/// Unlike `scattered`, it has no stride that the processor could predict.
fn mixed(index: u32) -> u32 {
    scattered(scattered(index) ^ scattered(index) >> 15)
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
fn ipv4_route(index: u32) -> (Ipv4Addr, u8) {
    let depth = match index % 256 {
        0 => 28,
        _ => 24 - index % 4 / 3 * 2,
    };
    (scattered(index).into(), depth as u8)
}

/// Half are /48s. They lie in 16,384 /32s.
fn ipv6_route(index: u32) -> (Ipv6Addr, u8) {
    let provider = (0x2000 + mixed(index) % 1024) << 16 | mixed(index) >> 10 & 15;
    let bits = u128::from(provider) << 96 | u128::from(mixed(!index)) << 64;
    (bits.into(), [48, 48, 44, 40][index as usize % 4])
}

fn routes(rcu: &Rcu, count: u32) -> support::Result<SharedLpm<Ipv4Addr>> {
    let routes = SharedLpm::builder(2 * count as usize)
        .groups(8192)
        .build(rcu)?;
    for index in 0..count {
        let (address, depth) = ipv4_route(index);
        routes.insert(
            prefix(address.into(), depth.into()),
            NextHop::from(index as u16),
        )?;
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

/// A table, and addresses of its routes in random order.
struct Routes<A: Address> {
    table: Lpm<A>,
    addresses: Vec<A>,
    /// Each turn goes on from here, so that it does not find its entries in the cache.
    next: usize,
}

impl<A: Address> Routes<A> {
    fn new(eal: &Eal, count: u32, route: fn(u32) -> (A, u8)) -> support::Result<Self> {
        let settings = Lpm::builder(count as usize).groups(count as usize + 64);
        let mut table = settings.build(eal)?;
        for index in 0..count {
            let (address, depth) = route(index);
            let prefix = Prefix::new(address, depth).ok_or("too deep")?;
            table.insert(prefix, NextHop::from(index as u16))?;
        }
        let len = if count > KEYS { ADDRESSES } else { KEYS };
        let addresses = Vec::from_iter((0..len).map(|it| route(mixed(it) % count).0));
        Ok(Self {
            table,
            addresses,
            next: 0,
        })
    }

    #[inline(never)]
    fn look_up(&mut self, turn: Turn) -> Done {
        let (table, addresses) = (&self.table, self.addresses.as_slice());
        let (mut hops, mut next, mut sum) = ([None; BURST], self.next, 0);
        let done = turn.repeat(|| {
            table.lookup_bulk(&addresses[next..][..BURST], &mut hops);
            next = (next + BURST) & (addresses.len() - 1);
            let number = |hop: &Option<NextHop>| u64::from(hop.map_or(0, NextHop::get));
            sum = black_box(sum + hops.iter().map(number).sum::<u64>());
            BURST
        });
        self.next = next;
        done
    }
}

const FLOW_TIMEOUT: Duration = Duration::from_secs(10);
/// Time is simulated, since the program is paused between turns. This is 10 million packets a second.
const TIME_PER_BURST: Duration = Duration::from_nanos(3200);
/// A flow of one packet comes once in this many bursts, and expires.
const BURSTS_PER_SHORT_FLOW: u32 = 32;
/// Room for those.
const SHORT_FLOWS: u32 = 100_000;

fn flow_table(eal: &Eal, count: u32) -> support::Result<FlowTable<[u32; 4], u64>> {
    Ok(FlowTable::new(
        eal,
        (count + SHORT_FLOWS) as usize,
        FLOW_TIMEOUT,
    )?)
}

/// Long flows that are all in use, while short ones come and expire.
struct Traffic {
    table: FlowTable<[u32; 4], u64>,
    count: u32,
    bursts: u32,
    cycles_per_burst: u64,
}

impl Traffic {
    /// The flows begin evenly over one timeout, so that expiry has as much to do as it has later.
    fn new(eal: &Eal, count: u32) -> support::Result<Self> {
        let mut traffic = Self {
            table: flow_table(eal, count)?,
            count,
            bursts: 0,
            cycles_per_burst: eal.clock().cycles_in(TIME_PER_BURST),
        };
        let (bursts, mut added) = (FLOW_TIMEOUT.div_duration_f64(TIME_PER_BURST) as u64, 0);
        for burst in 1..=bursts {
            let now = traffic.next_burst();
            while u64::from(added) * bursts < burst * u64::from(count) {
                traffic.table.insert(now, key(added), 0)?;
                added += 1;
            }
        }
        // They have been in use all along.
        let now = traffic.next_burst();
        (0..count).for_each(|index| _ = traffic.table.get_mut(now, &key(index)));
        Ok(traffic)
    }

    #[inline(always)]
    fn next_burst(&mut self) -> Tsc {
        self.bursts += 1;
        let now = Tsc::from_cycles(u64::from(self.bursts) * self.cycles_per_burst);
        if self.bursts.is_multiple_of(BURSTS_PER_SHORT_FLOW) {
            (self.table.insert(now, key(!self.bursts), 0)).expect("room for short flows");
        }
        self.table
            .expire(now, |key, _| assert!(key[1] >= self.count));
        now
    }

    #[inline(never)]
    fn look_up(&mut self, turn: Turn) -> Done {
        turn.repeat(|| {
            let now = self.next_burst();
            let keys = burst_of_keys(self.bursts, self.count);
            self.table
                .update_bulk(now, &keys, |_, packets| *packets.expect("a long flow") += 1);
            BURST
        })
    }
}

#[inline(always)]
fn burst_of_keys(burst: u32, count: u32) -> [[u32; 4]; BURST] {
    std::array::from_fn(|it| {
        let random = mixed(burst.wrapping_mul(BURST as u32) + it as u32);
        key(((u64::from(random) * u64::from(count)) >> 32) as u32)
    })
}

/// The longest step in a table's life: a burst of inserts, a burst of look-ups, or a call to
/// `expire` when all flows are due at once. Each step counts with its least time in three lives,
/// which leaves out the kernel's interruptions.
fn longest_step(eal: &Eal, count: u32) -> support::Result<Duration> {
    #[inline(always)]
    fn timed(clock: Clock, times: &mut Vec<Duration>, step: impl FnOnce()) {
        let start = clock.now();
        step();
        times.push(clock.elapsed(start));
    }

    let (clock, mut table, mut lives) = (eal.clock(), flow_table(eal, count)?, Vec::new());
    let bursts = 0..count / BURST as u32;
    for _ in 0..3 {
        let (now, mut times) = (clock.now(), Vec::new());
        for burst in bursts.clone() {
            let keys = (burst * BURST as u32..).take(BURST).map(key);
            let insert = |key| _ = table.insert(now, key, 0).expect("room");
            timed(clock, &mut times, || keys.for_each(insert));
        }
        for keys in bursts.clone().map(|burst| burst_of_keys(burst, count)) {
            let add_one =
                |_, packets: Option<&mut u64>| packets.into_iter().for_each(|it| *it += 1);
            timed(clock, &mut times, || table.update_bulk(now, &keys, add_one));
        }
        let end = now + 2 * FLOW_TIMEOUT;
        while !table.is_empty() {
            timed(clock, &mut times, || _ = table.expire(end, |_, _| ()));
        }
        lives.push(times);
    }
    let least = |step| {
        lives
            .iter()
            .filter_map(|times| times.get(step))
            .min()
            .copied()
    };
    Ok((0..).map_while(least).max().ok_or("no step")?)
}

fn main() -> support::Result {
    support::main(|eal| {
        let (rcu, mut acls, mut tables) = (Rcu::new(eal)?, HashMap::new(), HashMap::new());
        let (mut ipv4, mut ipv6) = (HashMap::new(), HashMap::new());
        let (flows, mut traffic, mut step) = (flows(&rcu)?, None, None);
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
                "lpm4" => (ipv4.entry(size))
                    .or_insert_with(|| Routes::new(eal, count, ipv4_route).unwrap())
                    .look_up(turn),
                "lpm6" => (ipv6.entry(size))
                    .or_insert_with(|| Routes::new(eal, count, ipv6_route).unwrap())
                    .look_up(turn),
                "flows" => {
                    (traffic.get_or_insert_with(|| Traffic::new(eal, count).unwrap())).look_up(turn)
                }
                "flow-step" => Done {
                    items: BURST,
                    time: *step.get_or_insert_with(|| longest_step(eal, count).unwrap()),
                },
                _ => return None,
            })
        })
    })
}
