//! Sending shared packets.

use std::sync::mpsc;

use dpdk::memory::DpdkSlice;
use dpdk::port::{SendError, TxOffloads};
use dpdk::{Burst, PortConfig, QueueId, SharedBurst, Vdev, testing};

use crate::buffers::Owner;
use crate::with_pool;

#[test]
fn a_receiver_that_writes_gets_a_copy_in_one_segment() {
    with_pool(15, 2048, |pool| {
        let (mut left, mut right) = testing::started_pair(pool);
        let payload = pool.alloc_from(b"news").unwrap().into_shared();
        let mut burst = SharedBurst::<8>::new();
        let letter = payload.clone().behind(pool.alloc_from(b"Ann: ").unwrap());
        burst.push(letter.unwrap()).unwrap();
        burst.push(payload.clone()).unwrap();
        let mut tx = left.tx_queue(QueueId::FIRST).unwrap();
        assert_eq!(tx.send_shared(&mut burst), Ok(2));

        let mut received = Burst::<8>::new();
        right
            .rx_queue(QueueId::FIRST)
            .unwrap()
            .receive(&mut received);
        assert_eq!(received[0].data(), b"Ann: news");
        received[1].data_mut().fill(0);
        assert_eq!((payload.data(), payload.owners()), (&b"news"[..], 1));
    });
}

/// With the pool empty, only a packet that is not copied can go.
#[test]
fn nothing_is_copied_unless_fast_free_is_on_or_a_chain_is_not_taken() {
    let no_copy = Err(SendError::NoMbufForCopy);
    for (offloads, expected) in [
        (TxOffloads::MULTI_SEGS, [Ok(2), Ok(0)]),
        (TxOffloads::empty(), [Ok(1), no_copy]),
        (TxOffloads::FAST_FREE, [no_copy, no_copy]),
    ] {
        with_pool(15, 2048, |pool| {
            let config = PortConfig::new(pool).tx_offloads(offloads);
            let port = testing::eal().attach(&Vdev::null()).unwrap();
            let mut port = port.configure(&config).unwrap().start().unwrap();
            let mut tx = port.tx_queue(QueueId::FIRST).unwrap();
            let payload = pool.alloc_from(&[7; 60]).unwrap().into_shared();
            let letter = payload.clone().behind(pool.alloc_from(b"head").unwrap());
            let mut burst = SharedBurst::<8>::new();
            burst.push(payload.clone()).unwrap();
            burst.push(letter.unwrap()).unwrap();

            let others = Vec::from_iter(std::iter::from_fn(|| pool.alloc().ok()));
            assert_eq!([(); 2].map(|()| tx.send_shared(&mut burst)), expected);
            drop(others);
            tx.send_shared(&mut burst).unwrap();
            assert_eq!((burst.len(), payload.owners(), pool.in_use()), (0, 1, 1));
        });
    }
}

#[test]
fn a_strict_port_refuses_the_chain_that_a_nic_would() {
    with_pool(15, 64, |pool| {
        let (mut left, _right) = testing::started_strict_pair(pool, 2);
        let mut tx = left.tx_queue(QueueId::FIRST).unwrap();
        let mut burst = Burst::<8>::new();
        for len in [128, 129] {
            burst.push(pool.alloc_from(&vec![7; len]).unwrap()).unwrap();
        }
        assert_eq!(tx.send(&mut burst), Ok(1));
        let refused = tx.send(&mut burst);
        assert!(matches!(
            refused,
            Err(SendError::TooManySegments { count: 3, .. })
        ));
    });
}

