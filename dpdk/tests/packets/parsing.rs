//! Reading, pushing and popping headers.

use dpdk::VlanId;
use dpdk::checksum::Crc32c;
use dpdk::wire::{
    EtherType, Ethernet, Frame, Ipv4, Ipv6, KeyedGre, Layer, Protocol, Udp, Vni, Vxlan, WireError,
};
use fastrand::Rng;

use crate::frames::{Carrier, any_frame, frame, wrap};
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
                1 => any_frame(pool, random, len).to_vec(),
                _ => {
                    let inner = any_frame(pool, random, len);
                    let carrier = random.choice(Carrier::ALL).unwrap();
                    carrier.around(inner.data(), pool, random).to_vec()
                }
            };
            for _ in 0..random.usize(..4) {
                let telling = [0, 1, 6, 17, 43, 44, 47, 51, 60, 0x46, 131, random.u8(..)];
                let at = random.usize(12..bytes.len());
                bytes[at] = telling[random.usize(..telling.len())];
            }
            bytes.truncate(random.usize(..bytes.len() * 8));
            parser_checks::check(&bytes[[0, 0, 0, Ethernet::LEN][round % 4].min(bytes.len())..]);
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

#[test]
fn padding_does_not_become_payload_after_a_pop_and_a_push() {
    with_pool(15, 2048, |pool| {
        let random = &mut Rng::with_seed(4);
        let sent = frame(pool, random, true, Protocol::UDP, 4).to_vec();
        let padded = |bytes: &[u8]| pool.alloc_from(&[bytes, &[0; 14]].concat()).unwrap();
        let mut packet = padded(&sent);
        packet.pop_header::<Ethernet>().unwrap();
        assert_eq!(packet.data(), &sent[14..]);

        let mut packet = padded(&sent[14..]);
        let ip = packet.pop_header::<Ipv4>().unwrap();
        assert_eq!(packet.push_header(ip).unwrap().total_len(), 32);
        let mut packet = padded(&sent[34..]);
        let udp = packet.pop_header::<Udp>().unwrap();
        assert_eq!(packet.push_header(udp).unwrap().total_len(), 12);
        let mut packet = padded(&frame(pool, random, false, Protocol::UDP, 4).data()[14..]);
        let ip = packet.pop_header::<Ipv6>().unwrap();
        assert_eq!(packet.push_header(ip).unwrap().payload_len(), 12);
    });
}

#[test]
fn a_length_of_zero_loses_no_bytes() {
    with_pool(15, 4096, |pool| {
        for (is_v4, length_at) in [(true, 16), (false, 18)] {
            let mut packet = frame(pool, &mut Rng::with_seed(5), is_v4, Protocol::TCP, 3000);
            let len = packet.len();
            packet.data_mut()[length_at..][..2].fill(0);
            assert!(matches!(
                packet.trim_padding(),
                Err(WireError::Malformed(..))
            ));
            packet.pop_header::<Ethernet>().unwrap();
            let popped = match is_v4 {
                true => packet.pop_header::<Ipv4>().map(|_| Ipv4::LEN),
                false => packet.pop_header::<Ipv6>().map(|_| Ipv6::LEN),
            };
            assert_eq!(Ethernet::LEN + popped.unwrap() + packet.len(), len);
        }
    });
}

#[test]
fn a_home_address_stands_for_the_source_in_the_checksum() {
    with_pool(15, 2048, |pool| {
        // The checksum is that of the same datagram, sent from the home address itself.
        let home = frame(pool, &mut Rng::with_seed(6), false, Protocol::UDP, 9).to_vec();
        let (address, udp) = (&home[22..38], &home[54..]);
        let option = [&[17, 2, 1, 2, 0, 0, 201, 16], address].concat();
        let mut packet = pool.alloc_from(&[&option, udp].concat()).unwrap();
        let destination = Frame::parse(&home).unwrap().ipv6().unwrap().destination();
        let ip = Ipv6::new([3; 16].into(), destination, Protocol::DESTINATION_OPTIONS);
        packet.push_header(ip).unwrap();
        packet.verify_checksums_from_ip().unwrap();
        packet.parse_ip_mut().unwrap().set_source([4; 16]).unwrap();
        assert!(packet.data().ends_with(udp));
        packet.fill_checksums_from_ip().unwrap();
        assert!(packet.data().ends_with(udp));

        packet.data_mut()[Ipv6::LEN + 7] = 15;
        assert!(matches!(
            packet.fill_checksums_from_ip(),
            Err(WireError::Malformed(..))
        ));
    });
}

#[test]
fn sctp_has_ports_and_the_checksum_of_rfc_3720() {
    assert_eq!(
        Crc32c::of(&[0; 32]).get().to_le_bytes(),
        [0xaa, 0x36, 0x91, 0x8a]
    );
    let counting = Vec::from_iter(0..32);
    for (front, back) in (0..32).map(|at| counting.split_at(at)) {
        assert_eq!(
            Crc32c::of(front).and(back).get().to_le_bytes(),
            [0x4e, 0x79, 0xdd, 0x46]
        );
    }
    with_pool(63, 512, |pool| {
        let random = &mut Rng::with_seed(7);
        for len in [0, 1, 100, 5001] {
            let mut packet = frame(pool, random, len % 2 == 0, Protocol::SCTP, len);
            packet.parse_mut().unwrap().set_source_port(1).unwrap();
            packet.parse_mut().unwrap().set_destination_port(2).unwrap();
            packet.verify_checksums().unwrap();
            let flow = packet.parse().unwrap().five_tuple().unwrap();
            assert_eq!([flow.source().port(), flow.destination().port()], [1, 2]);

            let frame = packet.parse().unwrap();
            let mut bytes = packet.to_vec().split_off(frame.transport_offset());
            bytes[8..12].fill(0);
            assert_eq!(frame.sctp().unwrap().checksum(), Crc32c::of(&bytes).get());
            packet
                .write_at(packet.len() - 1, &[!packet.to_vec()[packet.len() - 1]])
                .unwrap();
            assert_eq!(
                packet.verify_checksums(),
                Err(WireError::BadChecksum(Layer::Sctp))
            );
        }
    });
}
