//! Queues that have no descriptor.

use std::cell::Cell;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use dpdk::port::SendError;
use dpdk::tokio::{AsyncRxQueue, AsyncTxQueue, Backoff};
use dpdk::{Burst, Mempool, PortConfig, QueueId, Vdev, WaitableRxQueue, testing};
use tokio::{task, time};

use crate::{poll_once, run};

fn wire(pool: &Mempool) -> (AsyncTxQueue, AsyncRxQueue) {
    let (mut left, mut right) = testing::started_pair(pool);
    let tx = AsyncTxQueue::new(left.tx_queue(QueueId::FIRST).unwrap());
    (
        tx,
        AsyncRxQueue::new(right.rx_queue(QueueId::FIRST).unwrap()),
    )
}

fn top_up(burst: &mut Burst, pool: &Mempool, serials: impl Iterator<Item = u32>) {
    for serial in serials.take(burst.capacity() - burst.len()) {
        let frame = serial.to_be_bytes().repeat(15);
        burst.push(pool.alloc_from(&frame).unwrap()).unwrap();
    }
}

fn check_off(burst: &mut Burst, expected: &mut impl Iterator<Item = u32>) {
    for packet in burst.drain() {
        assert_eq!(packet.data()[..4], expected.next().unwrap().to_be_bytes());
    }
}

#[test]
fn futures_that_are_dropped_after_one_poll_lose_nothing() {
    let pool = testing::pool(2047);
    run(async {
        let (mut tx, mut rx) = wire(&pool);
        let (mut to_send, mut expected) = (0..6000, 0..6000);
        let (mut outgoing, mut incoming) = (Burst::new(), Burst::new());
        let (mut dropped_sends, mut dropped_receives) = (0, 0);
        while !expected.is_empty() {
            // Each side in turn goes on well past the point where it must wait.
            for _ in 0..50 {
                top_up(&mut outgoing, &pool, &mut to_send);
                let sent = poll_once(pin!(tx.send_all(&mut outgoing))).await;
                dropped_sends += u32::from(sent.is_pending());
            }
            for _ in 0..50 {
                let received = poll_once(pin!(rx.receive(&mut incoming))).await;
                match received {
                    Poll::Ready(count) => assert_eq!(count.unwrap(), incoming.len()),
                    Poll::Pending => dropped_receives += u32::from(incoming.is_empty()),
                }
                check_off(&mut incoming, &mut expected);
            }
        }
        assert!(dropped_sends > 50 && dropped_receives > 50);
    });
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn a_full_queue_and_an_empty_one_are_both_waited_for() {
    let pool = testing::pool(2047);
    run(async {
        let (mut tx, mut rx) = wire(&pool);
        assert!(!rx.sleeps_on_descriptor());
        let (mut to_send, mut expected) = (0..3000, 0..3000);
        let pause = || time::sleep(Duration::from_millis(20));
        let send = async {
            let mut burst = Burst::new();
            pause().await;
            while !to_send.is_empty() {
                top_up(&mut burst, &pool, &mut to_send);
                tx.send_all(&mut burst).await.unwrap();
                assert!(burst.is_empty());
            }
        };
        let receive = async {
            let mut burst = Burst::new();
            assert_eq!(rx.receive(&mut burst).await.unwrap(), 32);
            assert_eq!(rx.receive(&mut burst).await.unwrap(), 0, "it is full");
            pause().await;
            check_off(&mut burst, &mut expected);
            while !expected.is_empty() {
                assert!(rx.receive(&mut burst).await.unwrap() > 0);
                check_off(&mut burst, &mut expected);
            }
        };
        tokio::join!(send, receive);
    });
    assert_eq!(pool.in_use(), 0);
}

/// Whether a timer on the same thread fires while `step` is repeated.
async fn lets_others_run(mut step: impl AsyncFnMut()) -> bool {
    let has_fired = Cell::new(false);
    let timer = async {
        time::sleep(Duration::from_millis(5)).await;
        has_fired.set(true);
    };
    let busy = async {
        let start = time::Instant::now();
        while !has_fired.get() && start.elapsed() < crate::netns::PATIENCE {
            step().await;
        }
        has_fired.get()
    };
    tokio::join!(biased; timer, busy).1
}

#[test]
fn a_queue_that_is_always_ready_or_never_sleeps_lets_other_tasks_run() {
    let pool = testing::pool(255);
    let port = testing::eal().attach(&Vdev::null()).unwrap();
    let mut port = port
        .configure(&PortConfig::new(&pool))
        .unwrap()
        .start()
        .unwrap();
    let (rx, tx) = port.queue_pair(QueueId::FIRST).unwrap();
    run(async {
        let (mut rx, mut tx) = (AsyncRxQueue::new(rx), AsyncTxQueue::new(tx));
        let receive = async || assert_eq!(rx.receive(&mut Burst::<32>::new()).await.unwrap(), 32);
        assert!(lets_others_run(receive).await);
        let send = async || {
            let mut burst = Burst::new();
            top_up(&mut burst, &pool, 0..1);
            tx.send_all(&mut burst).await.unwrap();
        };
        assert!(lets_others_run(send).await);

        let (mut tx, rx) = wire(&pool);
        let eager = Backoff::default().spin(Duration::MAX);
        let mut rx = AsyncRxQueue::with_backoff(rx.into_inner(), eager);
        let spinning = task::spawn(async move { rx.receive(&mut Burst::<8>::new()).await });
        time::sleep(Duration::from_millis(5)).await;
        let mut burst = Burst::new();
        top_up(&mut burst, &pool, 0..3);
        tx.send_all(&mut burst).await.unwrap();
        assert_eq!(spinning.await.unwrap().unwrap(), 3);
    });
}

#[test]
fn a_packet_that_can_never_be_sent_is_an_error_and_stays_first() {
    let pool = testing::pool(63);
    let (left, _right) = testing::port_pair(1);
    let mut port = left
        .configure(&PortConfig::new(&pool))
        .unwrap()
        .start()
        .unwrap();
    let mut tx = AsyncTxQueue::new(port.tx_queue(QueueId::FIRST).unwrap());
    let mut burst = Burst::new();
    top_up(&mut burst, &pool, 0..2);
    burst.push(pool.alloc_from(&[0; 3000]).unwrap()).unwrap();
    top_up(&mut burst, &pool, 2..3);
    run(async { assert_eq!(tx.send_all(&mut burst).await, Err(SendError::Chained)) });
    assert_eq!((burst.len(), burst[0].len()), (2, 3000));
}

#[test]
fn a_queue_with_no_descriptor_is_handed_back_with_the_reason() {
    let (mut port, _far) = testing::started_pair(&testing::pool(63));
    let refused = WaitableRxQueue::new(port.rx_queue(QueueId::FIRST).unwrap()).unwrap_err();
    let (queue, error) = refused.into_parts();
    assert!(error.is_unsupported() && error.to_string().contains("rx_interrupts"));
    assert_eq!(queue.port(), port.id());
}
