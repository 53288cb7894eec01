//! Ordinary settings and packets with which a driver, left to itself, corrupts memory or hangs.

use super::*;

fn xdp() -> Vdev {
    Vdev::af_xdp("near")
}

fn pool_of(eal: &Eal, capacity: usize, data_room: usize) -> Mempool {
    let builder = Mempool::builder(capacity).data_room(data_room);
    builder.build(eal).unwrap()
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

#[test]
fn a_frame_that_a_tap_would_never_take_is_refused() {
    over_tap(every_offload, |mut link| {
        assert_eq!(link.tx.send(&mut link.burst(&frame(UDP, 1480))), Ok(1));
        let refused = link.tx.send(&mut link.burst(&frame(UDP, 1481)));
        assert_says(&refused.unwrap_err(), "frames of at most 1522");

        let segments = OffloadRequest::new().segment_tcp(100);
        assert_eq!(link.send(&frame(TCP, 6400), segments), Ok(1));
        assert_says(
            &link.send(&frame(TCP, 6401), segments).unwrap_err(),
            "more segments",
        );
    });
}

#[rstest]
fn a_tap_sends_full_segments_as_shorter_ones(#[values(false, true)] has_tag: bool) {
    over_tap(every_offload, |mut link| {
        let plain = frame(TCP, 4000);
        let whole = if has_tag {
            tagged(&plain)
        } else {
            plain.clone()
        };
        assert_eq!(
            link.send(&whole, OffloadRequest::new().segment_tcp(1460)),
            Ok(1)
        );
        for payload in plain[54..].chunks(1500 - (whole.len() - 4000)) {
            let segment = next_of_ours(&mut link.far_rx).to_vec();
            assert!(segment.ends_with(payload));
            // Whether the tag is still there depends on the release.
            assert!(has_right_checksums(
                &segment[segment.len() - payload.len() - 54..]
            ));
        }
    });
}

#[test]
fn af_packet_drops_and_counts_a_frame_that_the_kernel_has_cut() {
    let Some(eal) = eal_in_network_for(&Vdev::af_packet("near")) else {
        return;
    };
    ip("link set near mtu 9000");
    ip("link set far mtu 9000");
    let pool = pool_of(&eal, 1023, 8192);
    let config = PortConfig::new(&pool);
    let (port, mut rx, _) = start(eal.attach(&Vdev::af_packet("near")).unwrap(), &config);
    let jumbo = Vdev::af_packet("far")
        .arg("blocksz", 8192)
        .arg("framesz", 8192);
    let (_, _, mut far_tx) = start(eal.attach(&jumbo).unwrap(), &config);
    // It just fills a slot, and so is as long as a frame that was cut.
    let longest = frame(UDP, 1982 - 42);
    for frame in [&frame(UDP, 4000), &longest] {
        assert_eq!(far_tx.send(&mut burst_of(&pool, frame)), Ok(1));
    }
    assert_eq!(next_of_ours(&mut rx).data(), longest);
    assert_eq!(port.stats().unwrap().rx_errors, 1);
    port.reset_stats().unwrap();
    assert_eq!(port.stats().unwrap().rx_errors, 0);
}

#[test]
fn af_packet_counts_what_the_kernel_drops_from_a_full_ring() {
    const SENT: u64 = 700;
    over(
        Vdev::af_packet("near"),
        |config| config,
        |mut link| {
            for _ in 0..SENT {
                let mut burst = link.burst(&frame(UDP, 30));
                netns::wait_until("room", || link.far_tx.send(&mut burst) == Ok(1));
            }
            let missed = || link.port.stats().unwrap().rx_missed;
            // The ring has 512 slots. The kernel sends a few frames of its own too.
            netns::wait_until("the drops", || missed() >= SENT - 512);
            assert!((SENT - 512..SENT - 450).contains(&missed()), "{}", missed());
            let all = link.port.extended_stats().unwrap();
            assert!(
                all.iter()
                    .any(|it| it.name == "rx_missed_errors" && it.value >= SENT - 512)
            );
            link.port.reset_stats().unwrap();
            assert!(missed() < 50);
        },
    );
}

#[test]
fn pcap_offers_the_timestamps_that_it_gives() {
    let Some(eal) = eal_in_network_for(&Vdev::null()) else {
        return;
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    let words = [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 65535, 1, 7, 0, 42, 42];
    std::fs::write(
        &file,
        [words.map(u32::to_le_bytes).concat(), frame(UDP, 0)].concat(),
    )
    .unwrap();
    let port = eal.attach(&Vdev::pcap(&file)).unwrap();
    assert!(port.info().can_timestamp());
    let config = PortConfig::new(&pool_of(&eal, 63, 2048)).rx_timestamps(true);
    let (_, mut rx, _) = start(port, &config);
    let timestamps = dpdk::mbuf::Timestamps::register(&eal).unwrap();
    let stamp = timestamps.received_at(&next_of_ours(&mut rx));
    // Microseconds, or nanoseconds from 26.07.
    assert!(
        matches!(stamp, Some(7_000_000 | 7_000_000_000)),
        "{stamp:?}"
    );
}

#[test]
fn a_frame_that_pcap_could_never_send_is_refused() {
    let pcap = Vdev::new("net_pcap0").arg("iface", "near");
    over(
        pcap,
        |config| config,
        |mut link| {
            let mut send = |frame: &[u8]| link.tx.send(&mut burst_of(&link.pool, frame));
            let (longest, too_long) = (frame(UDP, 1472), frame(UDP, 1473));
            assert_eq!((send(&longest), send(&tagged(&longest))), (Ok(1), Ok(1)));
            assert_says(&send(&too_long).unwrap_err(), "frames of at most 1514");
            assert_says(&send(&[0; 13]).unwrap_err(), "no fewer than 14");
            ip("link set near mtu 1600");
            ip("link set far mtu 1600");
            assert_eq!(send(&too_long), Ok(1));
        },
    );
}
