//! The tools that people use get their answers.

use rstest::rstest;

use crate::frames::{Edit, PEER_MAC, echo_reply, echo_request};
use crate::netns::{PATIENCE, wait_until};
use crate::rig::{KERNEL, Link, Rig, assert_refused, number, receive, run};

#[rstest]
fn ping_is_answered(#[values(Link::Tap, Link::AfPacket)] link: Link) {
    let Some(rig) = Rig::start(link, "--ttl 77 --ip 192.0.2.3") else {
        return;
    };
    assert!(rig.ping(2, "192.0.2.2").contains("ttl=77"));
    assert!(rig.ping(1, "192.0.2.3").contains("from 192.0.2.3"));
    for size in [0, 1, 1472, 1473, 20000] {
        let output = rig.ping(1, &format!("-s {size} -p a5c3 192.0.2.2"));
        assert!(output.contains(&format!("{} bytes from", size + 8)));
    }
    let route = rig.ping(1, "-R 192.0.2.2");
    let (_, route) = route.split_once("RR:").unwrap();
    let hops = Vec::from_iter(route.split_whitespace().take(4));
    assert_eq!(hops, ["192.0.2.1", "192.0.2.2", "192.0.2.2", "192.0.2.1"]);
    let stamps = rig.ping(1, "-T tsandaddr 192.0.2.2");
    let (_, stamps) = stamps.split_once("TS:").unwrap();
    assert!(stamps.matches("\t192.0.2.2").count() >= 2, "{stamps}");
    let summary = rig.stop();
    assert!(number(&summary["replies"]["echo_v4"]) >= 10, "{summary}");
}

#[rstest]
#[case(Link::Tap, 65507)]
#[case(Link::AfPacket, 65300)]
fn the_largest_ping_is_answered(#[case] link: Link, #[case] size: usize) {
    let Some(rig) = Rig::start(link, "") else {
        return;
    };
    let output = rig.ping(1, &format!("-s {size} 192.0.2.2"));
    assert!(output.contains(&format!("{} bytes from", size + 8)));
    assert!(number(&rig.stop()["tx"]) >= 45);
}

#[rstest]
fn ipv6_ping_is_answered(#[values(Link::Tap, Link::AfPacket)] link: Link) {
    let Some(rig) = Rig::start(link, "") else {
        return;
    };
    rig.ping(1, "-6 2001:db8::2");
    let output = rig.ping(1, "-6 -s 20000 2001:db8::2");
    assert!(output.contains("20008 bytes from"));
    rig.ping(1, &format!("-6 fe80::ff:fe00:2%{KERNEL}"));
    let summary = rig.stop();
    assert!(number(&summary["replies"]["echo_v6"]) >= 3, "{summary}");
    assert!(number(&summary["datagrams"]["reassembled"]) >= 1);
}

#[rstest]
fn other_tools_are_answered(#[values(Link::Tap, Link::AfPacket)] link: Link) {
    let Some(rig) = Rig::start(link, "") else {
        return;
    };
    let arping = rig.run(&format!("arping -f -w 40 -I {KERNEL} 192.0.2.2"));
    assert!(arping.contains("02:00:00:00:00:02"), "{arping}");
    let fping = rig.run("fping -t 10000 192.0.2.2 2001:db8::2");
    assert_eq!(fping.matches("is alive").count(), 2, "{fping}");
    let ndisc6 = rig.run(&format!("ndisc6 -1 -n -r 40 2001:db8::2 {KERNEL}"));
    assert!(ndisc6.contains("02:00:00:00:00:02"), "{ndisc6}");
    rig.stop();
}

#[rstest]
fn a_flood_loses_nothing(#[values(Link::Tap, Link::AfPacket)] link: Link) {
    let Some(rig) = Rig::start(link, "") else {
        return;
    };
    let flood = rig.spawn("ping -q -f -c 100000 -s 1000 192.0.2.2");
    let output = flood.wait_at_most(PATIENCE * 5).success().stdout;
    assert!(output.contains("100000 packets transmitted"), "{output}");
    // On a busy machine ping may leave before the last reply comes. The kernel stays to count it.
    wait_until("the kernel has every reply", || {
        let counters = rig.run("grep ^Icmp: /proc/net/snmp");
        let (names, counts) = counters.split_once('\n').unwrap();
        let mut counters = names.split(' ').zip(counts.split(' '));
        counters.any(|counter| counter == ("InEchoReps", "100000"))
    });
    assert_eq!(rig.stop()["replies"]["echo_v4"], 100_000);
}

