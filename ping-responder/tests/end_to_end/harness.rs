//! The test harness itself: the other tests mean nothing if it loses or alters frames.

use crate::netns::{Netns, PATIENCE};
use std::time::Duration;

#[test]
fn a_tagged_frame_crosses_a_veth_pair_unchanged_and_alone() {
    let Some(netns) = Netns::new() else { return };
    netns.veth("near", "far");
    let (near, far) = (netns.packet_socket("near"), netns.packet_socket("far"));
    let frame = [&[2; 12][..], &[0x81, 0, 0xa0, 7, 0x88, 0xb5], &[9; 50]].concat();
    near.send(&frame);
    assert_eq!(far.receive(PATIENCE), Some(frame));
    assert_eq!(near.receive(Duration::ZERO), None);
}

#[test]
fn neighbours_reach_each_other() {
    let Some(here) = Netns::new() else { return };
    let there = here.neighbour();
    here.veth_to("near", &there, "far");
    here.add_address("near", "192.0.2.1/24");
    there.add_address("far", "192.0.2.2/24");
    assert!(here.run("ping -c 1 -w 30 192.0.2.2").contains("1 received"));
}
