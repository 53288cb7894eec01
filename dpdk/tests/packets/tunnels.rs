//! Tunnels, and the way to what they carry.

use dpdk::wire::{
    Esp, Ethernet, Frame, GeneveOption, Gtpu, GtpuMessage, Ipv4, Layer, Protocol, Spi, StartsAt,
    Teid, TunnelHeader, TunnelSettings, Udp, WireError,
};
use fastrand::Rng;

use crate::frames::{Carrier, any_frame, frame, wrap};
use crate::with_pool;

const STANDARD: TunnelSettings = TunnelSettings::new();

#[test]
fn each_header_has_the_bytes_of_its_standard() {
    let labels: &[u8] = &[0xff, 0xff, 0xfa, 64, 0, 0x3e, 0x81, 64];
    let headers: [(_, &[u8]); 5] = [
        (
            Carrier::Geneve,
            &[
                2, 0x40, 0x65, 0x58, 0, 0, 42, 0, 0xff, 1, 0x87, 1, 1, 2, 3, 4,
            ],
        ),
        (Carrier::Gtpu, &[0x30, 255, 0, 28, 0, 0, 0x12, 0x34]),
        (
            Carrier::GtpuWithExtension,
            &[
                0x34, 255, 0, 36, 0, 0, 0x12, 0x34, 0, 0, 0, 0x85, 1, 0x10, 9, 0,
            ],
        ),
        (Carrier::Mpls, labels),
        (Carrier::Pppoe, &[0x11, 0, 0, 9, 0, 30, 0, 0x21]),
    ];
    with_pool(15, 2048, |pool| {
        let random = &mut Rng::with_seed(40);
        for (carrier, bytes) in headers {
            let inner = frame(pool, random, true, Protocol::UDP, 0);
            let packet = carrier.around(inner.data(), pool, random);
            let frame = packet.parse().unwrap();
            let tunnel = frame.tunnel().unwrap().unwrap();
            assert_eq!(
                &packet.data()[frame.payload_offset()..tunnel.payload_offset()],
                bytes
            );
            match tunnel.header() {
                TunnelHeader::Geneve(geneve) => {
                    let option = GeneveOption::all_in(tunnel.options()).next().unwrap();
                    assert!(geneve.has_critical_options() && option.is_critical());
                    assert_eq!(
                        (geneve.vni().get(), option.class(), option.data()),
                        (42, 0xff01, &[1, 2, 3, 4][..])
                    );
                }
                TunnelHeader::Gtpu(gtpu) => {
                    let qos_flow = (carrier == Carrier::GtpuWithExtension).then_some(9);
                    assert_eq!(
                        (gtpu.teid().get(), gtpu.qos_flow(tunnel.options())),
                        (0x1234, qos_flow)
                    );
                }
                TunnelHeader::Mpls([outer, bottom]) => {
                    assert_eq!(
                        (
                            outer.label().get(),
                            outer.traffic_class(),
                            bottom.label().get()
                        ),
                        (0xf_ffff, 5, 1000)
                    );
                }
                TunnelHeader::Pppoe(pppoe) => assert_eq!(pppoe.session().get(), 9),
                other => panic!("{other:?}"),
            }
        }
    });
}

#[test]
fn one_call_reaches_what_any_tunnel_carries_without_its_padding() {
    with_pool(63, 512, |pool| {
        let random = &mut Rng::with_seed(41);
        for (carrier, len) in Carrier::ALL
            .into_iter()
            .flat_map(|it| [(it, 0), (it, 3000)])
        {
            let inner = match len {
                0 => frame(pool, random, true, Protocol::UDP, 0).to_vec(),
                _ => any_frame(pool, random, len).to_vec(),
            };
            let mut packet = carrier.around(&inner, pool, random);
            packet
                .extend_chained(&vec![0; 60_usize.saturating_sub(packet.len())], pool)
                .unwrap();
            let ip = packet.parse().unwrap().inner().unwrap().ip().unwrap();
            assert_eq!(
                Some(ip.five_tuple()),
                Frame::parse(&inner).unwrap().five_tuple()
            );

            assert_eq!(packet.decapsulate(), Ok(carrier.carries()));
            let skipped = if carrier.carries() == StartsAt::Ip {
                Ethernet::LEN
            } else {
                0
            };
            assert!(packet.to_vec() == inner[skipped..], "{carrier:?}");
            let again = packet.decapsulate_with(carrier.carries(), &STANDARD);
            assert!(
                again
                    .unwrap_err()
                    .to_string()
                    .contains("not a known tunnel")
            );
        }
    });
}