#[test]
fn what_a_full_queue_does_not_take_stays_in_order() {
    with_pool(4095, 64, |pool| {
        let (mut left, _right) = testing::started_pair(pool);
        let mut tx = left.tx_queue(QueueId::FIRST).unwrap();
        let mut burst = SharedBurst::<1026>::new();
        for number in 0..1026_u16 {
            let packet = pool.alloc_from(&number.to_be_bytes()).unwrap();
            burst.push(packet.into_shared()).unwrap();
        }
        assert_eq!(tx.send_shared(&mut burst), Ok(testing::WIRE_CAPACITY));
        let left = Vec::from_iter(burst.iter().map(|it| it.to_vec()));
        assert_eq!(left, [1023, 1024, 1025].map(u16::to_be_bytes));
    });
}

/// With the pool empty, only a packet that is not copied can go.
#[test]
fn an_external_buffer_is_copied_unless_the_driver_can_read_it() {
    let eal = testing::eal();
    // A null port that copies stands for any that cannot read the process's own memory.
    for (vdev, from_heap) in [
        (Vdev::null(), Ok(1)),
        (Vdev::null().arg("copy", "1"), Err(SendError::NoMbufForCopy)),
    ] {
        // From 25.11 the driver leaks every packet that it copies, so the mbufs cannot be counted.
        let leaks = from_heap.is_err() && dpdk::version().as_str() >= "25.11";
        let test = |pool: &dpdk::Mempool| {
            let port = eal
                .attach(&vdev)
                .unwrap()
                .configure(&PortConfig::new(pool))
                .unwrap();
            let mut tx = port.start().unwrap().tx_queue(QueueId::FIRST).unwrap();
            let in_dpdk = DpdkSlice::from_fn(eal, None, 9000, |_| 7_u8).unwrap();
            let packets = [
                pool.alloc_external(in_dpdk).unwrap(),
                pool.alloc_external(vec![7; 9000]).unwrap(),
            ];
            let slices = packets
                .each_ref()
                .map(|it| it.slice(4000..4100, pool).unwrap());
            let mut others = Vec::new();
            let results = slices.map(|slice| {
                others.extend(std::iter::from_fn(|| pool.alloc().ok()));
                let mut burst = SharedBurst::<1>::new();
                burst.push(slice).unwrap();
                tx.send_shared(&mut burst)
            });
            assert_eq!(results, [Ok(1), from_heap]);
        };
        match leaks {
            true => test(&testing::pool(15)),
            false => with_pool(15, 2048, test),
        }
    }
}

#[test]
fn a_driver_sends_an_external_buffer_and_its_owner_may_then_use_ports() {
    with_pool(63, 2048, |pool| {
        let (eal, file) = (testing::eal(), tempfile::NamedTempFile::new().unwrap());
        let vdev = Vdev::new("net_pcap_external").arg("tx_pcap", file.path().to_str().unwrap());
        let config = PortConfig::new(pool).tx_offloads(TxOffloads::MULTI_SEGS);
        let port = eal.attach(&vdev).unwrap().configure(&config).unwrap();
        let mut tx = port.start().unwrap().tx_queue(QueueId::FIRST).unwrap();

        let (dropped, was_dropped) = mpsc::channel();
        let bytes = Vec::from_iter((0..20_000).map(|it| (it % 251) as u8));
        let on_drop = move || {
            dropped
                .send(eal.attach(&Vdev::null()).unwrap().close().is_ok())
                .unwrap()
        };
        let whole = pool
            .alloc_external(Owner::new(bytes.clone(), on_drop))
            .unwrap();
        let part = whole.slice(15_500..16_500, pool).unwrap();
        drop(whole);
        let mut burst = SharedBurst::<1>::new();
        burst
            .push(part.behind(pool.alloc_from(b"head").unwrap()).unwrap())
            .unwrap();
        assert!(was_dropped.try_recv().is_err());
        assert_eq!(
            (tx.send_shared(&mut burst), was_dropped.try_recv()),
            (Ok(1), Ok(true))
        );
        drop(tx);
        assert!(
            std::fs::read(file.path())
                .unwrap()
                .ends_with(&[b"head", &bytes[15_500..16_500]].concat())
        );
    });
}
