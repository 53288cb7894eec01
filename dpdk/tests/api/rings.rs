//! Rings, against `VecDeque` and across threads.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;

use dpdk::ring::{self, Consumer, Mode, Multi, Producer, Single};
use dpdk::{Burst, Mbuf, SocketId, sys, testing};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::{assert_every_mbuf_is_home_once, assert_fails, burst_of, seeded, small_pool};

#[derive(Debug, Clone, Copy)]
enum Step {
    Put,
    Take,
    PutMany(usize),
    TakeMany(usize),
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        Just(Step::Put),
        Just(Step::Take),
        (0..24_usize).prop_map(Step::PutMany),
        (0..24_usize).prop_map(Step::TakeMany),
    ]
}

/// Makes a new ring look as if nearly 2^32 items had passed through it.
fn age(ring: *mut sys::rte_ring) {
    for offset in [sys::DPDK_RS_RING_PROD_OFFSET, sys::DPDK_RS_RING_CONS_OFFSET] {
        // SAFETY: each end starts with its head and tail, and nothing is using the ring.
        unsafe { *ring.byte_add(offset).cast() = [u32::MAX - 50; 2] };
    }
}

fn follow_model<T, P: Mode, C: Mode>(capacity: usize, steps: &[Step], make: impl Fn(u32) -> T)
where
    T: Clone + PartialEq + Debug,
{
    let ends = ring::builder(capacity).build::<T, P, C>(testing::eal());
    let (mut producer, mut consumer) = ends.unwrap();
    age(producer.as_ptr());
    let (mut model, mut fresh) = (VecDeque::new(), (0..).map(make));
    for &step in steps {
        let room = capacity - model.len();
        match step {
            Step::Put => {
                let item = fresh.next().unwrap();
                let refused = producer.enqueue(item.clone()).err();
                assert_eq!(refused, (room == 0).then(|| item.clone()));
                model.extend((room > 0).then_some(item));
            }
            Step::Take => assert_eq!(consumer.dequeue(), model.pop_front()),
            Step::PutMany(count) => {
                let mut items: Vec<_> = fresh.by_ref().take(count).collect();
                let mut left = items.clone();
                model.extend(left.drain(..count.min(room)));
                assert_eq!(producer.enqueue_from(&mut items), count.min(room));
                assert_eq!(items, left);
            }
            Step::TakeMany(most) => {
                let mut items = vec![fresh.next().unwrap()];
                let mut expected = items.clone();
                expected.extend(model.drain(..most.min(model.len())));
                assert_eq!(consumer.dequeue_into(&mut items, most), expected.len() - 1);
                assert_eq!(items, expected);
            }
        }
        assert_eq!((producer.len(), consumer.len()), (model.len(), model.len()));
        assert_eq!(producer.is_full(), model.len() == capacity);
    }
}

#[derive(Debug, Clone, PartialEq)]
#[repr(align(256))]
struct Aligned(u32);

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn a_ring_behaves_as_a_deque(capacity in 1..40_usize, steps in vec(step(), 0..80)) {
        let alive = Rc::new(());
        follow_model::<_, Single, Single>(capacity, &steps, |n| (n.to_string(), alive.clone()));
        follow_model::<_, Multi, Multi>(capacity, &steps, |n| (n, alive.clone()));
        follow_model::<_, Multi, Single>(capacity, &steps, |n| [n as u8; 3]);
        follow_model::<_, Single, Multi>(capacity, &steps, Aligned);
        follow_model::<_, Single, Single>(capacity, &steps, |_| ());
        prop_assert_eq!(Rc::strong_count(&alive), 1);
    }
}

const PACKETS_EACH: u32 = 3000;

