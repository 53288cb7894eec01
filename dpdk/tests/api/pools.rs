use std::ffi::CString;
use std::sync::Barrier;
use std::thread;

use dpdk::mempool::MempoolBuilder;
use dpdk::{Burst, Mempool, SocketId, testing};
use rstest::rstest;

use crate::{assert_every_mbuf_is_home_once, assert_fails};

fn exists(name: &str) -> bool {
    // Making and dropping a pool frees the retired ones that can be.
    drop(testing::pool(1));
    let name = CString::new(name).unwrap();
    // SAFETY: the EAL runs, and DPDK looks the name up under its own lock.
    !unsafe { dpdk::sys::rte_mempool_lookup(name.as_ptr()) }.is_null()
}

#[rstest]
#[case(Mempool::builder(1_000_000).packed(true), "does not fit in memory")]
#[case(Mempool::builder(0), "capacity cannot be 0")]
#[case(Mempool::builder(usize::MAX), "capacity cannot be")]
#[case(Mempool::builder(63).data_room(65535), "the range is 64 to 65407")]
#[case(Mempool::builder(63).cache_size(43), "the range is 0 to 42")]
#[case(Mempool::builder(4095).cache_size(513), "the range is 0 to 512")]
#[case(Mempool::builder(63).name("n".repeat(26)), "the limit is 25 bytes")]
#[case(Mempool::builder(63).socket(SocketId::new(999)), "no such node")]
#[case(
    Mempool::builder(100_000_000),
    "does not fit in memory: give the EAL more"
)]
fn bad_settings_are_named(#[case] pool: MempoolBuilder, #[case] words: &str) {
    assert_fails(pool.build(testing::eal()), words);
}

#[test]
fn a_packed_pool_has_whole_buffers_that_lie_close_and_apart() {
    let pool = Mempool::builder(63)
        .cache_size(0)
        .packed(true)
        .name("packed");
    let pool = pool.build(testing::eal()).unwrap();
    let filled = |byte| pool.alloc_from(&[byte; 2048]).unwrap();
    let packets: Vec<_> = (0..63).map(filled).collect();
    assert!(
        (0..)
            .zip(&packets)
            .all(|(byte, it)| it.data() == [byte; 2048])
    );
    let starts = packets.iter().map(|it| it.as_ptr().addr());
    assert!(starts.clone().max().unwrap() - starts.min().unwrap() < 63 * 3000);
    drop(packets);
    assert_every_mbuf_is_home_once(&pool);
    drop(pool);
    assert!(!exists("packed"));
}

#[test]
fn a_packed_pool_is_fit_for_devices() {
    const NON_IO: u32 = 0x40;
    let pool = Mempool::builder(63).packed(true).build(testing::eal());
    // SAFETY: the pool is live, and its flags no longer change.
    let flags = unsafe { (*pool.as_ref().unwrap().as_ptr()).flags };
    assert_eq!(flags & NON_IO, 0);
}

#[rstest]
fn the_node_after_the_last_is_named(#[values(false, true)] packed: bool) {
    let absent = SocketId::new(testing::eal().sockets().last().unwrap().get() + 1);
    let pool = Mempool::builder(8).packed(packed).socket(absent);
    let words = format!("the NUMA node cannot be {absent}: the machine has no such node");
    assert_fails(pool.build(testing::eal()), &words);
}

