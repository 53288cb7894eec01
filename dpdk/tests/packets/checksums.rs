//! Checksums and the Toeplitz hash, against DPDK's own and Microsoft's vectors.

use std::net::{IpAddr, Ipv4Addr};

use dpdk::checksum::Sum;
use dpdk::sys;
use dpdk::wire::{FiveTuple, Ipv4, Layer, Protocol, Toeplitz, WireError};
use fastrand::Rng;

use crate::frames::{any_frame, bytes, frame};
use crate::with_pool;

/// Takes the checksum at `at` out of `bytes`, and compares it with what `theirs` computes.
#[track_caller]
fn assert_same(bytes: &mut [u8], at: usize, theirs: impl FnOnce(*const u8) -> u16) {
    let ours = u16::from_ne_bytes([bytes[at], bytes[at + 1]]);
    bytes[at..][..2].fill(0);
    // The two zeros are one number.
    assert_eq!(ours % 0xffff, theirs(bytes.as_ptr()) % 0xffff);
}

#[test]
fn filled_and_updated_checksums_are_dpdks() {
    with_pool(63, 97, |pool| {
        let random = &mut Rng::with_seed(4);
        for round in 0..3000 {
            let len = random.usize(..1500);
            let mut packet = any_frame(pool, random, len);
            let mut frame = packet.parse_mut().unwrap();
            let (is_v4, l4) = (frame.ipv4().is_some(), frame.as_frame().transport_offset());
            let protocol = frame.as_frame().protocol().unwrap();
            if round % 2 == 0 {
                let mut address = || match is_v4 {
                    true => IpAddr::V4(random.u32(..).into()),
                    false => IpAddr::V6(random.u128(..).into()),
                };
                frame.set_source(address()).unwrap();
                frame.set_destination(address()).unwrap();
                frame.take_hop().unwrap();
                let _ = frame.set_destination_port(random.u16(..));
            }
            packet.verify_checksums().unwrap();

            let mut flat = packet.to_vec();
            let field = match protocol {
                // Its CRC has a test of its own.
                Protocol::SCTP => continue,
                Protocol::UDP => 6,
                Protocol::TCP => 16,
                _ => 2,
            };
            let len = flat.len();
            // SAFETY: the headers lie at these offsets, and their lengths are the vector's.
            assert_same(&mut flat, l4 + field, |start| unsafe {
                let (ip, transport) = (start.add(14).cast(), start.add(l4).cast());
                match protocol {
                    Protocol::ICMP => !sys::dpdk_rs_raw_cksum(transport, len - l4),
                    _ if is_v4 => sys::dpdk_rs_ipv4_udptcp_cksum(ip, transport),
                    _ => sys::dpdk_rs_ipv6_udptcp_cksum(ip, transport),
                }
            });
            if is_v4 {
                // SAFETY: as above.
                let theirs =
                    |start: *const u8| unsafe { sys::dpdk_rs_ipv4_cksum(start.add(14).cast()) };
                assert_same(&mut flat, 24, theirs);
            }

            let last = packet.to_vec()[len - 1];
            packet.write_at(len - 1, &[last ^ 1]).unwrap();
            assert!(packet.verify_checksums().is_err());
        }
    });
}

#[test]
fn udp_keeps_having_a_checksum_or_having_none() {
    with_pool(7, 2048, |pool| {
        let mut packet = frame(pool, &mut Rng::with_seed(5), true, Protocol::UDP, 9);
        let mut frame = packet.parse_mut().unwrap();
        for port in 0..=u16::MAX {
            frame.set_source_port(port).unwrap();
            assert_ne!(frame.udp().unwrap().checksum(), 0);
        }
        frame.as_frame().verify_checksums().unwrap();
        frame.udp().unwrap().set_checksum(0);
        frame.set_source(Ipv4Addr::LOCALHOST).unwrap();
        assert_eq!(frame.udp().unwrap().checksum(), 0);
        frame.as_frame().verify_checksums().unwrap();
    });
}

