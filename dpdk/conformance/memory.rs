//! The run's pools, and the means to use up them or DPDK's heap.

use std::collections::VecDeque;

use dpdk::ring::{self, Ends, Single};
use dpdk::{Eal, Mbuf, Mempool, SharedMbuf};

use crate::fault::{Check, Fault, require};

/// The names by which a call chooses another pool than the usual one.
pub const ODD_POOLS: &str = "few narrow uneven wide";

/// With hugepages the heap grows on demand, and the rest of the machine's are not ours to take.
const MOST_BALLAST: usize = 512 << 20;

pub struct Memory {
    pools: Vec<Mempool>,
    hoard: Vec<Mbuf>,
    /// Packets that a driver may share, each with the bytes that it should have.
    watched: VecDeque<(SharedMbuf, Vec<u8>)>,
    /// Each ring holds its own place in the list.
    ballast: Vec<Ends<usize, Single, Single>>,
    eal: Eal,
}

impl Memory {
    pub fn new(eal: &Eal) -> dpdk::Result<Self> {
        let pools = [
            ("usual", 4095, 2048),
            ("few", 63, 2048),
            ("narrow", 1023, 200),
            ("uneven", 2047, 1531),
            ("wide", 255, 20000),
            ("far", 2047, 2048),
        ];
        let pools = pools.into_iter().map(|(name, capacity, room)| {
            let builder = Mempool::builder(capacity).name(name).data_room(room);
            builder.packed(name != "usual").build(eal)
        });
        Ok(Self {
            pools: pools.collect::<Result<_, _>>()?,
            hoard: Vec::new(),
            watched: VecDeque::new(),
            ballast: Vec::new(),
            eal: eal.clone(),
        })
    }

    pub fn pool(&self, name: Option<&str>) -> &Mempool {
        let name = name.unwrap_or("usual");
        self.pools
            .iter()
            .find(|pool| pool.name() == name)
            .expect(name)
    }

    pub fn pool_of(&self, packet: &Mbuf) -> Option<&Mempool> {
        self.pools.iter().find(|pool| packet.is_from(pool))
    }

    pub fn hoard(&mut self, pool: &Mempool, spare: usize) {
        let count = pool.available().saturating_sub(spare);
        self.hoard
            .extend((0..count).map_while(|_| pool.alloc().ok()));
    }

    pub fn is_hoarding(&self) -> bool {
        !self.hoard.is_empty()
    }

    pub fn release_hoard(&mut self) {
        self.hoard.clear();
    }

    /// Keeps an owner of a shared packet for a while, since a device may take its time.
    pub fn watch(&mut self, packet: SharedMbuf, bytes: &[u8]) -> Check {
        self.stop_watching(3)?;
        self.watched.push_back((packet, bytes.to_vec()));
        Ok(())
    }

    pub fn stop_watching(&mut self, but_for: usize) -> Check {
        let count = self.watched.len().saturating_sub(but_for);
        for (packet, bytes) in self.watched.drain(..count) {
            let is_same = packet.len() == bytes.len() && packet.to_vec() == bytes;
            require!(
                is_same,
                "shared packet written",
                "{packet:?} had {} bytes",
                bytes.len()
            );
        }
        Ok(())
    }

    pub fn is_heap_full(&self) -> bool {
        !self.ballast.is_empty()
    }

    /// Takes all of the heap but one block of about `spare` bytes.
    pub fn fill_heap(&mut self, spare: usize) {
        let ring =
            |bytes: usize| ring::spsc(&self.eal, (bytes / size_of::<usize>()).max(2) - 1).ok();
        let _spared = (spare > 0).then(|| ring(spare));
        let mut taken = 0;
        for bytes in (4..=24).rev().map(|shift| 1 << shift) {
            while taken < MOST_BALLAST
                && let Some((mut producer, consumer)) = ring(bytes)
            {
                producer
                    .enqueue(self.ballast.len())
                    .expect("a new ring has room");
                self.ballast.push((producer, consumer));
                taken += bytes;
            }
        }
    }

    pub fn free_heap(&mut self) -> Check {
        for (place, (_, mut consumer)) in self.ballast.drain(..).enumerate() {
            let held = consumer.dequeue();
            require!(
                held == Some(place),
                "memory overwritten",
                "a ring that was given {place} holds {held:?}"
            );
        }
        Ok(())
    }

    /// Checks that each mbuf is home, and only once. Gives how many are not, up to `excused`.
    pub fn audit(&self, excused: usize) -> Result<usize, Fault> {
        let mut missing = 0;
        for pool in &self.pools {
            let (name, capacity) = (pool.name(), pool.capacity());
            // Not `available`, which hides a surplus.
            let home: Vec<_> = (0..=capacity).map_while(|_| pool.alloc().ok()).collect();
            let mut places: Vec<_> = home.iter().map(|mbuf| mbuf.as_ptr().addr()).collect();
            places.sort_unstable();
            places.dedup();
            let twice = home.len() - places.len();
            require!(
                twice == 0,
                "mbuf freed twice",
                "{twice} in the pool `{name}`"
            );
            require!(
                home.len() <= capacity,
                "mbuf freed twice",
                "the pool `{name}` has grown"
            );
            let chained = home
                .iter()
                .filter(|mbuf| mbuf.segments().nth(1).is_some())
                .count();
            require!(
                chained == 0,
                "mbuf freed while chained",
                "{chained} in the pool `{name}`"
            );
            let out = capacity - home.len();
            missing += out;
            require!(
                missing <= excused,
                "mbufs lost",
                "{out} of the pool `{name}`"
            );
        }
        Ok(missing)
    }
}
