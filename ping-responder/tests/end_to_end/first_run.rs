//! Devices that differ from a plain NIC, each with no setting but its name.

use rstest::rstest;
use serde_json::Value;

use crate::netns::{Netns, Process};
use crate::rig::{
    ADDRESSES, KERNEL, Link, READY, assert_refused, json_lines, number, ping, receive, responder,
    run, summary,
};

const AF_PACKET: &str = "--vdev net_af_packet0,iface=wire";
const FAILSAFE: &str = "--vdev net_failsafe0,dev(net_af_packet0,iface=wire)";
const PCAP: &str = "--vdev net_pcap0,iface=wire";

fn bond(mode: u8, member: &str) -> String {
    let has_new_names = *dpdk::version() >= *"23.11";
    let key = if has_new_names { "member" } else { "slave" };
    format!("--vdev net_bonding0,mode={mode},{key}={member}")
}

/// A responder with its port's own MAC, and what it says of that port.
fn start(netns: &Netns, device: &str) -> (Process, Value) {
    let arguments = format!("{device} -- --json {ADDRESSES}");
    let responder = Process::spawn(&mut responder(netns, &arguments));
    responder.wait_for(READY);
    let port = first_port(&responder.stdout());
    (responder, port)
}

fn first_port(stdout: &str) -> Value {
    json_lines(stdout, "ready")[0]["ports"][0].clone()
}

#[rstest]
#[case::af_packet(AF_PACKET, "net_af_packet")]
#[case::failsafe(FAILSAFE, "net_failsafe")]
#[case::bond(&format!("{AF_PACKET} {}", bond(1, "net_af_packet0")), "net_bonding")]
fn it_answers_small_and_fragmented_pings(#[case] device: &str, #[case] driver: &str) {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    let (responder, port) = start(&netns, device);
    assert_eq!(port["driver"], driver);
    for arguments in ["192.0.2.2", "2001:db8::2", "-s 4000 192.0.2.2"] {
        ping(&netns, 1, arguments);
    }
    summary(&responder.interrupt().success());
}

#[test]
fn it_opens_the_bond_and_not_its_member() {
    let Some(netns) = Netns::new() else { return };
    let devices = format!("--vdev net_null0 {}", bond(1, "net_null0"));
    let run = run(&netns, &format!("{devices} -- --json --duration 0.5")).success();
    assert_eq!(first_port(&run.stdout)["name"], "net_bonding0");
    assert!(number(&summary(&run)["rx"]) > 0, "{run}");
}

#[test]
fn lacp_goes_on_while_it_is_idle() {
    const SLOW_PROTOCOLS: [u8; 2] = [0x88, 0x09];
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    let socket = netns.packet_socket(KERNEL);
    let (responder, _) = start(&netns, &format!("{PCAP} {}", bond(4, "net_pcap0")));
    // The first may leave with the announcements.
    for _ in 0..2 {
        receive(&socket, |frame| frame[12..14] == SLOW_PROTOCOLS);
    }
    summary(&responder.interrupt().success());
}

#[test]
fn a_port_with_no_mac_gets_a_local_one() {
    let Some(netns) = Netns::new() else { return };
    let run = run(&netns, "--vdev net_ring0 -- --json --duration 0.1").success();
    let port = first_port(&run.stdout);
    let mac: dpdk::MacAddr = port["mac"].as_str().unwrap().parse().unwrap();
    assert_eq!(mac.octets()[0] & 3, 2, "{mac}");
    summary(&run);
}

#[rstest]
#[case(1400, 1400)]
#[case(9000, 1500)]
fn it_takes_the_mtu_of_a_device_that_has_less(#[case] of_device: u16, #[case] taken: u16) {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    for end in [KERNEL, "wire"] {
        netns.ip(&format!("link set {end} mtu {of_device}"));
    }
    let (responder, port) = start(&netns, AF_PACKET);
    assert_eq!(port["mtu"], taken);
    ping(&netns, 1, "-s 4000 192.0.2.2");
    summary(&responder.interrupt().success());
}

#[test]
fn an_mtu_beyond_the_device_is_refused() {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    netns.ip("link set wire mtu 1400");
    let run = run(&netns, &format!("{AF_PACKET} -- --mtu 1500 --duration 0.1"));
    assert_refused(&run, 1, &["1400", "1500"]);
}

/// Linux's driver only pretends to grant an untrusted virtual function promiscuous mode.
#[test]
fn it_joins_its_groups_though_promiscuous() {
    let Some(netns) = Netns::with_tap() else {
        return;
    };
    let (_responder, port) = start(&netns, "--vdev net_tap0");
    assert_eq!(port["promiscuous"], true);
    assert_eq!(port["multicast"], "groups");
}