#[test]
fn toeplitz_gives_microsofts_published_hashes() {
    let toeplitz = Toeplitz::new(&Toeplitz::MICROSOFT_KEY).unwrap();
    for (ends, hashes) in [
        (
            "66.9.149.187:2794 161.142.100.80:1766",
            (0x323e8fc2, 0x51ccc178),
        ),
        (
            "199.92.111.2:14230 65.69.140.83:4739",
            (0xd718262a, 0xc626b0ea),
        ),
        (
            "24.19.198.95:12898 12.22.207.184:38024",
            (0xd2d0a5de, 0x5c2b394a),
        ),
        (
            "38.27.205.30:48228 209.142.163.6:2217",
            (0x82989176, 0xafc7327f),
        ),
        (
            "153.39.163.191:44251 202.188.127.2:1303",
            (0x5d1809c5, 0x10e828a2),
        ),
        (
            "[3ffe:2501:200:1fff::7]:2794 [3ffe:2501:200:3::1]:1766",
            (0x2cc18cd5, 0x40207d3d),
        ),
        (
            "[3ffe:501:8::260:97ff:fe40:efab]:14230 [ff02::1]:4739",
            (0x0f0c461c, 0xdde51bbf),
        ),
    ] {
        let (from, to) = ends.split_once(' ').unwrap();
        let flow = FiveTuple::new(Protocol::TCP, from.parse().unwrap(), to.parse().unwrap());
        let flow = &flow.unwrap();
        assert_eq!(
            (toeplitz.hash_addresses(flow), toeplitz.hash_flow(flow)),
            hashes
        );
    }
}

#[test]
fn toeplitz_is_dpdks_with_any_key() {
    with_pool(7, 2048, |pool| {
        let random = &mut Rng::with_seed(6);
        for is_v4 in [true, false].repeat(100) {
            let key = bytes(random, 40);
            let packet = frame(pool, random, is_v4, Protocol::UDP, 0);
            let input = &packet.data()[if is_v4 { 26..38 } else { 22..58 }];
            let words = input.as_chunks().0.iter().map(|it| u32::from_be_bytes(*it));
            let mut words = Vec::from_iter(words);
            // SAFETY: the key is four bytes longer than the longest input, and from the heap.
            let theirs = unsafe {
                sys::dpdk_rs_softrss(words.as_mut_ptr(), words.len() as u32, key.as_ptr())
            };
            let flow = packet.parse().unwrap().five_tuple().unwrap();
            assert_eq!(Toeplitz::new(&key).unwrap().hash_flow(&flow), theirs);
        }
    });
}

#[test]
fn a_hop_leaves_the_checksum_that_summing_afresh_gives() {
    let address = Ipv4Addr::new(192, 0, 2, 1);
    // The ids bring about every checksum.
    for id in 0..=u16::MAX {
        let mut ip = Ipv4::new(address, address, Protocol::UDP);
        ip.set_id(id);
        assert_eq!(ip.take_hop(), Some(63));
        let mut blank = ip;
        blank.set_checksum(0);
        assert_eq!(ip.checksum(), Sum::of(blank.as_bytes()).checksum());
    }
}

#[test]
fn a_verified_split_covers_the_options() {
    let address = Ipv4Addr::new(192, 0, 2, 1);
    for options in [&[][..], &[1; 8]] {
        let pool = dpdk::Mempool::new(dpdk::testing::eal(), 1).unwrap();
        let mut packet = pool.alloc_from(b"rest").unwrap();
        let ip = Ipv4::new(address, address, Protocol::UDP);
        packet.push_header_with_options(ip, options).unwrap();
        let bytes = packet.data_mut();
        assert_eq!(Ipv4::split_verified_mut(bytes).unwrap().1, b"rest");
        bytes[Ipv4::LEN + options.len() - 1] ^= 1;
        let refusal = Ipv4::split_verified_mut(bytes).unwrap_err();
        assert_eq!(refusal, WireError::BadChecksum(Layer::Ipv4));
    }
}

#[test]
fn a_new_address_keeps_the_checksums_of_dccp_and_udp_lite_right() {
    use dpdk::wire::{EtherType, Ethernet};

    let [old, new, far] = [1, 99, 2].map(|last| Ipv4Addr::new(192, 0, 2, last));
    for protocol in [Protocol::DCCP, Protocol::UDP_LITE] {
        let sum = |source: Ipv4Addr, header: &[u8]| {
            let rest = [0, protocol.get(), 0, header.len() as u8];
            Sum::of(&[&source.octets(), &far.octets(), &rest, header].concat())
        };
        let mut header = [0x12; 12];
        header[6..8].fill(0);
        let checksum = sum(old, &header).checksum();
        header[6..8].copy_from_slice(&checksum.to_be_bytes());
        assert!(sum(old, &header).is_valid());

        let mut packet = dpdk::testing::pool(1).alloc_from(&header).unwrap();
        let mac = dpdk::MacAddr::BROADCAST;
        packet.push_header(Ipv4::new(old, far, protocol)).unwrap();
        packet
            .push_header(Ethernet::new(mac, mac, EtherType::IPV4))
            .unwrap();
        packet.parse_mut().unwrap().set_source(new).unwrap();
        assert!(sum(new, &packet.data()[34..]).is_valid());
    }
}
