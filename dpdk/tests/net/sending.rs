//! Addresses, groups, fragments and path MTU.

use dpdk::net::{IcmpErrorKind, Interface, NotSent, Recipient};
use dpdk::wire::{Frame, Ipv4};
use dpdk::{MacAddr, PortId};
use rstest::rstest;

use crate::rig::*;

#[rstest]
#[case("10.255.255.255", "ff:ff:ff:ff:ff:ff", Recipient::Broadcast)]
#[case("255.255.255.255", "ff:ff:ff:ff:ff:ff", Recipient::Broadcast)]
#[case("239.129.2.3", "01:00:5e:01:02:03", Recipient::Multicast)]
#[case("ff05::1:3", "33:33:00:01:00:03", Recipient::Multicast)]
fn broadcasts_and_groups_need_no_neighbor(
    #[case] to: &str,
    #[case] mac: MacAddr,
    #[case] recipient: Recipient,
) {
    let (rig, to) = (Rig::new(8), ip(to));
    let (mut host, mut far) = (rig.host(), rig.other_host(PORT.into()));
    host.send(PORT, to, rig.udp(to, b""), rig.at(0)).unwrap();
    let frame = sent(&mut host).remove(0);
    assert_eq!(Frame::parse(&frame).unwrap().ethernet().destination(), mac);
    if to.is_multicast() {
        assert!(far.receive(PORT, rig.packet(&frame), rig.at(0)).is_none());
        far.join_group(PORT, to).unwrap();
        assert!(far.interface(PORT).unwrap().multicast_macs().contains(&mac));
        far.poll(rig.at(0));
        let report = sent(&mut far).pop().unwrap();
        let report = Frame::parse(&report).unwrap();
        assert_eq!(
            (report.destination(), report.verify_checksums()),
            (Some(to), Ok(()))
        );
    }
    let received = far.receive(PORT, rig.packet(&frame), rig.at(0)).unwrap();
    assert_eq!(received.recipient, recipient);
    assert_eq!(received.into_ip_packet().data(), &frame[14..]);
    far.leave_group(PORT, to);
    assert_eq!(
        far.receive(PORT, rig.packet(&frame), rig.at(0)).is_none(),
        to.is_multicast()
    );
}

#[test]
fn a_general_query_is_answered_for_each_group() {
    let rig = Rig::new(8);
    let mut host = rig.host();
    host.join_group(PORT, ip("239.1.1.1")).unwrap();
    host.poll(rig.at(0));
    let report = sent(&mut host);
    let mut query = rig.udp_frame(ip("10.0.0.2"), ip("224.0.0.1"), b"");
    query
        .parse_mut()
        .unwrap()
        .ipv4()
        .unwrap()
        .set_protocol(dpdk::wire::Protocol::IGMP);
    query.data_mut()[34..].copy_from_slice(&[0x11, 100, 0xee, 0x9b, 0, 0, 0, 0]);
    assert!(host.receive(PORT, query, rig.at(0)).is_none());
    host.poll(rig.at(0));
    assert_eq!((report.len(), sent(&mut host)), (1, report));
}

#[rstest]
fn an_error_on_one_lcore_lowers_the_path_mtu_of_all(#[values("10.0.0.2", "2001:db8::2")] to: &str) {
    let (rig, to) = (Rig::new(8), ip(to));
    let (mut sender, mut hearer, mut far) = (rig.host(), rig.host(), rig.other_host(PORT.into()));
    let mut report = |mtu| {
        sender
            .send_to_mac(PORT, mac_of(0), rig.udp(to, b""), rig.at(0))
            .unwrap();
        let received = far.receive(PORT, rig.packet(&sent(&mut sender)[0]), rig.at(0));
        assert!(far.send_error(
            &received.unwrap(),
            IcmpErrorKind::PacketTooBig { mtu },
            rig.at(0)
        ));
        assert!(
            hearer
                .receive(PORT, rig.packet(&sent(&mut far)[0]), rig.at(0))
                .is_some()
        );
        sender.path_mtu(PORT, to, rig.at(1)).unwrap()
    };
    assert_eq!([9000, 1300, 1400].map(&mut report), [1500, 1300, 1300]);
    let least = report(100);
    assert_eq!(least, if to.is_ipv4() { 552 } else { 1300 });
    assert_eq!(sender.path_mtu(PORT, to, rig.at(601_000)), Some(1500));

    let payload = Vec::from_iter((0..5000_u32).map(|it| (it % 251) as u8));
    sender
        .send_to_mac(PORT, mac_of(0), rig.udp(to, &payload), rig.at(1))
        .unwrap();
    let fragments = sent(&mut sender);
    assert!(
        fragments
            .iter()
            .all(|it| it.len() <= 14 + usize::from(least))
    );
    let mut arrivals = fragments.iter().rev();
    let whole = arrivals.find_map(|it| far.receive(PORT, rig.packet(it), rig.at(1)));
    let whole = whole.unwrap().packet;
    assert!(whole.verify_checksums().is_ok() && whole.to_vec().ends_with(&payload));
}

#[test]
fn what_cannot_be_sent_says_why() {
    let rig = Rig::new(8);
    let (mut host, now, other) = (rig.host(), rig.at(0), PortId::new(1));
    let mut long = rig.udp(peer(0), &[0; 1500]);
    Ipv4::split_mut(long.data_mut())
        .unwrap()
        .0
        .set_dont_fragment(true);
    assert_eq!(
        host.send(PORT, peer(0), long, now),
        Err(NotSent::TooBig { mtu: 1500 })
    );
    let mut send = |port, to| host.send(port, ip(to), rig.udp(peer(0), b""), now);
    assert_eq!(
        send(other, "10.0.0.2"),
        Err(NotSent::NoInterface(other.into()))
    );
    assert_eq!(send(PORT, "0.0.0.0"), Err(NotSent::NoRoute));
    let garbage = host.send(PORT, peer(0), rig.packet(b"garbage"), now);
    assert!(matches!(garbage, Err(NotSent::Malformed(_))));
    assert!(host.remove_address(PORT, OURS.into()) && !host.has_address(OURS.into()));
    let outcome = host.send(PORT, peer(0), rig.udp(peer(0), b""), now);
    assert_eq!(
        (outcome, host.stats().not_sent),
        (Err(NotSent::NoAddress(PORT.into())), 5)
    );

    for bad in ["224.0.0.1/24", "192.0.2.255/24", "::/0"] {
        let error = host.add_address(PORT, bad.parse().unwrap()).unwrap_err();
        assert!(error.to_string().contains(bad));
    }
    let narrow = Interface::new(other, OUR_MAC).with_mtu(1000);
    let error = host.add_interface(narrow.with_address("2001:db8:1::1/64".parse().unwrap()));
    assert!(error.unwrap_err().to_string().contains("1280"));
}