/// Each packet has its producer's number and a serial number.
fn carry_packets<P: Mode, C: Mode>(
    producers: Vec<Producer<Mbuf, P>>,
    consumers: Vec<Consumer<Mbuf, C>>,
) {
    age(producers[0].as_ptr());
    let (pool, sources) = (&small_pool(127), producers.len() as u32);
    let produce = |source: u32, mut producer: Producer<Mbuf, P>| {
        let mut serials = 0..PACKETS_EACH;
        let mut burst = Burst::<7>::new();
        while !(serials.is_empty() && burst.is_empty()) {
            for serial in serials.by_ref().take(7 - burst.len()) {
                let label = (source * PACKETS_EACH + serial).to_be_bytes();
                burst.push(pool.alloc_from(&label).unwrap()).unwrap();
            }
            if producer.enqueue_burst(&mut burst) == 0 {
                thread::park_timeout(std::time::Duration::from_micros(20));
            }
        }
    };
    let consume = |mut consumer: Consumer<Mbuf, C>| {
        let (mut labels, mut burst) = (Vec::new(), Burst::<5>::new());
        while !(consumer.is_abandoned() && consumer.is_empty()) {
            if consumer.dequeue_burst(&mut burst) == 0 {
                thread::park_timeout(std::time::Duration::from_micros(20));
            }
            let label = |packet: Mbuf| u32::from_be_bytes(packet.data().try_into().unwrap());
            labels.extend(burst.drain().map(label));
        }
        for source in 0..sources {
            let own = labels.iter().filter(|&it| it / PACKETS_EACH == source);
            assert!(own.is_sorted(), "a producer's packets changed order");
        }
        labels
    };
    let mut all: Vec<_> = thread::scope(|scope| {
        for (source, producer) in (0..).zip(producers) {
            scope.spawn(move || produce(source, producer));
        }
        let start = |consumer| scope.spawn(move || consume(consumer));
        let threads: Vec<_> = consumers.into_iter().map(start).collect();
        let labels = threads.into_iter().flat_map(|it| it.join().unwrap());
        labels.collect()
    });
    all.sort_unstable();
    assert!(all.into_iter().eq(0..sources * PACKETS_EACH));
    assert_every_mbuf_is_home_once(pool);
}

#[test]
fn threads_get_each_packet_once_and_in_order() {
    let eal = testing::eal();
    let (producer, consumer) = ring::spsc(eal, 50).unwrap();
    carry_packets(vec![producer], vec![consumer]);
    let (producer, consumer) = ring::mpsc(eal, 50).unwrap();
    carry_packets(vec![producer; 3], vec![consumer]);
    let (producer, consumer) = ring::spmc(eal, 50).unwrap();
    carry_packets(vec![producer], vec![consumer; 3]);
    let (producer, consumer) = ring::mpmc(eal, 50).unwrap();
    carry_packets(vec![producer; 3], vec![consumer; 3]);
}

#[test]
fn dpdks_own_functions_share_the_ring() {
    let (mut producer, mut consumer) = ring::mpsc::<usize>(testing::eal(), 5).unwrap();
    let ring = producer.as_ptr();
    for round in 0..9 {
        let (sent, mut taken) = ([round, round + 10, round + 20], [0_usize; 4]);
        producer.enqueue_from(&mut sent.to_vec());
        // SAFETY: the items are the size of pointers, the arrays hold the counts, and no other
        // thread has the ring.
        let counts = unsafe {
            let added = sys::dpdk_rs_ring_enqueue_burst(ring, sent.as_ptr().cast(), 3);
            let removed = sys::dpdk_rs_ring_dequeue_burst(ring, taken.as_mut_ptr().cast(), 4);
            (added, removed)
        };
        assert_eq!(counts, (2, 4));
        assert_eq!(taken, [sent[0], sent[1], sent[2], sent[0]]);
        assert_eq!(consumer.dequeue(), Some(sent[1]));
    }
}

#[test]
fn the_last_end_frees_the_packets() {
    let pool = small_pool(15);
    let (mut producer, consumer) = ring::mpsc(testing::eal(), 9).unwrap();
    let mut burst = burst_of::<16>((0..12).map(|_| pool.alloc().unwrap()));
    assert_eq!(producer.enqueue_burst(&mut burst), 9);
    let second = producer.clone();
    drop((burst, producer));
    assert!(!consumer.is_abandoned() && !second.is_abandoned());
    drop(consumer);
    assert!(second.is_abandoned());
    assert_eq!(pool.in_use(), 9);
    drop(second);
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn an_item_that_panics_on_drop_does_not_leak_the_rest() {
    struct Item<'a>(&'a AtomicU32);
    impl Drop for Item<'_> {
        fn drop(&mut self) {
            assert_ne!(self.0.fetch_add(1, Ordering::Relaxed), 1, "on purpose");
        }
    }
    let drops = AtomicU32::new(0);
    let mut ends = ring::spsc(testing::eal(), 8).unwrap();
    ends.0
        .enqueue_from(&mut (0..5).map(|_| Item(&drops)).collect());
    assert!(panic::catch_unwind(AssertUnwindSafe(|| drop(ends))).is_err());
    assert_eq!(drops.into_inner(), 5);
}

#[test]
fn impossible_rings_are_refused() {
    let eal = testing::eal();
    for capacity in [0, 1 << 30, usize::MAX] {
        assert_fails(ring::spsc::<u8>(eal, capacity), "range is 1 to 1073741823");
    }
    assert_fails(ring::spsc::<u64>(eal, 1 << 29), "more memory");
    assert_fails(ring::spsc::<[u8; 1 << 40]>(eal, 1 << 29), "more memory");
    let elsewhere = ring::builder(1).socket(SocketId::new(999));
    assert_fails(elsewhere.build::<u8, Single, Single>(eal), "no such node");
}
