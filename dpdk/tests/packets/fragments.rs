//! Fragmentation and reassembly. The `fragment` example's test has the kernel judge both.

use std::time::Duration;

use dpdk::ip_frag::{Fragmenter, Reassembler};
use dpdk::lcore::Tsc;
use dpdk::wire::{EtherType, Ethernet, Frame, IpPacket, Ipv4, Protocol};
use dpdk::{Mbuf, Mempool, SharedBurst, VlanId, testing};
use fastrand::Rng;

use crate::frames::{MAC, any_frame, bytes, frame, wrap};
use crate::with_pool;

const TIMEOUT: Duration = Duration::from_secs(30);

fn reassembler(most_mbufs: usize) -> (Reassembler, Tsc) {
    let table = Reassembler::new(testing::eal(), most_mbufs, TIMEOUT).unwrap();
    (table, testing::eal().clock().now())
}

fn cut(packet: Mbuf, mtu: u16, pool: &Mempool) -> Vec<Vec<u8>> {
    let mut out = SharedBurst::<256>::new();
    Fragmenter::new(pool)
        .fragment(packet, mtu, &mut out)
        .unwrap();
    for fragment in &out {
        assert!(fragment.segments().all(|it| !it.is_empty()));
        let bytes = fragment.to_vec();
        let frame = Frame::parse_lenient(&bytes).unwrap();
        frame.verify_ip_checksum().unwrap();
        assert!(bytes.len() - frame.network_offset() <= mtu.into());
    }
    Vec::from_iter(out.iter().map(|it| it.to_vec()))
}

fn join(fragments: &[Vec<u8>], pool: &Mempool) -> Vec<Vec<u8>> {
    let (mut table, now) = reassembler(1000);
    let push = |bytes: &Vec<u8>| table.push(pool.alloc_from(bytes).unwrap(), now).unwrap();
    let whole = Vec::from_iter(fragments.iter().filter_map(push).map(|it| it.to_vec()));
    assert_eq!((table.pending(), table.held()), (0, 0));
    whole
}

#[test]
fn datagrams_survive_two_cuts_padding_and_any_order() {
    with_pool(1023, 2048, |pool| {
        let random = &mut Rng::with_seed(7);
        for round in 0..60 {
            let (mut sent, mut fragments) = (Vec::new(), Vec::new());
            for len in [random.usize(..9000), [65_400, 2952, 0][round % 3]] {
                let mut packet = any_frame(pool, random, len);
                if random.bool() {
                    packet.push_vlan(VlanId::new(7).unwrap()).unwrap();
                }
                sent.push(packet.to_vec());
                for piece in cut(packet, 1500, pool) {
                    let piece = pool.alloc_from(&piece).unwrap();
                    fragments.extend(cut(piece, random.u16(576..2000), pool));
                }
            }
            for fragment in &mut fragments {
                if Frame::parse_lenient(fragment).unwrap().is_fragment() {
                    fragment.extend([0xee; 5]);
                }
            }
            random.shuffle(&mut fragments);
            let mut joined = join(&fragments, pool);
            joined.sort();
            sent.sort();
            assert!(joined == sent, "round {round}");
        }
    });
}

#[test]
fn options_and_extensions_are_repeated_as_the_standards_say() {
    with_pool(63, 2048, |pool| {
        let random = &mut Rng::with_seed(8);
        let (alert, record) = ([0x94, 4, 0, 0], [7, 7, 4, 0, 0, 0, 0]);
        let mut packet = pool.alloc_from(&bytes(random, 3000)).unwrap();
        let mut ip = Ipv4::new([1; 4].into(), [2; 4].into(), Protocol::ESP);
        ip.set_id(9);
        (packet.push_header_with_options(ip, &[&alert[..], &record].concat())).unwrap();
        (packet.push_header(Ethernet::new(MAC, MAC, EtherType::IPV4))).unwrap();
        let (sent, fragments) = (packet.to_vec(), cut(packet, 1280, pool));
        let later = Frame::parse(&fragments[1]).unwrap().ipv4_options();
        assert_eq!(later, [0x94, 4, 0, 0, 1, 1, 1, 1, 1, 1, 1, 0]);
        assert_eq!(join(&fragments, pool), [sent]);

        let extensions = [60, 0, 1, 4, 0, 0, 0, 0, 50, 0, 1, 4, 0, 0, 0, 0];
        let packet = pool.alloc_from(&[&extensions[..], &bytes(random, 3000)].concat());
        let packet = wrap(packet.unwrap(), random, false, Protocol::HOP_BY_HOP);
        let (sent, fragments) = (packet.to_vec(), cut(packet, 1280, pool));
        let later = Frame::parse(&fragments[1]).unwrap().extensions();
        let kinds = Vec::from_iter(later.map(|it| it.kind()));
        assert_eq!(kinds, [Protocol::HOP_BY_HOP, Protocol::FRAGMENT]);
        assert_eq!(join(&fragments, pool), [sent]);
    });
}

#[test]
fn a_packet_that_cannot_be_cut_comes_back_as_it_was() {
    with_pool(7, 2048, |pool| {
        for (forbids, mtu, why) in [
            (true, 1500, "says not to fragment"),
            (false, 60, "need at least 68"),
            (false, 100, "makes 38 pieces"),
            (false, 1000, "too few mbufs"),
        ] {
            let mut packet = frame(pool, &mut Rng::with_seed(9), true, Protocol::UDP, 3000);
            (packet.parse_mut().unwrap().ipv4().unwrap()).set_dont_fragment(forbids);
            let (before, mut out) = (packet.to_vec(), SharedBurst::<8>::new());
            let refused = Fragmenter::new(pool).fragment(packet, mtu, &mut out);
            let (packet, error) = refused.unwrap_err().into_parts();
            assert!(error.to_string().contains(why), "{error}");
            assert!(out.is_empty() && packet.to_vec() == before);
        }
    });
}

