//! Ordinary settings and packets with which a driver, left to itself, corrupts memory or hangs.

use super::*;

fn xdp() -> Vdev {
    Vdev::af_xdp("near")
}

fn pool_of(eal: &Eal, capacity: usize, data_room: usize) -> Mempool {
    let builder = Mempool::builder(capacity).data_room(data_room);
    builder.build(eal).unwrap()
}

#[track_caller]
fn assert_says(error: &impl ToString, words: &str) {
    let error = error.to_string();
    assert!(error.contains(words), "{error}");
}

#[test]
fn a_tap_starts_with_as_many_queues_as_it_offers() {
    let vdev = Vdev::tap("far");
    let Some(eal) = eal_in_network_for(&vdev) else {
        return;
    };
    let port = eal.attach(&vdev).unwrap();
    let most = port.info().max_rx_queues();
    assert!(most >= 4);
    let config = PortConfig::new(&pool_of(&eal, 1023, 2048)).rx_descriptors(8);
    start(port, &config.queues(most));
}

/// The same as [`frame`], over IPv6.
fn ipv6_frame(protocol: u8, payload: usize) -> Vec<u8> {
    let ipv4 = frame(protocol, payload);
    let [high, low] = (ipv4.len() as u16 - 34).to_be_bytes();
    let header = [0x86, 0xdd, 0x60, 0, 0, 0, high, low, protocol, 64];
    [&ipv4[..12], &header, &[0x20; 32], &ipv4[34..]].concat()
}

#[test]
fn what_a_tap_cannot_segment_is_refused() {
    // IPv4 and TCP, each with 40 bytes of options.
    let long_headers = changed(changed(frame(TCP, 900), 14, 0x4f), 86, 0xf0);
    over_tap(every_offload, |mut link| {
        for (frame, words) in [
            (long_headers, "at most 128 bytes of headers"),
            (ipv6_frame(TCP, 900), "only IPv4"),
        ] {
            let refused = link.send(&frame, OffloadRequest::new().segment_tcp(100));
            assert_says(&refused.unwrap_err(), words);
        }
    });
}

#[rstest]
fn a_tap_sums_a_chain_from_a_pool_with_nothing_left(#[values(TCP, UDP)] protocol: u8) {
    over_tap(every_offload, |mut link| {
        // Two segments of an odd length, which are all that the pool has.
        let pool = pool_of(link.pool.eal(), 2, 101);
        let mut send = |frame: &[u8]| {
            let sent = link
                .tx
                .send_offloaded(&mut burst_of(&pool, frame), |_| checksums());
            assert_eq!(sent, Ok(1));
            next_of_ours(&mut link.far_rx).to_vec()
        };
        assert!(has_right_checksums(&send(&frame(protocol, 100))));

        let sent = send(&ipv6_frame(protocol, 100));
        let rest = Sum::of_word(protocol.into()) + Sum::of_word(sent.len() as u16 - 54);
        assert!((Sum::of(&sent[22..]) + rest).is_valid());
    });
}

#[test]
fn a_packet_that_a_tap_fails_to_write_keeps_its_headers() {
    over_tap(every_offload, |mut link| {
        ip("link set far down");
        let mut burst = link.burst(&frame(UDP, 30));
        assert_eq!(link.tx.send_offloaded(&mut burst, |_| checksums()), Ok(0));
        assert!(has_right_checksums(burst[0].data()));
    });
}

#[test]
fn a_chain_that_a_tap_cannot_write_is_refused() {
    over_tap(every_offload, |mut link| {
        let mut burst = link.burst(&[0]);
        for _ in 0..1024 {
            burst[0].chain(link.pool.alloc_from(&[0]).unwrap()).unwrap();
        }
        assert_says(&link.tx.send(&mut burst).unwrap_err(), "1025 segments");
    });
}

#[test]
fn af_packet_sends_after_a_restart_or_refuses_it() {
    over(
        Vdev::af_packet("near"),
        |config| config,
        |mut link| {
            let mut burst = link.burst(&frame(UDP, 30));
            drop((link.rx, link.tx));
            match link.port.stop().unwrap().start() {
                Err(refused) => assert_says(&refused, "closes its sockets when it stops"),
                Ok(mut port) => {
                    let sent = port.tx_queue(QueueId::FIRST).unwrap().send(&mut burst);
                    assert_eq!(sent, Ok(1));
                    assert_eq!(next_of_ours(&mut link.far_rx).data(), frame(UDP, 30));
                }
            }
        },
    );
}

