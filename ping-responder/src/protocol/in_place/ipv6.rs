//! IPv6 requests with no extension headers. With no header checksum they gain nothing by waiting
//! for others, so each is answered at once.

use dpdk::wire::{Icmpv6, Icmpv6Type, Ipv6, Protocol};
use fearless_simd::prelude::*;

use super::offsets::ipv6::{DESTINATION, HOP_LIMIT, PAYLOAD_LEN, SOURCE};
use super::outcome::Answers;
use super::unpadded;
use super::vector::{self, LaneSum};
use crate::protocol::bytes::{field, quad, set_quad, word};
use crate::protocol::context::HostTables;
use crate::protocol::places::PlaceBit;

const SHORTEST: usize = Ipv6::LEN + Icmpv6::LEN;

/// `None` leaves the frame undecided.
#[inline(always)]
pub(super) fn turn_around<S: Simd>(
    simd: S,
    tables: &HostTables,
    frame: &mut [u8],
    start: usize,
    place: PlaceBit,
    answers: &mut Answers,
) -> Option<()> {
    /// Below this, the checksum is zero and would borrow.
    const CHECKSUM_OF_ONE: u32 = 1 << 16;
    /// Taken from the first four bytes of ICMP, this moves 1 from the checksum to the type.
    const REPLY_TO_REQUEST: u32 = (1 << 16) - 1;
    const ALL_BUT_FLOW_LABEL: u32 = u32::from_le_bytes([0xff, 0xf0, 0, 0]);

    let packet = frame.get(start..start + SHORTEST)?;
    let (icmp, payload_len) = (quad(packet, Ipv6::LEN), word(packet, PAYLOAD_LEN));
    let len = Ipv6::LEN + usize::from(payload_len);
    let is_request = packet[Ipv6::LEN] == Icmpv6Type::ECHO_REQUEST.get()
        && icmp >= CHECKSUM_OF_ONE
        && (tables.addresses)
            .is_surely_valid_ipv6(&packet[SOURCE..DESTINATION], field(packet, DESTINATION))
        && len <= tables.host.mtu().into();
    if !is_request {
        return None;
    }
    let frame = unpadded(
        frame,
        (start + SHORTEST, start + len),
        place,
        &mut answers.padded,
    )?;
    // A shift by a byte stands for a swap, in a ones'-complement sum.
    let rest_of_pseudo_header = (u32::from(payload_len) + u32::from(Protocol::ICMPV6.get())) << 8;
    let addresses = vector::load(simd, &frame[start + SOURCE..]);
    let message = LaneSum::of(simd, frame, start + Ipv6::LEN);
    let sum = message.and(addresses).total() + rest_of_pseudo_header;
    if !sum.is_multiple_of(0xffff) {
        answers.damaged.include(place);
        return Some(());
    }
    let packet = &mut frame[start..][..SHORTEST];
    let first = quad(packet, 0) & ALL_BUT_FLOW_LABEL;
    let (source, destination) = addresses.split();
    vector::store_half(destination, &mut packet[SOURCE..]);
    vector::store_half(source, &mut packet[DESTINATION..]);
    packet[HOP_LIMIT] = tables.host.ttl().get();
    set_quad(packet, Ipv6::LEN, icmp - REPLY_TO_REQUEST);
    vector::swap_macs(simd, frame);
    set_quad(frame, start, first);
    answers.echo_v6.include(place);
    Some(())
}
