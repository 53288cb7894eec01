//! The core of the API against the real DPDK, on the shared EAL.

mod callbacks;
#[cfg(feature = "capture-filter")]
mod capture;
mod errors;
mod flow_table;
mod hash;
mod lcores;
mod life_cycle;
mod lpm;
mod mbuf_model;
mod packets;
mod pools;
mod port_control;
mod ports;
mod queues;
mod rings;
mod small_calls;
#[cfg(feature = "smoltcp")]
mod smoltcp_device;
mod timers;

use std::collections::HashSet;
use std::fmt::Display;

use dpdk::{Burst, Mbuf, Mempool, testing};
use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2011),
        failure_persistence: None,
        ..Config::default()
    }
}

/// A pool whose small mbufs make chains of short packets.
fn small_pool(capacity: usize) -> Mempool {
    let pool = Mempool::builder(capacity).data_room(64).cache_size(0);
    pool.build(testing::eal()).unwrap()
}

fn burst_of<const N: usize>(packets: impl IntoIterator<Item = Mbuf>) -> Burst<N> {
    let mut burst = Burst::new();
    for packet in packets {
        burst.push(packet).unwrap();
    }
    burst
}

fn contents(packets: &[Mbuf]) -> Vec<Vec<u8>> {
    packets.iter().map(Mbuf::to_vec).collect()
}

/// A leak shows in the count. A double free can hide behind a leak, but not from the addresses.
/// The calling thread must be able to reach every mbuf: none is in another lcore's cache.
#[track_caller]
fn assert_every_mbuf_is_home_once(pool: &Mempool) {
    assert_eq!(pool.in_use(), 0, "mbufs are out");
    let taken: Vec<_> = std::iter::from_fn(|| pool.alloc().ok())
        .take(pool.capacity() + 1)
        .collect();
    let addresses: HashSet<_> = taken.iter().map(Mbuf::as_ptr).collect();
    assert_eq!(taken.len(), pool.capacity());
    assert_eq!(addresses.len(), taken.len(), "an mbuf was freed twice");
    assert!(
        taken
            .iter()
            .all(|it| it.is_empty() && it.segment_count() == 1)
    );
}

#[track_caller]
fn assert_fails<T>(result: Result<T, impl Display>, words: &str) {
    let Err(error) = result else {
        panic!("it worked, and should have failed with {words:?}");
    };
    assert!(error.to_string().contains(words), "{error}");
}
