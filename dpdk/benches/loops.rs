//! The Rust side of `ci/bench`: the same loops as `loops.c`, through the safe API.

#![forbid(unsafe_code)]

mod support;

use std::hint::black_box;
use std::net::Ipv4Addr;

use dpdk::checksum::Sum;
use dpdk::hash::HashTable;
use dpdk::lpm::{Lpm, NextHop, Prefix};
use dpdk::port::TxOffloads;
use dpdk::ring::{self, Ends, Mode};
use dpdk::{Burst, Eal, Mbuf, Mempool, PortConfig, QueueId, RxQueue, TxQueue, Vdev};

use support::{Done, Turn};

const BURST: usize = 32;
const TABLE_KEYS: usize = 4096;
const FRAME_LEN: usize = 64;

type Queues = (RxQueue, TxQueue);

fn start_port(vdev: Vdev, pool: &Mempool, offloads: TxOffloads) -> dpdk::Result<Queues> {
    let config = PortConfig::new(pool).tx_offloads(offloads);
    let port = pool.eal().attach(&vdev)?;
    port.configure(&config)?.start()?.queue_pair(QueueId::FIRST)
}

/// A loopback port, with the packets that go round it.
fn primed_loopback(pool: &Mempool, offloads: TxOffloads) -> dpdk::Result<Queues> {
    let (rx, mut tx) = start_port(Vdev::loopback(), pool, offloads)?;
    let mut packets = Burst::<{ 2 * BURST }>::new();
    pool.alloc_bulk(&mut packets)?;
    for packet in &mut packets {
        packet.append(FRAME_LEN)?;
    }
    tx.send(&mut packets)?;
    Ok((rx, tx))
}

/// C's `unlikely`.
#[cold]
#[inline(always)]
fn rarely() {}

#[inline(always)]
fn swap_in(frame: &mut [u8]) {
    let Some(macs) = frame.first_chunk_mut::<12>() else {
        return rarely();
    };
    let word = |at| u64::from_le_bytes(*macs[at..].first_chunk().unwrap());
    let (destination, source) = (word(0), word(4) >> 16);
    macs[4..].copy_from_slice(&(destination << 16).to_le_bytes());
    macs[..6].copy_from_slice(&source.to_le_bytes()[..6]);
}

#[inline(never)]
fn swap_macs<const N: usize>((rx, tx): &mut Queues, turn: Turn) -> Done {
    turn.repeat(|| {
        let mut burst = Burst::<N>::new();
        rx.receive(&mut burst);
        // Four are found before any is written, so that the pointer chases overlap.
        let (fours, rest) = burst.as_chunks_mut::<4>();
        for four in fours {
            four.each_mut()
                .map(Mbuf::data_mut)
                .into_iter()
                .for_each(swap_in);
        }
        rest.iter_mut().map(Mbuf::data_mut).for_each(swap_in);
        tx.send(&mut burst).unwrap_or(0)
    })
}

fn swap(queues: &mut Queues, size: usize, turn: Turn) -> Done {
    match size {
        1 => swap_macs::<1>(queues, turn),
        8 => swap_macs::<8>(queues, turn),
        _ => swap_macs::<BURST>(queues, turn),
    }
}

#[inline(never)]
fn alloc_single(pool: &Mempool, turn: Turn) -> Done {
    turn.repeat(|| {
        black_box(pool.alloc().unwrap());
        1
    })
}

#[inline(never)]
fn alloc_bulk(pool: &Mempool, turn: Turn) -> Done {
    turn.repeat(|| {
        let mut burst = Burst::<BURST>::new();
        pool.alloc_bulk(&mut burst).unwrap();
        black_box(&mut burst);
        BURST
    })
}

#[inline(never)]
fn ring_bursts<M: Mode>(
    (producer, consumer): &mut Ends<Mbuf, M, M>,
    pool: &Mempool,
    turn: Turn,
) -> Done {
    let mut burst = Burst::<BURST>::new();
    pool.alloc_bulk(&mut burst).unwrap();
    turn.repeat(|| {
        producer.enqueue_burst(&mut burst);
        black_box(&mut burst);
        consumer.dequeue_burst(&mut burst)
    })
}