fn fragment(pool: &Mempool, id: u16, offset: u16, len: usize, more: bool) -> Mbuf {
    let packet = pool.alloc_from(&vec![7; len]).unwrap();
    let mut packet = wrap(packet, &mut Rng::with_seed(10), true, Protocol::ESP);
    let mut frame = packet.parse_mut().unwrap();
    frame.ipv4().unwrap().set_id(id);
    frame.ipv4().unwrap().set_fragment(offset, more);
    packet
}

#[test]
fn an_overlap_drops_a_datagram_and_a_duplicate_or_age_is_counted() {
    with_pool(15, 2048, |pool| {
        let (mut table, now) = reassembler(8);
        let mut push = |id, offset, more| table.push(fragment(pool, id, offset, 16, more), now);
        assert!(push(1, 0, true).unwrap().is_none() && push(1, 0, true).unwrap().is_none());
        assert!(push(1, 16, false).unwrap().is_some());
        push(2, 0, true).unwrap();
        assert!(
            push(2, 8, true)
                .unwrap_err()
                .to_string()
                .contains("overlaps")
        );
        assert!(push(2, 16, false).unwrap().is_none());
        assert!(
            push(3, 65528, false)
                .unwrap_err()
                .to_string()
                .contains("65535")
        );
        assert_eq!(table.expire(now + TIMEOUT / 2), 0);
        assert_eq!((table.expire(now + TIMEOUT), pool.in_use()), (1, 0));
        let it = table.stats();
        assert_eq!(
            [it.reassembled, it.duplicates, it.malformed, it.timed_out],
            [1, 1, 2, 1]
        );
    });
}

#[test]
fn a_flood_stays_in_bounds_and_locks_nobody_out() {
    with_pool(63, 2048, |pool| {
        let ((mut table, now), random) = (reassembler(20), &mut Rng::with_seed(11));
        for round in 0..20_000 {
            let packet = match round {
                ..2000 => fragment(pool, 1, round * 8, 8, true),
                _ => fragment(
                    pool,
                    random.u16(..40),
                    random.u16(..64),
                    random.usize(..4) * 8,
                    random.bool(),
                ),
            };
            drop(table.push(packet, now));
            assert!(table.held() <= 20 && table.held() == pool.in_use());
        }
        assert!(table.stats().evicted > 100);
        table.push(fragment(pool, 99, 0, 8, true), now).unwrap();
        assert!(
            table
                .push(fragment(pool, 99, 8, 1, false), now)
                .unwrap()
                .is_some()
        );
    });
}

#[test]
fn packets_that_start_at_ip_are_cut_and_joined() {
    with_pool(255, 2048, |pool| {
        let ((mut table, now), random) = (reassembler(200), &mut Rng::with_seed(20));
        for len in [0, 1275, 1290, 9000].repeat(8) {
            let sent = any_frame(pool, random, len)
                .to_vec()
                .split_off(Ethernet::LEN);
            let (mut fragmenter, mut out) = (Fragmenter::new(pool), SharedBurst::<64>::new());
            fragmenter
                .fragment_ip(pool.alloc_from(&sent).unwrap(), 1280, &mut out)
                .unwrap();
            let mut fragments = Vec::from_iter(out.drain().map(|it| it.to_vec()));
            random.shuffle(&mut fragments);
            let mut joined = Vec::new();
            for bytes in &fragments {
                assert!(bytes.len() <= 1280);
                assert_eq!(IpPacket::parse(bytes).unwrap().is_fragment(), len != 0);
                joined.extend(table.push_ip(pool.alloc_from(bytes).unwrap(), now).unwrap());
            }
            assert!(joined.len() == 1 && joined[0].to_vec() == sent);
        }

        // The calls for frames must not pass an IP packet as if it were one.
        let sent = frame(pool, random, true, Protocol::UDP, 1260)
            .to_vec()
            .split_off(Ethernet::LEN);
        let packet = || pool.alloc_from(&sent).unwrap();
        let refused = Fragmenter::new(pool).fragment(packet(), 1280, &mut SharedBurst::<8>::new());
        assert!(refused.is_err() && table.push(packet(), now).is_err());
    });
}

#[test]
fn the_first_ipv6_fragment_has_every_header_or_the_packet_is_refused() {
    with_pool(63, 2048, |pool| {
        let random = &mut Rng::with_seed(21);
        // An MTU of 1280 leaves 1232 bytes after the fragment header.
        for (protocol, options_len, fits) in [
            (Protocol::UDP, 1224, true),
            (Protocol::UDP, 1232, false),
            (Protocol::UDP, 1288, false),
            (Protocol::TCP, 1200, true),
            (Protocol::TCP, 1216, false),
        ] {
            let mut options = vec![0; options_len];
            (options[0], options[1]) = (protocol.get(), (options_len / 8 - 1) as u8);
            options.extend(&frame(pool, random, false, protocol, 100).data()[54..]);
            let packet = pool.alloc_from(&options).unwrap();
            let packet = wrap(packet, random, false, Protocol::DESTINATION_OPTIONS);
            if fits {
                let (sent, fragments) = (packet.to_vec(), cut(packet, 1280, pool));
                Frame::parse(&fragments[0]).unwrap();
                assert_eq!(join(&fragments, pool), [sent]);
            } else {
                let refused =
                    Fragmenter::new(pool).fragment(packet, 1280, &mut SharedBurst::<8>::new());
                assert!(refused.unwrap_err().to_string().contains("first fragment"));
            }
        }
    });
}
