use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{mem, thread};

use dpdk::mbuf::{ChecksumStatus, DynField, DynFlag};
use dpdk::{Burst, Mbuf, testing};

use crate::{assert_every_mbuf_is_home_once, assert_fails, burst_of, contents, small_pool};

#[test]
fn a_packet_is_one_pointer() {
    assert_eq!(size_of::<Option<Mbuf>>(), size_of::<*const u8>());
}

#[test]
fn added_bytes_are_zeros_and_never_an_earlier_packets() {
    let pool = small_pool(1);
    let mut packet = pool.alloc_from(&[0xee; 64]).unwrap();
    packet.prepend(Mbuf::DEFAULT_HEADROOM).unwrap().fill(0xee);
    drop(packet);
    let mut packet = pool.alloc().unwrap();
    packet.append(64).unwrap();
    packet.prepend(Mbuf::DEFAULT_HEADROOM).unwrap();
    assert_eq!(packet.data(), [0; 64 + Mbuf::DEFAULT_HEADROOM]);
}

#[test]
fn lengths_that_would_wrap_a_header_field_are_refused() {
    let mut packet = small_pool(1).alloc_from(b"four").unwrap();
    for count in [1 << 16, (1 << 32) + 1, usize::MAX] {
        assert_eq!(packet.append(count).unwrap_err().available, 60);
        assert!(packet.prepend(count).is_err() && packet.reset(count).is_err());
        assert!(packet.trim_front(count).is_err() && packet.trim_back(count).is_err());
        assert!(packet.read_at(count, &mut [0; 2]).is_err());
        packet.truncate(count);
    }
    assert_eq!(packet.data(), b"four");
}

#[test]
fn a_chain_stops_at_the_most_segments_that_its_header_can_count() {
    let pool = small_pool(65536);
    let mut longest = pool.alloc_from(&vec![1; 65535 * 64]).unwrap();
    assert_eq!(longest.segment_count(), 65535);
    assert!(longest.extend_chained(&[1], &pool).is_err());
    assert!(longest.chain(pool.alloc_from(&[1]).unwrap()).is_err());
    drop(longest);
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn threads_that_clone_one_shared_packet_free_it_once() {
    let pool = small_pool(4);
    let shared = pool.alloc_from(&[7; 200]).unwrap().into_shared();
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..5000).for_each(|_| assert_eq!(shared.clone().data()[0], 7)));
        }
    });
    assert_eq!((shared.owners(), pool.in_use()), (1, 4));
    drop(shared);
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn forgotten_clones_cannot_wrap_the_count() {
    let shared = small_pool(1).alloc().unwrap().into_shared();
    (1..65535).for_each(|_| mem::forget(shared.clone()));
    assert!(shared.try_clone().is_none());
    assert!(shared.try_into_unique().is_err());
}

#[test]
fn a_fresh_packet_has_no_metadata() {
    let packet = small_pool(1).alloc().unwrap();
    assert_eq!((packet.port(), packet.rss_hash()), (None, None));
    assert_eq!(packet.stripped_vlan(), None);
    assert_eq!(packet.packet_type().network(), None);
    assert_eq!(packet.ip_checksum_status(), ChecksumStatus::Unknown);
}

#[test]
fn dynamic_fields_are_apart_and_are_copied() {
    let (eal, pool) = (testing::eal(), small_pool(2));
    let time = DynField::<u64>::register(eal, "time").unwrap();
    let route = DynField::<[u8; 3]>::register(eal, "route").unwrap();
    let seen = DynFlag::register(eal, "seen").unwrap();
    let mut packet = pool.alloc_from(b"x").unwrap();
    time.set(&mut packet, u64::MAX);
    route.set(&mut packet, [1, 2, 3]);
    seen.set(&mut packet, true);

    let copy = packet.deep_copy(&pool).unwrap();
    let again = DynField::<u64>::register(eal, "time").unwrap();
    assert_eq!((again.get(&copy), route.get(&copy)), (u64::MAX, [1, 2, 3]));
    assert!(seen.get(&copy));
    drop((packet, copy));
    assert!(!seen.get(&pool.alloc().unwrap()));

    assert_fails(DynField::<u8>::register(eal, "time"), "another type");
    assert_fails(DynField::<[u64; 9]>::register(eal, "wide"), "no room");
    assert_fails(DynField::<[u8; 70000]>::register(eal, "vast"), "no room");
}

#[test]
fn a_burst_keeps_order_through_every_change() {
    let pool = small_pool(8);
    let mut burst: Burst<6> = burst_of((0..6).map(|n| pool.alloc_from(&[n]).unwrap()));
    assert!(burst.push(pool.alloc().unwrap()).is_err());
    burst.retain(|packet| packet.data() != [1] && packet.data() != [3]);
    assert_eq!(burst.pop_front().unwrap().data(), [0]);

    let mut pair = Burst::<2>::new();
    assert_eq!(pair.append(&mut burst), 2);
    assert_eq!(contents(&pair), [[2], [4]]);
    assert_eq!(burst.pop().unwrap().data(), [5]);
    assert!(burst.pop().is_none() && burst.pop_front().is_none());
    drop(pair);
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn a_panic_in_retain_loses_no_packet() {
    let pool = small_pool(6);
    let mut burst: Burst<6> = burst_of((0..6).map(|n| pool.alloc_from(&[n]).unwrap()));
    let keep = |packet: &mut Mbuf| [false, true, false, true][usize::from(packet.data()[0])];
    assert!(catch_unwind(AssertUnwindSafe(|| burst.retain(keep))).is_err());
    drop(burst);
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn a_forgotten_drain_leaks_and_frees_nothing_twice() {
    let pool = small_pool(4);
    let mut burst = Burst::<4>::new();
    pool.alloc_bulk(&mut burst).unwrap();
    let mut drain = burst.drain();
    drop(drain.next());
    mem::forget(drain);
    drop(burst);
    assert_eq!(pool.in_use(), 3);
}
