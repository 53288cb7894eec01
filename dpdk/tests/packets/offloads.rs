//! Segmentation and coalescing in software.

use std::time::Duration;

use dpdk::gro::Coalescer;
use dpdk::gso::Segmenter;
use dpdk::wire::{Frame, FrameMut, Protocol, TcpFlags, Udp, Vni, Vxlan};
use dpdk::{Burst, Mbuf, Mempool, SharedBurst, testing};
use fastrand::Rng;

use crate::frames::{frame, wrap};
use crate::with_pool;

fn segments(packet: Mbuf, pool: &Mempool) -> Vec<Vec<u8>> {
    let mut out = SharedBurst::<64>::new();
    Segmenter::new(pool)
        .segment(packet, 1500, &mut out)
        .unwrap();
    for segment in &out {
        let bytes = segment.to_vec();
        Frame::parse(&bytes).unwrap().verify_checksums().unwrap();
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
        for (is_v4, is_tunnelled) in [(false, false), (true, true), (false, true)] {
            let mut packet = frame(pool, random, is_v4, Protocol::TCP, 9000);
            let sent = packet.to_vec();
            if is_tunnelled {
                packet
                    .push_header(Vxlan::new(Vni::new(1).unwrap()))
                    .unwrap();
                packet.push_header(Udp::new(1, Vxlan::PORT)).unwrap();
                let mut roomy = pool.alloc().unwrap();
                roomy.extend_chained(&packet.to_vec(), pool).unwrap();
                packet = wrap(roomy, random, !is_v4, Protocol::UDP);
            }
            let (sent, mut stream) = (Frame::parse(&sent).unwrap(), Vec::<u8>::new());
            for bytes in segments(packet, pool) {
                let outer = Frame::parse(&bytes).unwrap();
                let frame = outer
                    .vxlan()
                    .map_or(outer, |it| Frame::parse(it.1).unwrap());
                frame.verify_checksums().unwrap();
                let (tcp, start) = (frame.tcp().unwrap(), sent.tcp().unwrap().sequence());
                assert_eq!(tcp.sequence(), start.wrapping_add(stream.len() as u32));
                stream.extend(frame.payload());
                assert_eq!(tcp.flags().contains(TcpFlags::PSH), stream.len() == 9000);
            }
            assert!(stream == sent.payload());
        }
        let cut = segments(frame(pool, random, true, Protocol::UDP, 4000), pool);
        assert!(cut.len() == 3 && Frame::parse(&cut[2]).unwrap().is_fragment());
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
