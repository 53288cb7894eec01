//! Packets that start at their IP header.

use dpdk::wire::{EtherType, Ethernet, Frame, Ipv6, Protocol, WireError};
use fastrand::Rng;

use crate::frames::{MAC, any_frame, frame};
use crate::with_pool;

#[test]
fn an_ip_packet_is_summed_and_rewritten_as_its_frame_is() {
    with_pool(63, 512, |pool| {
        let random = &mut Rng::with_seed(30);
        for _ in 0..200 {
            let len = random.usize(1..2000);
            let mut framed = any_frame(pool, random, len);
            let mut bare = pool.alloc_from(&framed.to_vec()[Ethernet::LEN..]).unwrap();
            bare.verify_checksums_from_ip().unwrap();
            for packet in [&mut framed, &mut bare] {
                let last = packet.len() - 1;
                packet.write_at(last, &[packet.to_vec()[last] ^ 1]).unwrap();
            }
            assert!(matches!(
                bare.verify_checksums_from_ip(),
                Err(WireError::BadChecksum(_))
            ));
            framed.fill_checksums().unwrap();
            bare.fill_checksums_from_ip().unwrap();

            let address = bare.parse_ip_lenient().unwrap().destination();
            framed.parse_mut().unwrap().set_source(address).unwrap();
            bare.parse_ip_lenient_mut()
                .unwrap()
                .set_source(address)
                .unwrap();
            assert!(bare.to_vec() == framed.to_vec()[Ethernet::LEN..]);
        }
    });
}

#[test]
fn the_calls_for_frames_refuse_an_ip_packet() {
    with_pool(15, 2048, |pool| {
        let random = &mut Rng::with_seed(31);
        for is_v4 in [true, false].repeat(200) {
            let mut packet = frame(pool, random, is_v4, Protocol::UDP, 20);
            packet.pop_header::<Ethernet>().unwrap();
            assert!(packet.verify_checksums().is_err() && packet.fill_checksums().is_err());
            if let Ok((ip, _)) = Ipv6::split_mut(packet.data_mut()) {
                ip.set_source("2001:db8::1".parse().unwrap());
                ip.set_destination("fe80::2".parse().unwrap());
            }
            assert!(packet.parse().unwrap_err().to_string().contains("parse_ip"));
        }
    });
}

#[test]
fn a_frame_with_no_ip_header_passes_as_verified_only_if_it_can_hold_none() {
    for (kind, has_none) in [
        (EtherType::ARP, true),
        (EtherType::LLDP, true),
        (EtherType::MPLS, false),
        (EtherType::PPPOE_SESSION, false),
        (EtherType::new(0x9100), false),
    ] {
        let bytes = [Ethernet::new(MAC, MAC, kind).as_bytes(), &[0; 46]].concat();
        assert_eq!(
            Frame::parse(&bytes).unwrap().verify_checksums().is_ok(),
            has_none,
            "{kind}"
        );
    }
}