#[rstest]
fn replies_keep_their_vlan_tag(#[values(Link::Tap, Link::AfPacket)] link: Link) {
    let Some(rig) = Rig::start(link, "--vlan 7") else {
        return;
    };
    let socket = rig.packet_socket(KERNEL);
    socket.send(&echo_request(10));
    socket.send(&echo_request(20).tagged(8));
    socket.send(&echo_request(1472).tagged(7));
    let reply = receive(&socket, |frame| frame.starts_with(&PEER_MAC));
    assert_eq!(reply, echo_reply(1472).tagged(7));
    let summary = rig.stop();
    assert_eq!(summary["replies"]["echo_v4"], 1);
    assert!(number(&summary["drops"]["other_vlan"]) >= 2);
}

#[rstest]
#[case(Link::Tap, "7.5", &[0x88a8, 0x8100])]
#[case(Link::AfPacket, "7.5", &[0x88a8, 0x8100])]
#[case(Link::AfPacket, "88a8:7.5", &[0x88a8])]
fn replies_keep_both_tags(#[case] link: Link, #[case] vlans: &str, #[case] outer_types: &[u16]) {
    let Some(rig) = Rig::start(link, &format!("--vlan {vlans}")) else {
        return;
    };
    let socket = rig.packet_socket(KERNEL);
    for &outer_type in outer_types {
        let stacked = |frame: Vec<u8>| frame.tagged(0x2005).tagged_as(outer_type, 0xa007);
        socket.send(&echo_request(10).tagged(7));
        socket.send(&echo_request(20).tagged(7).tagged_as(outer_type, 5));
        socket.send(&stacked(echo_request(1400)));
        let reply = receive(&socket, |frame| frame.starts_with(&PEER_MAC));
        assert_eq!(reply, stacked(echo_reply(1400)));
    }
    assert_eq!(rig.stop()["replies"]["echo_v4"], outer_types.len());
}

/// DPDK's pcap driver hands a long frame over as a chain of mbufs, as a NIC does.
#[rstest]
#[case::one_mbuf(Link::AfPacket)]
#[case::chained(Link::Eal("--vdev net_pcap0,iface=wire"))]
fn a_jumbo_frame_is_answered_whole(#[case] link: Link) {
    let Some(netns) = link.netns() else { return };
    netns.ip("link set wire mtu 9000");
    netns.ip(&format!("link set {KERNEL} mtu 9000"));
    let rig = Rig::start_in(netns, link, "--mtu 9000");
    let socket = rig.packet_socket(KERNEL);
    socket.send(&echo_request(8972));
    let reply = receive(&socket, |frame| frame.len() > 1000);
    assert_eq!(reply, echo_reply(8972));
    rig.ping(1, "-M do -s 8972 192.0.2.2");
    rig.ping(1, "-s 30000 192.0.2.2");
    rig.ping(1, "-6 -s 30000 2001:db8::2");
    rig.stop();
}

#[test]
fn a_tap_carries_jumbo_frames_or_names_its_limit() {
    let Some(netns) = Link::Tap.netns() else {
        return;
    };
    if dpdk::version().as_str() < "23" {
        let refused = run(&netns, "--mtu 9000");
        return assert_refused(&refused, 1, &["the MTU cannot be 9000", "68 to 1504"]);
    }
    let rig = Rig::start_in(netns, Link::Tap, "--mtu 9000");
    rig.ping(1, "-M do -s 8972 192.0.2.2");
    rig.ping(1, "-6 -s 30000 2001:db8::2");
    rig.stop();
}

#[test]
fn it_announces_itself_at_start() {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    let socket = netns.packet_socket(KERNEL);
    let rig = Rig::start_in(netns, Link::AfPacket, "");
    let arp = receive(&socket, |frame| frame[12..14] == [8, 6]);
    assert_eq!(
        (&arp[28..32], &arp[38..42]),
        (&[192, 0, 2, 2][..], &[192, 0, 2, 2][..])
    );
    let advert = receive(&socket, |frame| frame.get(54) == Some(&136));
    assert_eq!(advert[..6], [0x33, 0x33, 0, 0, 0, 1]);
    rig.stop();
}