#[test]
fn af_xdp_is_set_up_once_and_only_with_what_it_can_use() {
    let Some(eal) = eal_in_network_for(&xdp()) else {
        return;
    };
    let config = |capacity, data_room| PortConfig::new(&pool_of(&eal, capacity, data_room));
    let (mut port, good) = (eal.attach(&xdp()).unwrap(), config(4095, 2048));
    for (bad, words) in [
        (config(1023, 2048), "capacity cannot be 1023"),
        (config(4095, 1600), "data room cannot be 1600"),
        (good.clone().rx_descriptors(100), "a power of two"),
    ] {
        let refused = port.configure(&bad).unwrap_err();
        assert_says(&refused, words);
        port = refused.into_inner();
    }
    let refused = port.configure(&good).unwrap().configure(&good).unwrap_err();
    assert_says(&refused, "is configured only once");
    refused.into_inner().close().unwrap();
}

#[test]
fn af_xdp_is_left_alone_once_it_has_failed() {
    let Some(eal) = eal_in_network_for(&xdp()) else {
        return;
    };
    let pool = pool_of(&eal, 4095, 2048);
    let (port, config) = (eal.attach(&xdp()).unwrap(), PortConfig::new(&pool));
    let taken: Vec<_> = std::iter::from_fn(|| pool.alloc().ok()).collect();
    let refused = port.configure(&config).unwrap_err();
    drop(taken);

    let refused = refused.into_inner().configure(&config).unwrap_err();
    assert_says(&refused, "cannot be used again: cannot set up rx queue 0");
    let closed = refused.into_inner().close();
    assert_says(&closed.unwrap_err(), "cannot be used again");
}

#[test]
fn af_xdp_copies_from_another_pool_only_what_fits() {
    let Some(eal) = eal_in_network_for(&xdp()) else {
        return;
    };
    let (own, large) = (pool_of(&eal, 4095, 2048), pool_of(&eal, 63, 60000));
    let (_, _, mut tx) = start(eal.attach(&xdp()).unwrap(), &PortConfig::new(&own));
    let refused = tx.send(&mut burst_of(&large, &[0xff; 60000]));
    assert_says(&refused.unwrap_err(), "60000 bytes");
    assert_eq!(tx.send(&mut burst_of(&large, &frame(UDP, 30))), Ok(1));
}

#[test]
fn af_xdp_hands_over_no_frame_that_ends_past_its_buffer() {
    let Some(eal) = eal_in_network_for(&xdp()) else {
        return;
    };
    ip("link set near mtu 1700");
    ip("link set far mtu 1700");
    // The kernel takes the padding after each of these mbufs for part of its buffer.
    let config = PortConfig::new(&pool_of(&eal, 4095, 1800));
    let (_, mut rx, _) = start(eal.attach(&xdp()).unwrap(), &config);
    let pool = pool_of(&eal, 63, 2048);
    let (_, _, mut far_tx) = start_far_end(&pool);

    let mut arrived = Burst::<8>::new();
    netns::wait_until("the short frame", || {
        for payload in [1550, 30] {
            let mut burst = burst_of(&pool, &frame(UDP, payload));
            far_tx.send(&mut burst).unwrap();
        }
        arrived.clear();
        rx.receive(&mut arrived);
        for packet in &arrived {
            assert!(packet.headroom() + packet.len() <= Mbuf::DEFAULT_HEADROOM + 1800);
        }
        arrived.iter().any(|it| it.data() == frame(UDP, 30))
    });
}

/// One that is left in its fanout group takes half of the next port's flows.
#[test]
fn a_packet_socket_goes_with_a_port_that_never_started() {
    let vdev = Vdev::af_packet("near");
    let Some(eal) = eal_in_network_for(&vdev) else {
        return;
    };
    let sockets = || {
        std::fs::read_to_string("/proc/net/packet")
            .unwrap()
            .lines()
            .count()
    };
    let before = sockets();
    let port = eal.attach(&vdev).unwrap();
    assert_eq!(sockets(), before + 1);
    port.close().unwrap();
    assert_eq!(sockets(), before);
}
