//! Segmentation and coalescing in software.

use std::time::Duration;

use dpdk::gro::Coalescer;
use dpdk::gso::Segmenter;
use dpdk::wire::{
    Ethernet, Frame, FrameMut, IpPacket, Protocol, StartsAt, TcpFlags, TunnelSettings,
};
use dpdk::{Burst, Mbuf, Mempool, SharedBurst, testing};
use fastrand::Rng;

use crate::frames::{Carrier, any_frame, frame};
use crate::with_pool;

fn segments(packet: Mbuf, pool: &Mempool) -> Vec<Vec<u8>> {
    let mut out = SharedBurst::<64>::new();
    Segmenter::new(pool)
        .segment(packet, 1500, &mut out)
        .unwrap();
    for segment in &out {
        let copy = segment.deep_copy(pool).unwrap();
        copy.verify_tunnel_checksums(StartsAt::Ethernet, &TunnelSettings::new())
            .unwrap();
        assert!(segment.len() <= 1514);
    }
    Vec::from_iter(out.iter().map(|it| it.to_vec()))
}

fn coalesce(frames: &[Vec<u8>], pool: &Mempool) -> Vec<Vec<u8>> {
    let mut burst = Burst::<64>::new();
    for bytes in frames {
        burst.push(pool.alloc_from(bytes).unwrap()).unwrap();
    }
    let mut coalescer = Coalescer::new(testing::eal(), 64, Duration::ZERO).unwrap();
    coalescer.coalesce(&mut burst, testing::eal().clock().now());
    Vec::from_iter(burst.iter().map(Mbuf::to_vec))
}

#[test]
fn coalescing_undoes_segmentation() {
    with_pool(255, 2048, |pool| {
        let random = &mut Rng::with_seed(12);
        for is_v4 in [true, false].repeat(30) {
            let len = random.usize(1..20_000);
            let packet = frame(pool, random, is_v4, Protocol::TCP, len);
            let (sent, cut) = (packet.to_vec(), segments(packet, pool));
            let merges = is_v4 || Coalescer::MERGES_IPV6;
            assert!(coalesce(&cut, pool) == if merges { vec![sent] } else { cut });
        }
    });
}

#[test]
fn segments_carry_the_stream_bare_or_in_a_tunnel_and_udp_is_fragmented() {
    with_pool(255, 2048, |pool| {
        let random = &mut Rng::with_seed(13);
        let carriers = [None].into_iter().chain(Carrier::ALL.map(Some));
        for (carrier, is_v4) in carriers.flat_map(|it| [(it, true), (it, false)]) {
            let mut sent = frame(pool, random, is_v4, Protocol::TCP, 9000).to_vec();
            FrameMut::parse(&mut sent)
                .unwrap()
                .tcp()
                .unwrap()
                .set_checksum(0xdead);
            let packet = match carrier {
                Some(carrier) => carrier.around(&sent, pool, random),
                None => pool.alloc_from(&sent).unwrap(),
            };
            let (sent, mut stream) = (Frame::parse(&sent).unwrap(), Vec::<u8>::new());
            for bytes in segments(packet, pool) {
                let outer = Frame::parse(&bytes).unwrap();
                let ip = carrier
                    .map_or(outer.ip(), |_| outer.inner().unwrap().ip())
                    .unwrap();
                ip.verify_checksums().unwrap();
                let (tcp, start) = (ip.tcp().unwrap(), sent.tcp().unwrap().sequence());
                assert_eq!(tcp.sequence(), start.wrapping_add(stream.len() as u32));
                stream.extend(ip.payload());
                assert_eq!(tcp.flags().contains(TcpFlags::PSH), stream.len() == 9000);
            }
            assert!(stream == sent.payload(), "{carrier:?}");
        }
        let cut = segments(frame(pool, random, true, Protocol::UDP, 4000), pool);
        assert!(cut.len() == 3 && Frame::parse(&cut[2]).unwrap().is_fragment());
    });
}

