//! Reading, pushing and popping headers.

use dpdk::VlanId;
use dpdk::wire::{
    EtherType, Ethernet, Frame, Ipv4, KeyedGre, Layer, Protocol, Udp, Vni, Vxlan, WireError,
};
use fastrand::Rng;

use crate::frames::{any_frame, frame, wrap};
use crate::{parser_checks, with_pool};

/// Two VLAN tags, IPv6, hop-by-hop options, a first fragment, UDP, and padding.
fn layered() -> Vec<u8> {
    let link = [0x88, 0xa8, 0, 5, 0x81, 0, 0, 6, 0x86, 0xdd];
    let ip = [0x60, 0, 0, 0, 0, 32, 0, 9];
    let extensions = [44, 0, 1, 4, 0, 0, 0, 0, 17, 0, 0, 1, 0, 0, 0, 7];
    let udp = [0, 53, 0, 54, 1, 0, 0, 1];
    let parts: [&[u8]; 8] = [
        &[2; 12],
        &link,
        &ip,
        &[3; 32],
        &extensions,
        &udp,
        b"datagram",
        &[0; 3],
    ];
    parts.concat()
}

#[test]
fn every_layer_is_found_where_it_lies() {
    let bytes = layered();
    let frame = Frame::parse(&bytes).unwrap();
    let vlans = Vec::from_iter(frame.vlans().iter().map(|it| it.tag().id()));
    assert_eq!(vlans, [5, 6].map(VlanId::new));
    assert_eq!(frame.ipv6().unwrap().hop_limit(), 9);
    let kinds = Vec::from_iter(frame.extensions().map(|it| it.kind()));
    assert_eq!(kinds, [Protocol::HOP_BY_HOP, Protocol::FRAGMENT]);
    assert_eq!(frame.udp().unwrap().destination_port(), 54);
    assert_eq!(
        (frame.is_fragment(), frame.payload()),
        (true, &b"datagram"[..])
    );
    for len in 0..frame.unpadded_len() {
        assert!(Frame::parse(&bytes[..len]).is_err(), "{len} bytes");
    }
}

#[test]
fn damaged_frames_never_panic() {
    with_pool(15, 2048, |pool| {
        let random = &mut Rng::with_seed(1);
        for round in 0..30_000 {
            let len = random.usize(..40);
            let mut bytes = match round % 3 {
                0 => layered(),
                _ => any_frame(pool, random, len).to_vec(),
            };
            for _ in 0..random.usize(..4) {
                let telling = [0, 1, 6, 17, 43, 44, 47, 51, 60, 0x46, 131, random.u8(..)];
                let at = random.usize(12..bytes.len());
                bytes[at] = telling[random.usize(..telling.len())];
            }
            bytes.truncate(random.usize(..bytes.len() * 8));
            parser_checks::check(&bytes);
        }
    });
}

#[test]
fn a_header_over_two_segments_is_an_error_until_the_packet_is_linear() {
    with_pool(15, 2048, |pool| {
        for (at, layer) in [(5, Layer::Ethernet), (20, Layer::Ipv4), (36, Layer::Udp)] {
            let mut packet = frame(pool, &mut Rng::with_seed(2), true, Protocol::UDP, 30);
            let rest = packet.split_off(at, pool).unwrap();
            packet.chain(rest).unwrap();
            assert_eq!(packet.parse().unwrap_err(), WireError::Split(layer));
            packet.linearize().unwrap();
            packet.verify_checksums().unwrap();
        }
    });
}

#[test]
fn tunnels_and_tags_come_off_as_they_went_on() {
    with_pool(15, 2048, |pool| {
        let random = &mut Rng::with_seed(3);
        let mut packet = any_frame(pool, random, 99);
        let (inner, vni) = (packet.to_vec(), Vni::new(42).unwrap());
        packet.push_header(Vxlan::new(vni)).unwrap();
        packet.push_header(Udp::new(1, Vxlan::PORT)).unwrap();
        let mut packet = wrap(packet, random, true, Protocol::UDP);
        packet.push_vlan(VlanId::new(7).unwrap()).unwrap();
        let (vxlan, carried) = packet.parse().unwrap().vxlan().unwrap();
        assert_eq!((vxlan.vni(), carried), (vni, &inner[..]));

        assert_eq!(packet.pop_vlan().unwrap().unwrap().id(), VlanId::new(7));
        packet.pop_header::<Ethernet>().unwrap();
        packet.pop_header::<Ipv4>().unwrap();
        packet.pop_header::<Udp>().unwrap();
        packet.pop_header::<Vxlan>().unwrap();
        assert_eq!(packet.data(), inner);

        (packet.push_header(KeyedGre::new(EtherType::ETHERNET, 9))).unwrap();
        let packet = wrap(packet, random, false, Protocol::GRE);
        let frame = packet.parse().unwrap();
        assert_eq!((frame.gre_key(), frame.payload()), (Some(9), &inner[..]));
    });
}
