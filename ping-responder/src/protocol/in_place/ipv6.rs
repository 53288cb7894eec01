//! IPv6 requests with no extension headers. With no header checksum they gain nothing by waiting
//! for others, so each is answered at once.

use fearless_simd::prelude::*;

use super::outcome::Outcome;
use super::unpadded;
use super::vector::{self, Spread};
use crate::protocol::bytes::{field, quad, set_quad, word};
use crate::protocol::echo;
use crate::protocol::exchange::Profile;
use crate::protocol::ipv6::{
    DESTINATION, ECHO_REQUEST, HEADER_LEN, HOP_LIMIT, ICMP, PAYLOAD_LEN, SOURCE,
};
use crate::protocol::places::Place;

const SHORTEST: usize = HEADER_LEN + echo::HEADER_LEN;

/// `None` leaves the frame undecided.
#[inline(always)]
pub(super) fn turn_around<S: Simd>(
    simd: S,
    profile: &Profile,
    frame: &mut [u8],
    start: usize,
    place: Place,
    outcome: &mut Outcome,
) -> Option<()> {
    /// Below this, the checksum is zero and would borrow.
    const CHECKSUM_OF_ONE: u32 = 1 << 16;
    /// Taken from the first four bytes of ICMP, this moves 1 from the checksum to the type.
    const REPLY_TO_REQUEST: u32 = (1 << 16) - 1;
    const ALL_BUT_FLOW_LABEL: u32 = u32::from_le_bytes([0xff, 0xf0, 0, 0]);

    let packet = frame.get(start..start + SHORTEST)?;
    let (icmp, payload_len) = (quad(packet, HEADER_LEN), word(packet, PAYLOAD_LEN));
    let len = HEADER_LEN + usize::from(payload_len);
    let is_request = packet[HEADER_LEN] == ECHO_REQUEST
        && icmp >= CHECKSUM_OF_ONE
        && (profile.addresses)
            .clears_ipv6(&packet[SOURCE..DESTINATION], field(packet, DESTINATION))
        && len <= profile.host.mtu().into();
    if !is_request {
        return None;
    }
    let frame = unpadded(
        frame,
        (start + SHORTEST, start + len),
        place,
        &mut outcome.padded,
    )?;
    // A shift by a byte stands for a swap, in a ones'-complement sum.
    let rest_of_pseudo_header = (u32::from(payload_len) + u32::from(ICMP)) << 8;
    let addresses = vector::load(simd, &frame[start + SOURCE..]);
    let message = Spread::of(simd, frame, start + HEADER_LEN);
    let sum = message.and(addresses).total() + rest_of_pseudo_header;
    if !sum.is_multiple_of(0xffff) {
        outcome.damaged.include(place);
        return Some(());
    }
    let packet = &mut frame[start..][..SHORTEST];
    let first = quad(packet, 0) & ALL_BUT_FLOW_LABEL;
    let (source, destination) = packet[SOURCE..HEADER_LEN].split_at_mut(DESTINATION - SOURCE);
    source.swap_with_slice(destination);
    packet[HOP_LIMIT] = profile.host.ttl().get();
    set_quad(packet, HEADER_LEN, icmp - REPLY_TO_REQUEST);
    vector::swap_macs(simd, frame);
    set_quad(frame, start, first);
    outcome.echo_v6.include(place);
    Some(())
}