#[test]
fn checksums_are_filled_and_verified_through_two_tunnels() {
    with_pool(63, 512, |pool| {
        let random = &mut Rng::with_seed(42);
        for carrier in Carrier::ALL {
            let mut inner = any_frame(pool, random, 1000).to_vec();
            *inner.last_mut().unwrap() ^= 1;
            let middle = carrier.around(&inner, pool, random).to_vec();
            let mut packet = Carrier::Vxlan.around(&middle, pool, random);
            packet.verify_checksums().unwrap();
            let verdict = packet.verify_tunnel_checksums(StartsAt::Ethernet, &STANDARD);
            assert!(
                matches!(verdict, Err(WireError::BadChecksum(_))),
                "{carrier:?}"
            );

            packet
                .fill_tunnel_checksums(StartsAt::Ethernet, &STANDARD)
                .unwrap();
            packet
                .verify_tunnel_checksums(StartsAt::Ethernet, &STANDARD)
                .unwrap();
            packet.verify_checksums().unwrap();
            packet.decapsulate().unwrap();
            match packet.decapsulate().unwrap() {
                StartsAt::Ip => packet.verify_checksums_from_ip().unwrap(),
                _ => packet.verify_checksums().unwrap(),
            }
        }
    });
}

#[test]
fn vxlan_on_another_port_may_go_without_a_checksum_over_ipv6() {
    with_pool(15, 2048, |pool| {
        let random = &mut Rng::with_seed(43);
        let inner = frame(pool, random, false, Protocol::UDP, 20);
        let mut packet = pool
            .alloc_from(&[&[8, 0, 0, 0, 0, 0, 1, 0], inner.data()].concat())
            .unwrap();
        packet.push_header(Udp::new(1, 8472)).unwrap();
        let mut packet = wrap(packet, random, false, Protocol::UDP);
        assert!(packet.parse().unwrap().tunnel().unwrap().is_none());
        assert_eq!(
            packet.parse().unwrap().vxlan_on(8472).unwrap().1,
            inner.data()
        );

        let (with_sum, start) = (STANDARD.vxlan_port(8472), StartsAt::Ethernet);
        let without = with_sum.zero_udp_checksum(true);
        packet.fill_tunnel_checksums(start, &without).unwrap();
        assert_eq!(packet.parse().unwrap().udp().unwrap().checksum(), 0);
        assert!(packet.data().ends_with(inner.data()));
        packet.verify_tunnel_checksums(start, &without).unwrap();
        for refusing in [with_sum, STANDARD.zero_udp_checksum(true)] {
            assert_eq!(
                packet.verify_tunnel_checksums(start, &refusing),
                Err(WireError::BadChecksum(Layer::Udp))
            );
        }
    });
}

#[test]
fn gtpu_walks_its_extensions_and_refuses_a_broken_chain() {
    let mut bytes = [
        0x36, 255, 0, 17, 0, 0, 0, 1, 0, 7, 0, 0x40, 1, 8, 0x68, 0x85, 2, 0, 5, 0, 0, 0, 0, 0, 0x45,
    ];
    let (gtpu, options, rest) = Gtpu::split_with_options(&bytes).unwrap();
    assert!(
        gtpu.extensions(options)
            .map(|it| it.kind())
            .eq([0x40, 0x85])
    );
    assert_eq!(
        (gtpu.sequence(options), gtpu.qos_flow(options), rest),
        (Some(7), Some(5), &[0x45][..])
    );
    for len in 0..bytes.len() - 1 {
        assert_eq!(
            Gtpu::split(&bytes[..len]),
            Err(WireError::Truncated(Layer::Gtpu))
        );
    }
    bytes[16] = 0;
    assert!(matches!(
        Gtpu::split(&bytes),
        Err(WireError::Malformed(Layer::Gtpu, _))
    ));

    with_pool(15, 2048, |pool| {
        let (mut packet, mut echo) = (pool.alloc().unwrap(), Gtpu::new(Teid::new(0)));
        echo.set_message(GtpuMessage::ECHO_REQUEST);
        echo.set_has_sequence(true);
        packet.push_header_with_options(echo, &[0, 7]).unwrap();
        assert_eq!(packet.data(), [0x32, 1, 0, 4, 0, 0, 0, 0, 0, 7, 0, 0]);
        packet
            .push_header(Udp::new(Gtpu::PORT, Gtpu::PORT))
            .unwrap();
        let packet = wrap(packet, &mut Rng::with_seed(44), true, Protocol::UDP);
        assert!(packet.parse().unwrap().tunnel().unwrap().is_none());
    });
}

#[test]
fn esp_is_found_but_not_in_a_later_fragment() {
    with_pool(15, 2048, |pool| {
        let (mut packet, esp) = (
            pool.alloc_from(b"cipher").unwrap(),
            Esp::new(Spi::new(0x100), 2),
        );
        packet.push_header(esp).unwrap();
        packet
            .push_header(Ipv4::new([1; 4].into(), [2; 4].into(), Protocol::ESP))
            .unwrap();
        assert_eq!(
            packet.parse_ip().unwrap().esp(),
            Some((&esp, &b"cipher"[..]))
        );
        packet
            .parse_ip_mut()
            .unwrap()
            .ipv4()
            .unwrap()
            .set_fragment(8, false);
        assert_eq!(packet.parse_ip().unwrap().esp(), None);
    });
}
