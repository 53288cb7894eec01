//! Devices that differ from a plain NIC, each with no setting but its name.
//! `ci/vm mtu` has a NIC without promiscuous mode.

use rstest::rstest;
use serde_json::Value;

use crate::netns::{Netns, Process};
use crate::rig::{
    ADDRESSES, KERNEL, Link, READY, assert_refused, json_lines, ping, responder, run, summary,
};

const AF_PACKET: &str = "--vdev net_af_packet0,iface=wire";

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
    ping(&netns, 1, "-s 1372 192.0.2.2");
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
