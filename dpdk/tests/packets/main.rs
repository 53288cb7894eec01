//! Headers, checksums, sharing, and cutting and joining packets, on the shared EAL.

mod buffers;
mod checksums;
mod custom_headers;
#[cfg(feature = "ip-frag")]
mod fragments;
mod frames;
mod ip_packets;
#[cfg(all(feature = "gro", feature = "gso"))]
mod offloads;
mod parsing;
mod sending;
mod sharing;
mod small_things;
mod tunnels;

use dpdk::{Mempool, testing};
use test_support::parser_checks;

/// Runs `test` with a pool, all of whose mbufs must then be home, each once.
fn with_pool(capacity: usize, data_room: usize, test: impl FnOnce(&Mempool)) {
    let pool = Mempool::builder(capacity).data_room(data_room);
    let pool = pool.cache_size(0).build(testing::eal()).unwrap();
    test(&pool);
    assert_eq!(pool.in_use(), 0, "mbufs are out");
    let all = Vec::from_iter(std::iter::from_fn(|| pool.alloc().ok()));
    let addresses = std::collections::HashSet::<_>::from_iter(all.iter().map(|it| it.as_ptr()));
    assert_eq!((all.len(), addresses.len()), (capacity, capacity));
    assert!(all.iter().all(|it| it.segment_count() == 1));
}
