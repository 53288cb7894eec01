//! Sending, reading and rewriting ICMP errors.

use std::net::SocketAddr;

use dpdk::net::IcmpErrorKind::{self, *};
use dpdk::net::{Host, IcmpError};
use dpdk::wire::{Frame, FrameMut, Protocol};
use dpdk::{MacAddr, Mbuf};
use rstest::rstest;

use crate::rig::*;

const V4: [&str; 2] = ["10.0.0.2", "192.0.2.9"];
const V6: [&str; 2] = ["2001:db8::2", "2001:db8:9::9"];

fn error_about(rig: &Rig, host: &mut Host, frame: Mbuf, kind: IcmpErrorKind) -> Option<Vec<u8>> {
    let received = host.receive(PORT, frame, rig.at(0))?;
    let is_sent = host.send_error(&received, kind, rig.at(0));
    let error = sent(host).pop();
    assert_eq!(is_sent, error.is_some());
    error
}

#[rstest]
#[case(NetworkUnreachable, [3, 0], [1, 0])]
#[case(HostUnreachable, [3, 1], [1, 3])]
#[case(ProtocolUnreachable, [3, 2], [4, 1])]
#[case(PortUnreachable, [3, 3], [1, 4])]
#[case(Prohibited, [3, 13], [1, 1])]
#[case(PacketTooBig { mtu: 1400 }, [3, 4], [2, 0])]
#[case(TimeExceeded, [11, 0], [3, 0])]
#[case(ReassemblyTimeExceeded, [11, 1], [3, 1])]
#[case(ParameterProblem { code: 0, pointer: 9 }, [12, 0], [4, 0])]
fn an_error_quotes_its_packet(
    #[case] kind: IcmpErrorKind,
    #[case] v4: [u8; 2],
    #[case] v6: [u8; 2],
) {
    let rig = Rig::new(8);
    let mut host = rig.host();
    for ([from, to], numbers, longest) in [(V4, v4, 576), (V6, v6, 1280)] {
        let packet = rig.udp_frame(ip(from), ip(to), &[7; 1400]);
        let (original, flow) = (packet.to_vec(), packet.parse().unwrap().five_tuple());
        let bytes = error_about(&rig, &mut host, packet, kind).unwrap();
        let frame = Frame::parse(&bytes).unwrap();
        assert_eq!(bytes[frame.transport_offset()..][..2], numbers);
        assert_eq!(
            (bytes.len(), frame.destination()),
            (14 + longest, Some(ip(from)))
        );
        assert!(original[14..].starts_with(frame.payload()));
        let error = IcmpError::parse(&frame).unwrap();
        assert_eq!((error.kind(), Some(error.flow())), (kind, flow));
        assert!(host.has_address(error.reporter()));
    }
}

#[test]
fn forbidden_errors_are_not_sent() {
    let rig = Rig::new(8);
    let mut host = rig.host();
    let mut is_sent = |[from, to]: [&str; 2], kind, change: &dyn Fn(&mut FrameMut<'_>)| {
        let mut packet = rig.udp_frame(ip(from), ip(to), &[0; 8]);
        change(&mut packet.parse_mut().unwrap());
        error_about(&rig, &mut host, packet, kind).is_some()
    };
    for ends in [
        ["10.0.0.2", "10.255.255.255"],
        ["10.0.0.2", "255.255.255.255"],
        ["10.0.0.2", "224.0.0.1"],
        ["0.0.0.0", "10.0.0.1"],
        ["127.0.0.1", "10.0.0.1"],
        ["224.0.0.9", "10.0.0.1"],
        ["240.0.0.9", "10.0.0.1"],
        ["10.255.255.255", "10.0.0.1"],
        ["2001:db8::2", "ff02::1"],
        ["::", "2001:db8::1"],
    ] {
        assert!(!is_sent(ends, PortUnreachable, &|_| ()), "{ends:?}");
    }
    assert!(is_sent(
        ["2001:db8::2", "ff02::1"],
        PacketTooBig { mtu: 1280 },
        &|_| ()
    ));
    let broadcast = |it: &mut FrameMut<'_>| it.ethernet().set_destination(MacAddr::BROADCAST);
    assert!(!is_sent(
        ["10.0.0.2", "10.0.0.1"],
        PortUnreachable,
        &broadcast
    ));
    for (offset, expected) in [(0, true), (8, false)] {
        let cut = |it: &mut FrameMut<'_>| it.ipv4().unwrap().set_fragment(offset, true);
        assert_eq!(is_sent(V4, TimeExceeded, &cut), expected);
    }
    for (v4, v6, expected) in [
        (8, 128, true),
        (3, 1, false),
        (11, 3, false),
        (5, 137, false),
    ] {
        let icmp = |it: &mut FrameMut<'_>| {
            if let Some(ip) = it.ipv4() {
                ip.set_protocol(Protocol::ICMP);
                it.udp().unwrap().set_source_port(v4 << 8);
            } else {
                it.ipv6().unwrap().set_next_header(Protocol::ICMPV6);
                it.udp().unwrap().set_source_port(v6 << 8);
            }
        };
        assert_eq!(
            [V4, V6].map(|it| is_sent(it, TimeExceeded, &icmp)),
            [expected; 2]
        );
    }
}