#[test]
fn udp_in_a_tunnel_gets_its_checksums_whether_or_not_it_is_fragmented() {
    with_pool(63, 2048, |pool| {
        let random = &mut Rng::with_seed(16);
        let now = testing::eal().clock().now();
        let mut table =
            dpdk::ip_frag::Reassembler::new(testing::eal(), 32, Duration::from_secs(9)).unwrap();
        for (carrier, len) in Carrier::ALL
            .into_iter()
            .flat_map(|it| [(it, 100), (it, 3000)])
        {
            let right = frame(pool, random, true, Protocol::UDP, len).to_vec();
            let mut unfilled = right.clone();
            unfilled[24..26].fill(0);
            unfilled[40..42].fill(1);
            let packet = carrier.around(&unfilled, pool, random);
            if len > 1500 && matches!(carrier, Carrier::Mpls | Carrier::Pppoe) {
                assert!(
                    Segmenter::new(pool)
                        .segment(packet, 1500, &mut SharedBurst::<8>::new())
                        .is_err()
                );
                continue;
            }
            let push = |bytes: Vec<u8>| table.push(pool.alloc_from(&bytes).unwrap(), now).unwrap();
            let whole = segments(packet, pool).into_iter().find_map(push).unwrap();
            whole
                .verify_tunnel_checksums(StartsAt::Ethernet, &TunnelSettings::new())
                .unwrap();
            assert!(
                whole.to_vec().ends_with(&right[Ethernet::LEN..]),
                "{carrier:?}"
            );
        }
    });
}

#[test]
fn the_segmenter_takes_ip_packets_other_ports_and_a_zero_checksum() {
    with_pool(63, 2048, |pool| {
        let random = &mut Rng::with_seed(17);
        let settings = TunnelSettings::new()
            .vxlan_port(8472)
            .zero_udp_checksum(true);
        for _ in 0..8 {
            let inner = frame(pool, random, true, Protocol::TCP, 4000).to_vec();
            let mut packet = Carrier::Vxlan.around(&inner, pool, random);
            packet
                .parse_mut()
                .unwrap()
                .set_destination_port(8472)
                .unwrap();
            packet.pop_header::<Ethernet>().unwrap();
            let mut out = SharedBurst::<8>::new();
            let mut segmenter = Segmenter::new(pool).tunnels(settings);
            assert_eq!(segmenter.segment_ip(packet, 1500, &mut out).unwrap(), 3);
            for bytes in out.iter().map(|it| it.to_vec()) {
                let outer = IpPacket::parse(&bytes).unwrap();
                assert!(bytes.len() <= 1500 && outer.udp().unwrap().checksum() == 0);
                let inner = outer
                    .tunnel_with(&settings)
                    .unwrap()
                    .unwrap()
                    .inner()
                    .unwrap();
                inner.frame().unwrap().verify_checksums().unwrap();
            }
        }
    });
}

#[test]
fn the_segmenter_refuses_a_damaged_packet_or_gives_right_checksums() {
    with_pool(255, 2048, |pool| {
        let (random, mut segmenter) = (&mut Rng::with_seed(18), Segmenter::new(pool));
        let (mut refused, mut verified) = (0, 0);
        for _ in 0..4000 {
            let inner = any_frame(pool, random, 400).to_vec();
            let mut packet = random
                .choice(Carrier::ALL)
                .unwrap()
                .around(&inner, pool, random);
            let telling = [0, 4, 6, 17, 41, 43, 44, 47, 51, 60, 0x46, random.u8(..)];
            packet.data_mut()[random.usize(12..140)] = random.choice(telling).unwrap();
            let mut out = SharedBurst::<64>::new();
            refused += usize::from(
                segmenter
                    .segment(packet, random.u16(200..600), &mut out)
                    .is_err(),
            );
            for piece in out.iter().map(|it| it.deep_copy(pool).unwrap()) {
                if piece.parse().is_ok_and(|it| it.protocol().is_some()) {
                    piece
                        .verify_tunnel_checksums(StartsAt::Ethernet, &TunnelSettings::new())
                        .unwrap();
                    verified += 1;
                }
            }
        }
        assert!(refused > 100 && verified > 2000, "{refused} and {verified}");
    });
}