#[rstest]
fn threads_that_end_leave_no_mbuf_in_a_cache(#[values(false, true)] forgotten: bool) {
    let pool = Mempool::new(testing::eal(), 255).unwrap();
    let all_registered = Barrier::new(4);
    let allocate = || {
        let registered = testing::eal().register_thread().unwrap();
        drop(pool.alloc());
        all_registered.wait();
        if forgotten {
            std::mem::forget(registered);
        }
    };
    // Only `join` waits for a thread's destructors.
    thread::scope(|scope| {
        [(); 4]
            .map(|()| scope.spawn(allocate))
            .map(|it| it.join().unwrap())
    });
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn idle_workers_leave_no_mbuf_in_a_cache() {
    let (pool, workers) = (
        Mempool::new(testing::eal(), 255).unwrap(),
        testing::workers(),
    );
    testing::eal().scope(|scope| {
        for &worker in workers.iter() {
            scope.launch(worker, || drop(pool.alloc())).unwrap();
        }
    });
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn a_pool_stays_until_its_last_mbuf_is_home() {
    let pool = Mempool::builder(63).name("outlived");
    let packet = pool
        .clone()
        .build(testing::eal())
        .unwrap()
        .alloc_from(b"alive");
    assert!(exists("outlived"));
    assert_fails(pool.build(testing::eal()), "still has mbufs out");
    assert_eq!(packet.as_ref().unwrap().data(), b"alive");
    drop(packet);
    assert!(!exists("outlived"));
}

#[test]
fn a_forgotten_mbuf_keeps_its_pool_for_good() {
    let pool = Mempool::builder(3).name("forgotten");
    std::mem::forget(pool.build(testing::eal()).unwrap().alloc());
    assert!(exists("forgotten"));
}

#[test]
fn mbufs_in_a_running_lcores_cache_are_not_counted_as_home() {
    let pool = Mempool::builder(63).cache_size(8).name("cached");
    let pool = pool.build(testing::eal()).unwrap();
    let (step, borrowed) = (Barrier::new(2), pool.clone());
    let kept = thread::scope(|scope| {
        scope.spawn(|| {
            let _lcore = testing::eal().register_thread().unwrap();
            drop(borrowed.alloc());
            drop(borrowed);
            step.wait();
            step.wait();
        });
        step.wait();
        drop(pool);
        let kept = exists("cached");
        step.wait();
        kept
    });
    assert!(kept);
    assert!(!exists("cached"));
}

#[rstest]
fn allocation_is_all_or_nothing(#[values(0, 4)] cache_size: usize) {
    let _lcore = testing::eal().register_thread().unwrap();
    let pool = Mempool::builder(12).cache_size(cache_size);
    let pool = pool.build(testing::eal()).unwrap();
    let (mut first, mut second) = (Burst::<4>::new(), Burst::<9>::new());
    pool.alloc_bulk(&mut first).unwrap();
    assert!(pool.alloc_bulk(&mut second).is_err());
    assert!(pool.alloc_from(&[0; 9 * 2048]).is_err());
    assert_eq!((first.len(), second.len(), pool.in_use()), (4, 0, 4));
    drop(first);
    assert_eq!(pool.in_use(), 0);
}

/// The cached paths are Rust's own, so they are compared with DPDK's.
#[test]
fn a_used_mbuf_comes_back_as_dpdk_resets_it() {
    let header = |packet: &dpdk::Mbuf| {
        // SAFETY: the packet is live, and its header is initialised and has no padding.
        unsafe { packet.as_ptr().cast::<[u8; 80]>().read() }
    };
    let soil = |mut packet: dpdk::Mbuf| {
        packet.prepend(9).unwrap();
        let raw = packet.as_ptr().cast::<dpdk::sys::dpdk_rs_mbuf>();
        // SAFETY: the packet is ours, and these fields are only metadata.
        unsafe {
            ((*raw).port, (*raw).vlan_tci, (*raw).vlan_tci_outer) = (1, 2, 3);
            ((*raw).ol_flags, (*raw).packet_type, (*raw).tx_offload) = (4, 5, 6);
        }
    };
    let _lcore = testing::eal().register_thread().unwrap();
    let pool = Mempool::builder(63).cache_size(8);
    let pool = pool.build(testing::eal()).unwrap();

    let by_dpdk = pool.alloc().unwrap();
    let expected = header(&by_dpdk);
    soil(by_dpdk);
    let single = pool.alloc().unwrap();
    assert_eq!(header(&single), expected);
    soil(single);
    let mut bulk = Burst::<1>::new();
    pool.alloc_bulk(&mut bulk).unwrap();
    assert_eq!(header(&bulk[0]), expected);
}

#[test]
fn caches_fill_and_flush_without_losing_an_mbuf() {
    let _lcore = testing::eal().register_thread().unwrap();
    let pools = [8, 20].map(|cache_size| {
        let pool = Mempool::builder(100).cache_size(cache_size);
        pool.build(testing::eal()).unwrap()
    });
    for round in 0..300 {
        let mut burst = Burst::<40>::new();
        for index in 0..round % 33 {
            let pool = &pools[usize::from(round % 5 == 0 && index % 7 == 0)];
            burst.push(pool.alloc().unwrap()).unwrap();
        }
        pools[0].alloc_bulk(&mut burst).unwrap();
        burst.truncate(round % 41);
        burst.drain().take(round % 11).for_each(drop);
    }
    pools.iter().for_each(assert_every_mbuf_is_home_once);
}

#[test]
fn a_cache_of_odd_size_hands_out_no_mbuf_twice() {
    let _lcore = testing::eal().register_thread().unwrap();
    for size in [1, 3, 5, 7, 15] {
        let pool = Mempool::builder(63).cache_size(size);
        let pool = pool.build(testing::eal()).unwrap();
        // The first call frees the mbufs one by one, which flushes the cache many times.
        crate::assert_every_mbuf_is_home_once(&pool);
        crate::assert_every_mbuf_is_home_once(&pool);
    }
}
