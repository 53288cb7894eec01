//! Echo requests that become their replies where they lie: to any address, of either IP version, on
//! any VLAN. This only says yes, from what was worked out for the host beforehand. Why a header
//! deserves no answer is for the layers to find.

use dpdk::checksum::Sum;

use super::bytes::quad;
use super::echo::Plain;
use super::ethernet::{self, HEADER_LEN};
use super::exchange::Profile;
use super::verdict::{DropReason, Verdict};
use super::{ipv4, ipv6, sum};

/// A function of its own, to have all the registers and to read `profile` once.
#[inline(never)]
pub(super) fn turn_each_around<const TAGGED: bool, Packet>(
    profile: &Profile,
    packets: &mut [Packet],
    frame_of: impl Fn(&mut Packet) -> Option<&mut [u8]>,
    mut then: impl FnMut(usize, &mut Packet, Option<Verdict>),
) {
    for (index, packet) in packets.iter_mut().enumerate() {
        let verdict = match frame_of(packet) {
            Some(frame) => turn_around::<TAGGED>(profile, frame),
            None => None,
        };
        then(index, packet, verdict);
    }
}

/// Without tags, every offset is a constant.
#[inline(always)]
fn turn_around<const TAGGED: bool>(profile: &Profile, frame: &mut [u8]) -> Option<Verdict> {
    let station = &profile.station;
    let head = frame.get(..HEADER_LEN + ipv4::Plain::SHORTEST)?;
    if !station.is_addressed(head) {
        return None;
    }
    let start = if TAGGED {
        station.tagged_len(head)?
    } else {
        HEADER_LEN
    };
    let type_and_first_byte = quad(frame, start - 2);
    if starts::<ipv4::Plain>(type_and_first_byte) {
        of_version::<ipv4::Plain>(profile, frame, start)
    } else if starts::<ipv6::Plain>(type_and_first_byte) {
        of_version::<ipv6::Plain>(profile, frame, start)
    } else {
        None
    }
}

#[inline(always)]
fn starts<P: Plain>(type_and_first_byte: u32) -> bool {
    let [high, low] = P::ETHER_TYPE.to_be_bytes();
    let mask = u32::from_le_bytes([0xff, 0xff, P::FIRST_BYTE_MASK, 0]);
    type_and_first_byte & mask == u32::from_le_bytes([high, low, P::FIRST_BYTE, 0])
}

#[inline(always)]
fn of_version<P: Plain>(profile: &Profile, frame: &mut [u8], start: usize) -> Option<Verdict> {
    let (header, packet) = frame.split_at_mut(start);
    let header = header.first_chunk_mut()?;
    let len = P::request_len(&profile.addresses, packet.get(..P::SHORTEST)?)?;
    if len < P::SHORTEST || len > profile.host.mtu().into() {
        return None;
    }
    let packet = packet.get_mut(..len)?;
    let is_intact = match sum::of_short(&packet[P::SUMMED_FROM..]) {
        Some(sum) => finish::<P>(profile, header, packet, sum),
        None => finish_long::<P>(profile, header, packet),
    };
    let (kind, len) = (P::KIND, start + len);
    Some(match is_intact {
        true => Verdict::InPlace { kind, len },
        false => Verdict::Drop(DropReason::BadChecksum),
    })
}

/// Out of line, so that short requests need keep nothing across a call.
#[inline(never)]
fn finish_long<P: Plain>(
    profile: &Profile,
    header: &mut [u8; HEADER_LEN],
    packet: &mut [u8],
) -> bool {
    assert!(packet.len() >= P::SHORTEST);
    finish::<P>(profile, header, packet, Sum::of(&packet[P::SUMMED_FROM..]))
}

/// Makes the reply if `sum` shows the message to be intact, and tells whether it did.
#[inline(always)]
fn finish<P: Plain>(
    profile: &Profile,
    header: &mut [u8; HEADER_LEN],
    packet: &mut [u8],
    sum: Sum,
) -> bool {
    let is_intact = P::with_pseudo_header(sum, packet.len()).is_valid();
    if is_intact {
        P::turn_around(packet, profile.host.ttl().get());
        ethernet::turn_around(header);
    }
    is_intact
}