#[test]
fn errors_are_rate_limited_and_too_big_has_its_own_allowance() {
    let rig = Rig::new(8);
    let mut host = rig.host();
    host.set_error_rate(10, 3);
    let received = host
        .receive(PORT, rig.udp_frame(ip(V4[0]), ip(V4[1]), b""), rig.at(0))
        .unwrap();
    let mut count = |kind, time| {
        (0..9)
            .filter(|_| host.send_error(&received, kind, rig.at(time)))
            .count()
    };
    assert_eq!(
        [0, 50, 250, 9000].map(|time| count(TimeExceeded, time)),
        [3, 0, 2, 3]
    );
    assert_eq!(count(PacketTooBig { mtu: 1400 }, 9000), 3);
    assert_eq!(
        (host.stats().errors_sent, host.stats().errors_limited),
        (11, 34)
    );
}

/// The quote of a rewritten error is the packet as a NAT would have rewritten it.
#[rstest]
fn a_nat_rewrites_the_quote(#[values(V4, V6)] ends: [&str; 2], #[values(1, 2)] seed: u64) {
    let (rig, mut random) = (Rig::new(8), fastrand::Rng::with_seed(seed));
    let mut host = rig.host();
    for _ in 0..40 {
        let payload = Vec::from_iter((0..random.usize(..99)).map(|_| random.u8(..)));
        let mut packet = rig.udp_frame(ip(ends[0]), ip(ends[1]), &payload);
        let copy = rig.packet(packet.data());
        let mut bytes = error_about(&rig, &mut host, copy, PortUnreachable).unwrap();
        let [source, destination] = [(); 2].map(|()| match ends {
            V4 => SocketAddr::from((random.u32(..).to_be_bytes(), random.u16(..))),
            _ => SocketAddr::from((random.u128(..).to_be_bytes(), random.u16(..))),
        });
        let mut error = FrameMut::parse(&mut bytes).unwrap();
        IcmpError::set_quoted_source(&mut error, source).unwrap();
        IcmpError::set_quoted_destination(&mut error, destination).unwrap();
        let mut expected = packet.parse_mut().unwrap();
        expected
            .set_source(source.ip())
            .and(expected.set_source_port(source.port()))
            .unwrap();
        expected.set_destination(destination.ip()).unwrap();
        expected.set_destination_port(destination.port()).unwrap();
        assert_eq!(error.payload(), &packet.data()[14..]);
        assert_eq!(error.as_frame().verify_checksums(), Ok(()));
    }
}

#[test]
fn an_old_router_names_no_mtu_and_a_short_quote_is_refused() {
    let rig = Rig::new(8);
    let packet = rig.udp_frame(ip(V4[0]), ip(V4[1]), &[0; 1472]);
    let bytes = error_about(&rig, &mut rig.host(), packet, PacketTooBig { mtu: 0 }).unwrap();
    let mtu_with = |quoted: u16| {
        let mut bytes = bytes.clone();
        let mut frame = FrameMut::parse(&mut bytes).unwrap();
        frame.ipv4().unwrap().set_total_len(28 + quoted);
        FrameMut::parse(&mut bytes)
            .unwrap()
            .fill_checksums()
            .unwrap();
        IcmpError::parse(&Frame::parse(&bytes).unwrap()).ok()?.mtu()
    };
    assert_eq!([28, 27, 0].map(mtu_with), [Some(1492), None, None]);
}
