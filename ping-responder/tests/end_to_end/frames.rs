//! The few frames that these tests send by hand.

use traffic::frames::{self, Frame, OURS, PEER, ping, pong};
pub use traffic::frames::{Edit, OUR_MAC, PEER_MAC};

pub fn echo_request(payload_len: usize) -> Frame {
    ping(payload_len).into()
}

pub fn echo_reply(payload_len: usize) -> Frame {
    pong(payload_len).into()
}

/// An echo request in fragments that fit an MTU of 1500.
pub fn fragmented_request(payload_len: usize) -> Vec<Frame> {
    ping(payload_len).fragments(1480)
}

pub fn arp_request() -> Frame {
    frames::arp_request(PEER, OURS)
}

pub fn bad_checksum() -> Frame {
    ping(56).patch(50, b"changed")
}
