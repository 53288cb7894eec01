//! Callbacks that panic, replace packets or reorder them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use dpdk::port::{BufferedSender, DropReason, OffloadRequest, SendError, TxOffloads};
use dpdk::{Burst, Mbuf, Mempool, VlanId};

use crate::queues::wire;
use crate::{assert_every_mbuf_is_home_once, burst_of, contents, small_pool};

fn numbered(pool: &Mempool, count: u8) -> impl Iterator<Item = Mbuf> {
    (0..count).map(|number| pool.alloc_from(&[number, 0]).unwrap())
}

/// Counts in each packet how often it was seen.
fn stamp(packets: &mut [Mbuf]) {
    packets.iter_mut().for_each(|it| it.data_mut()[1] += 1);
}

fn panic_on_two(packets: &mut [Mbuf]) {
    assert!(packets.iter().all(|it| it.data()[0] != 2), "a bad packet");
}

fn panics<T>(work: impl FnOnce() -> T) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

#[test]
fn a_panic_on_receive_skips_no_filter_and_loses_only_its_cause() {
    let pool = small_pool(8);
    let (mut tx, mut rx) = wire(&pool);
    rx.add_callback(|packets| stamp(packets));
    rx.add_callback(|packets| panic_on_two(packets));
    rx.add_callback(|packets| packets.retain(|it| it.data()[0] != 3));
    assert_eq!(tx.send(&mut burst_of::<8>(numbered(&pool, 6))), Ok(6));
    let mut arrived = Burst::<8>::new();
    assert!(panics(|| rx.receive(&mut arrived)) && arrived.is_empty());
    assert_eq!(rx.receive(&mut arrived), 4);
    assert_eq!(contents(&arrived), [[0, 1], [1, 1], [4, 1], [5, 1]]);
    drop((arrived, tx, rx));
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn a_new_filter_sees_the_packets_that_wait_in_the_queue() {
    let pool = small_pool(8);
    let (mut tx, mut rx) = wire(&pool);
    let own = pool.clone();
    rx.add_callback(move |packets| {
        numbered(&own, 4).for_each(|it| packets.push(it).unwrap());
        stamp(packets);
    });
    assert_eq!(tx.send(&mut burst_of::<1>(numbered(&pool, 1))), Ok(1));
    assert_eq!(rx.receive(&mut Burst::<1>::new()), 1);
    rx.add_callback(|packets| packets.retain(|it| it.data()[0] % 2 == 1));
    let mut arrived = Burst::<8>::new();
    rx.receive(&mut arrived);
    assert_eq!(contents(&arrived), [[1, 1], [3, 1]]);
}

#[test]
fn a_panic_in_a_flush_loses_only_its_cause() {
    let pool = small_pool(8);
    let (mut tx, mut rx) = wire(&pool);
    tx.add_callback(stamp);
    tx.add_callback(panic_on_two);
    let mut sender = BufferedSender::<4>::new(tx);
    let pushes = numbered(&pool, 6).map(|it| panics(|| sender.push(it)));
    assert_eq!(
        Vec::from_iter(pushes),
        [false, false, false, true, false, false]
    );
    assert_eq!((sender.waiting(), sender.flush()), (6, 5));
    assert_eq!(sender.drops(), [(DropReason::CallbackPanicked, 1)]);
    let mut arrived = Burst::<8>::new();
    rx.receive(&mut arrived);
    assert_eq!(contents(&arrived), [[0, 1], [1, 1], [3, 1], [4, 1], [5, 1]]);

    // Its destructor then runs the callback during another panic.
    arrived.clear();
    numbered(&pool, 3).for_each(|it| sender.push(it));
    assert!(panics(move || {
        let _sender = sender;
        panic!("for another reason");
    }));
    assert_eq!(rx.receive(&mut arrived), 2);
}

#[test]
fn an_offload_stays_with_its_packet_whatever_a_callback_does() {
    let pool = small_pool(16);
    let (mut tx, mut rx) = wire(&pool);
    let (own, seen) = (pool.clone(), Arc::new(Mutex::new(Vec::new())));
    let record = seen.clone();
    tx.add_callback(move |packets| {
        packets.reverse();
        for packet in packets {
            *packet = packet.deep_copy(&own).unwrap();
            record.lock().unwrap().push(packet.data()[0]);
        }
    });
    // The port cannot insert a tag, so the packets that are refused show which got the request.
    let tag = OffloadRequest::new().insert_vlan(VlanId::new(7).unwrap());
    let mut sender = BufferedSender::<8>::new(tx);
    for number in 0..5 {
        let packet = pool.alloc_from(&[number; 20]).unwrap();
        match number {
            0 | 3 => sender.push_offloaded(packet, tag),
            _ => sender.push(packet),
        }
    }
    assert_eq!(sender.flush(), 3);
    let refused = DropReason::Refused(SendError::OffloadNotEnabled(TxOffloads::VLAN_INSERT));
    assert_eq!(sender.drops(), [(refused, 2)]);
    let mut arrived = Burst::<8>::new();
    rx.receive(&mut arrived);
    assert_eq!(contents(&arrived), [[1; 20], [2; 20], [4; 20]]);
    assert_eq!(*seen.lock().unwrap(), [0, 1, 2, 3, 4]);
}

#[test]
fn shared_packets_and_the_queue_itself_keep_their_order_with_the_rest() {
    let pool = small_pool(16);
    let (tx, mut rx) = wire(&pool);
    let mut sender = BufferedSender::<8>::new(tx);
    let packet = |number| pool.alloc_from(&[number, 0]).unwrap();
    let shared = |number| packet(number).fan_out(1).next().unwrap();
    sender.push(packet(0));
    sender.push_shared(shared(1));
    sender.push(packet(2));
    assert_eq!(
        sender.queue_mut().send(&mut burst_of::<1>([packet(3)])),
        Ok(1)
    );
    sender.queue_mut().add_callback(stamp);
    let original = shared(4);
    sender.push_shared(original.clone());
    let tx = sender.into_inner();
    let mut arrived = Burst::<8>::new();
    rx.receive(&mut arrived);
    assert_eq!(contents(&arrived), [[0, 0], [1, 0], [2, 0], [3, 0], [4, 1]]);
    assert_eq!(original.data(), [4, 0]);
    drop((arrived, original, tx, rx));
    assert_every_mbuf_is_home_once(&pool);
}