/// Spread over all 32 bits.
fn scattered(index: u32) -> u32 {
    index.wrapping_mul(2_654_435_761)
}

struct Tables {
    keys: Vec<[u32; 4]>,
    flows: HashTable<[u32; 4], u64>,
    addresses: Vec<Ipv4Addr>,
    routes: Lpm<Ipv4Addr>,
}

impl Tables {
    fn new(eal: &Eal) -> support::Result<Self> {
        let indices = 0..TABLE_KEYS as u32;
        let mut tables = Self {
            keys: indices
                .clone()
                .map(|it| [scattered(it), it, 0, 0])
                .collect(),
            flows: HashTable::new(eal, 2 * TABLE_KEYS)?,
            addresses: indices.map(|it| scattered(it).into()).collect(),
            routes: Lpm::builder(TABLE_KEYS).groups(1024).build(eal)?,
        };
        for index in 0..TABLE_KEYS {
            tables.flows.insert(tables.keys[index], index as u64)?;
            let prefix = Prefix::new(
                tables.addresses[index],
                if index % 8 == 0 { 28 } else { 24 },
            );
            tables
                .routes
                .insert(prefix.ok_or("too deep")?, NextHop::from(index as u16))?;
        }
        Ok(tables)
    }

    #[inline(never)]
    fn hash_look_up(&self, turn: Turn) -> Done {
        let (mut values, mut next, mut sum) = ([None; BURST], 0, 0);
        turn.repeat(|| {
            self.flows
                .get_bulk(&self.keys[next..][..BURST], &mut values);
            next = (next + BURST) % TABLE_KEYS;
            sum = black_box(values.iter().flatten().fold(sum, |sum, &value| sum + value));
            BURST
        })
    }

    #[inline(never)]
    fn lpm_look_up(&self, turn: Turn) -> Done {
        let (mut hops, mut next, mut sum) = ([None; BURST], 0, 0);
        turn.repeat(|| {
            self.routes
                .lookup_bulk(&self.addresses[next..][..BURST], &mut hops);
            next = (next + BURST) % TABLE_KEYS;
            let number = |hop: &Option<NextHop>| u64::from(hop.map_or(0, NextHop::get));
            sum = black_box(sum + hops.iter().map(number).sum::<u64>());
            BURST
        })
    }
}

#[inline(never)]
fn checksum(len: usize, turn: Turn) -> Done {
    #[repr(align(64))]
    struct Buffer([u8; 9216]);
    let buffer = Buffer(std::array::from_fn(|index| index as u8));
    // Where an ICMP message starts in a frame.
    let bytes = &buffer.0[34..][..len];
    turn.repeat(|| {
        black_box(Sum::of(black_box(bytes)).fold());
        len
    })
}

fn main() -> support::Result {
    support::main(run)
}

fn run(eal: &Eal) -> support::Result {
    let pool = Mempool::builder(8191).packed(true).build(eal)?;
    // This driver takes chains, and when told so its queues have nothing to check.
    let mut ring = primed_loopback(&pool, TxOffloads::MULTI_SEGS)?;
    let mut checked_null = start_port(Vdev::null(), &pool, TxOffloads::empty())?;
    let mut checked_ring = primed_loopback(&pool, TxOffloads::empty())?;
    let (mut single, mut multi) = (ring::spsc(eal, 1023)?, ring::mpmc(eal, 1023)?);
    let tables = Tables::new(eal)?;

    support::serve(eal, |name, size, turn| {
        Some(match name {
            "swap-ring" => swap(&mut ring, size, turn),
            "checked-null" => swap(&mut checked_null, size, turn),
            "checked-ring" => swap(&mut checked_ring, size, turn),
            "alloc" if size == 1 => alloc_single(&pool, turn),
            "alloc" => alloc_bulk(&pool, turn),
            "ring-single" => ring_bursts(&mut single, &pool, turn),
            "ring-multi" => ring_bursts(&mut multi, &pool, turn),
            "hash" => tables.hash_look_up(turn),
            "lpm" => tables.lpm_look_up(turn),
            "checksum" => checksum(size, turn),
            _ => return None,
        })
    })
}