#[test]
fn a_packet_whose_flow_cannot_be_read_passes_no_segment_of_it() {
    let changes: [fn(&mut Mbuf, &Mempool); 4] = [
        |packet, _| {
            packet
                .parse_mut()
                .unwrap()
                .ipv4()
                .unwrap()
                .set_fragment(0, true)
        },
        |packet, _| packet.parse_mut().unwrap().ipv4().unwrap().set_total_len(0),
        |packet, pool| {
            packet
                .split_off(20, pool)
                .map(|rest| packet.chain(rest).unwrap())
                .unwrap()
        },
        |packet, pool| {
            packet
                .split_off(40, pool)
                .map(|rest| packet.chain(rest).unwrap())
                .unwrap()
        },
    ];
    with_pool(63, 2048, |pool| {
        for change in changes {
            let cut = segments(
                frame(pool, &mut Rng::with_seed(19), true, Protocol::TCP, 4000),
                pool,
            );
            let [first, mut other, mut next] =
                [0, 0, 1].map(|it| pool.alloc_from(&cut[it]).unwrap());
            other.parse_mut().unwrap().set_source_port(5000).unwrap();
            change(&mut next, pool);
            let mut burst = Burst::<8>::new();
            [first, other, next]
                .into_iter()
                .for_each(|it| burst.push(it).unwrap());
            let sent = Vec::from_iter(burst.iter().map(Mbuf::to_vec));
            let mut coalescer = Coalescer::new(testing::eal(), 64, Duration::ZERO).unwrap();
            coalescer.coalesce(&mut burst, testing::eal().clock().now());
            assert!(burst.iter().map(Mbuf::to_vec).eq(sent));
        }
    });
}

#[test]
fn a_damaged_marked_or_final_segment_stays_apart_and_in_order() {
    let changes: [fn(&mut FrameMut<'_>); 3] = [
        |frame| frame.payload()[0] ^= 1,
        |frame| frame.ipv4().unwrap().set_traffic_class(3),
        |frame| {
            frame
                .tcp()
                .unwrap()
                .set_flags(TcpFlags::ACK | TcpFlags::FIN)
        },
    ];
    with_pool(63, 2048, |pool| {
        for change in changes {
            let packet = frame(pool, &mut Rng::with_seed(14), true, Protocol::TCP, 7000);
            let mut cut = segments(packet, pool);
            change(&mut FrameMut::parse(&mut cut[2]).unwrap());
            let merged = coalesce(&cut, pool);
            assert!((cut.len(), merged.len()) == (5, 3) && merged[1] == cut[2]);
        }
    });
}

#[test]
fn segments_wait_no_longer_than_the_timeout_and_in_bounded_number() {
    with_pool(63, 2048, |pool| {
        let (timeout, now) = (Duration::from_secs(1), testing::eal().clock().now());
        let mut coalescer = Coalescer::new(testing::eal(), 5, timeout).unwrap();
        let (random, mut burst) = (&mut Rng::with_seed(15), Burst::<32>::new());
        for _ in 0..20 {
            let cut = segments(frame(pool, random, true, Protocol::TCP, 2000), pool);
            burst.push(pool.alloc_from(&cut[0]).unwrap()).unwrap();
        }
        coalescer.coalesce(&mut burst, now);
        assert_eq!((burst.len(), coalescer.held()), (16, 4));
        burst.clear();
        coalescer.coalesce(&mut burst, now + timeout);
        assert_eq!((burst.len(), coalescer.held()), (4, 0));
    });
}
