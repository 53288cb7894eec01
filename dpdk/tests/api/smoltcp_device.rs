//! The smoltcp device at its limits. The `tcp_echo` example's test runs the whole stack on it.

use dpdk::smoltcp::QueueDevice;
use dpdk::smoltcp::phy::{Device, RxToken, TxToken};
use dpdk::smoltcp::time::Instant;
use dpdk::{Burst, Mempool, QueueId, RxQueue, TxQueue, testing};

use crate::{assert_every_mbuf_is_home_once, burst_of, contents, small_pool};

const NOW: Instant = Instant::ZERO;

/// A device that sends from `pool`, and the queues at the other end of its wire.
fn wired(pool: &Mempool) -> (QueueDevice, RxQueue, TxQueue) {
    let (mut near, mut far) = testing::started_pair(&testing::pool(63));
    let (rx, tx) = near.queue_pair(QueueId::FIRST).unwrap();
    let (far_rx, far_tx) = far.queue_pair(QueueId::FIRST).unwrap();
    (QueueDevice::new(rx, tx, pool), far_rx, far_tx)
}

#[test]
fn frames_arrive_in_order_and_whole_while_the_pool_is_empty() {
    let pool = small_pool(4);
    let (mut device, mut far_rx, mut far_tx) = wired(&pool);
    assert_eq!(device.capabilities().max_transmission_unit, 64);
    let frames = [vec![1; 60], Vec::from_iter(0..150)];
    let mut burst = burst_of::<8>(frames.iter().map(|it| pool.alloc_from(it).unwrap()));
    far_tx.send(&mut burst).unwrap();
    assert!(device.transmit(NOW).is_none());

    for (frame, reply) in frames.iter().zip(7..) {
        let (rx, tx) = device.receive(NOW).unwrap();
        rx.consume(|bytes| {
            assert_eq!(bytes, frame);
            tx.consume(60, |bytes| bytes.fill(reply));
        });
    }
    assert!(device.receive(NOW).is_none());
    device
        .transmit(NOW)
        .unwrap()
        .consume(65, |bytes| assert_eq!(bytes.len(), 65));
    far_rx.receive(&mut burst);
    // The first reply found no mbuf, and the last frame was too long.
    assert_eq!((contents(&burst), device.dropped()), (vec![vec![8; 60]], 2));
    drop((device, burst));
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn a_full_queue_holds_smoltcp_back_and_loses_nothing() {
    let pool = small_pool(2047);
    let (mut device, mut far_rx, _far_tx) = wired(&pool);
    let mut written = 0_u32;
    while let Some(tx) = device.transmit(NOW) {
        tx.consume(60, |bytes| {
            bytes[..4].copy_from_slice(&written.to_be_bytes())
        });
        written += 1;
    }
    assert_eq!(written as usize, testing::WIRE_CAPACITY + 32);

    let (mut burst, mut serials) = (Burst::<32>::new(), 0..written);
    while far_rx.receive(&mut burst) > 0 {
        for packet in burst.drain() {
            assert_eq!(packet.data()[..4], serials.next().unwrap().to_be_bytes());
        }
        assert!(device.receive(NOW).is_none());
    }
    assert_eq!((serials.len(), device.dropped()), (0, 0));
    drop(device.into_queues());
    assert_every_mbuf_is_home_once(&pool);
}
