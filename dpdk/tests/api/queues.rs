use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use dpdk::port::{BufferedSender, DropCounts, DropReason, OffloadRequest, SendError, TxOffloads};
use dpdk::testing::{self, WIRE_CAPACITY};
use dpdk::{Burst, Mempool, PortConfig, QueueId, RxQueue, SharedBurst, TxQueue, Vdev, VlanId};
use rstest::rstest;

use crate::{assert_every_mbuf_is_home_once, burst_of, contents, small_pool};

/// A queue that sends into the other, on ports with no offloads.
pub fn wire(pool: &Mempool) -> (TxQueue, RxQueue) {
    let (left, right) = testing::port_pair(1);
    let [mut left, mut right] = [left, right].map(|port| {
        port.configure(&PortConfig::new(pool))
            .unwrap()
            .start()
            .unwrap()
    });
    (
        left.tx_queue(QueueId::FIRST).unwrap(),
        right.rx_queue(QueueId::FIRST).unwrap(),
    )
}

#[test]
fn what_a_full_ring_does_not_take_stays_in_the_burst_in_order() {
    let pool = small_pool(WIRE_CAPACITY + 2);
    let (mut tx, rx) = wire(&pool);
    let numbered =
        (0..WIRE_CAPACITY as u16 + 2).map(|n| pool.alloc_from(&n.to_be_bytes()).unwrap());
    let mut burst: Burst<2048> = burst_of(numbered);
    assert_eq!(tx.send(&mut burst), Ok(WIRE_CAPACITY));
    assert_eq!(tx.send(&mut burst), Ok(0));
    assert_eq!(contents(&burst), [[3, 255], [4, 0]]);
    drop((burst, rx, tx));
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn send_or_drop_counts_what_cannot_go_and_sends_the_rest() {
    let pool = small_pool(WIRE_CAPACITY + 16);
    let (mut tx, mut rx) = wire(&pool);
    let shown = Arc::new(AtomicUsize::new(0));
    let counter = shown.clone();
    tx.add_callback(move |packets| _ = counter.fetch_add(packets.len(), Relaxed));
    let packet = |len| pool.alloc_from(&vec![len as u8; len]).unwrap();
    let mut drops = DropCounts::new();
    let mut burst: Burst<4> = burst_of([100, 1, 100, 2].map(packet));
    assert_eq!(tx.send_or_drop(&mut burst, &mut drops), 2);
    assert_eq!((burst.len(), shown.load(Relaxed)), (0, 4));
    rx.receive(&mut burst);
    assert_eq!(contents(&burst), [vec![1], vec![2, 2]]);

    let mut many: Burst<2048> = burst_of((0..WIRE_CAPACITY + 3).map(|_| packet(1)));
    assert_eq!(tx.send_or_drop(&mut many, &mut drops), WIRE_CAPACITY);
    assert_eq!(drops.to_string(), "5 dropped (chained: 2, not_taken: 3)");
    drop((burst, rx, tx));
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn send_shared_or_drop_counts_what_cannot_go_and_sends_the_rest() {
    let (pool, own) = (small_pool(2), small_pool(16));
    let (mut tx, mut rx) = wire(&pool);
    let mut burst = SharedBurst::<4>::new();
    for len in [100, 1, 2, 3] {
        let packet = own.alloc_from(&vec![len as u8; len]).unwrap();
        burst.push(packet.into_shared()).unwrap();
    }
    let (mut drops, mut totals) = (DropCounts::new(), DropCounts::new());
    assert_eq!(tx.send_shared_or_drop(&mut burst, &mut drops), 2);
    assert_eq!((burst.len(), own.in_use()), (0, 0));
    totals.merge(&drops);
    let reasons = [SendError::Chained, SendError::NoMbufForCopy];
    let expected = reasons.map(|error| (DropReason::Refused(error), 1));
    assert_eq!(totals.by_reason(), expected);
    totals.clear();
    assert_eq!(totals.to_string(), "0 dropped");
    let mut received = Burst::<4>::new();
    rx.receive(&mut received);
    assert_eq!(contents(&received), [vec![1], vec![2, 2]]);
}

#[test]
fn receiving_adds_to_what_the_burst_holds() {
    let pool = small_pool(4);
    let (mut tx, mut rx) = wire(&pool);
    let packet = |n| pool.alloc_from(&[n]).unwrap();
    tx.send(&mut burst_of::<3>([1, 2, 3].map(packet))).unwrap();
    let mut burst: Burst<3> = burst_of([packet(0)]);
    assert_eq!((rx.receive(&mut burst), rx.receive(&mut burst)), (2, 0));
    assert_eq!(contents(&burst), [[0], [1], [2]]);
    assert!(!rx.can_wait());
    assert!(
        rx.receive_or_wait(&mut burst, Duration::ZERO)
            .unwrap_err()
            .is_unsupported()
    );
}

#[test]
fn a_chain_is_refused_unless_the_port_was_configured_for_it() {
    let pool = small_pool(8);
    let (mut tx, _rx) = wire(&pool);
    let mut burst: Burst<3> =
        burst_of([1, 100, 1].map(|len| pool.alloc_from(&vec![0; len]).unwrap()));
    assert_eq!(tx.send(&mut burst), Ok(1));
    assert_eq!(tx.send(&mut burst), Err(SendError::Chained));
    assert_eq!(burst.pop_front().unwrap().len(), 100);
    assert_eq!(tx.send(&mut burst), Ok(1));
}

#[test]
fn fast_free_takes_only_whole_packets_of_the_ports_pool() {
    let (own, other) = (small_pool(8), small_pool(1));
    let config = PortConfig::new(&own).tx_offloads(TxOffloads::FAST_FREE | TxOffloads::MULTI_SEGS);
    let port = testing::eal().attach(&Vdev::null()).unwrap();
    let (port, error) = port.configure(&config).unwrap_err().into_parts();
    assert!(error.to_string().contains("fast free takes no chained"));

    let port = port.configure(&config.tx_offloads(TxOffloads::FAST_FREE));
    let mut port = port.unwrap().start().unwrap();
    let mut tx = port.tx_queue(QueueId::FIRST).unwrap();
    let packets = [own.alloc(), other.alloc(), own.alloc_from(&[0; 100])];
    let mut burst: Burst<3> = burst_of(packets.map(Result::unwrap));
    assert_eq!(tx.send(&mut burst), Ok(1));
    assert_eq!(tx.send(&mut burst), Err(SendError::ForeignPool));
    burst.pop_front();
    assert_eq!(tx.send(&mut burst), Err(SendError::Chained));
}

#[test]
fn an_offload_that_the_port_lacks_is_refused() {
    let pool = small_pool(1);
    let (mut tx, _rx) = wire(&pool);
    let mut burst: Burst<1> = burst_of(pool.alloc_from(&[0; 60]));
    let tagged = OffloadRequest::new().insert_vlan(VlanId::new(5).unwrap());
    let refused = SendError::OffloadNotEnabled(TxOffloads::VLAN_INSERT);
    assert_eq!(tx.send_offloaded(&mut burst, |_| tagged), Err(refused));
    assert_eq!(
        tx.send_offloaded(&mut burst, |_| OffloadRequest::new()),
        Ok(1)
    );
}

#[test]
fn packets_left_in_a_loopback_go_home_when_it_closes() {
    let pool = small_pool(8);
    let port = testing::eal().attach(&Vdev::loopback()).unwrap();
    let mut port = port
        .configure(&PortConfig::new(&pool))
        .unwrap()
        .start()
        .unwrap();
    let mut burst = Burst::<8>::new();
    pool.alloc_bulk(&mut burst).unwrap();
    assert_eq!(
        port.tx_queue(QueueId::FIRST).unwrap().send(&mut burst),
        Ok(8)
    );
    drop(port);
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn a_buffered_sender_sends_when_full_flushed_or_dropped_and_counts_what_it_cannot() {
    let pool = small_pool(16);
    let (tx, mut rx) = wire(&pool);
    let (mut sender, mut arrived) = (BufferedSender::<3>::new(tx), Burst::<8>::new());
    for bytes in [&[1][..], &[0; 100], &[2], &[3]] {
        sender.push(pool.alloc_from(bytes).unwrap());
    }
    assert_eq!(
        (sender.sent(), sender.dropped(), sender.waiting()),
        (2, 1, 1)
    );
    assert_eq!(sender.flush(), 1);
    sender.push(pool.alloc_from(&[4]).unwrap());
    drop(sender);
    rx.receive(&mut arrived);
    assert_eq!(contents(&arrived), [[1], [2], [3], [4]]);
}

#[rstest]
#[case::chained(65536 + 100, 65536 + 100)]
#[case::cut_to_one_mbuf(65536 + 2048, 2048)]
fn a_capture_record_that_the_driver_mismeasures_is_sent_as_it_was_received(
    #[case] len: u32,
    #[case] received: u32,
) {
    let name = format!("safe-dpdk-{len}-{}.pcap", std::process::id());
    let path = std::env::temp_dir().join(name);
    let words = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 262_144, 1, 0, 0, len, len];
    let mut file: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    file.resize(file.len() + len as usize, 7);
    std::fs::write(&path, file).unwrap();

    let pool = testing::pool(63);
    let config = PortConfig::new(&pool).tx_offloads(TxOffloads::MULTI_SEGS);
    let port = testing::eal().attach(&Vdev::pcap_in_out(&path, "/dev/null"));
    let mut port = port.unwrap().configure(&config).unwrap().start().unwrap();
    std::fs::remove_file(path).unwrap();
    let (mut rx, mut tx) = port.queue_pair(QueueId::FIRST).unwrap();
    let mut burst = Burst::<8>::new();
    assert_eq!(rx.receive(&mut burst), 1);
    assert_eq!(burst[0].len(), received as usize);
    assert_eq!(tx.send(&mut burst), Ok(1));
    // The driver writes no more of a chain than its own buffer holds.
    assert!((2048..=received.into()).contains(&port.stats().unwrap().tx_bytes));
}
