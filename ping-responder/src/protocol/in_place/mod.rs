//! Echo requests that become their replies where they lie: to any address, of either IP version, on
//! any VLAN. This only says yes, from what was worked out for the host beforehand. Why a header
//! deserves no answer is for the layers to find.
//!
//! Offsets are constants: `HEAD` is where the ICMP checksum of an IPv4 request ends, which depends
//! on how many tags the host has.

mod ipv4;
mod ipv6;
mod outcome;
mod pattern;
mod vector;

use fearless_simd::{Level, dispatch, prelude::*};

pub use outcome::Outcome;
pub(super) use pattern::Patterns;

use super::bytes::word;
use super::ethernet::{self, HEADER_LEN, TAG_LEN};
use super::exchange::Profile;
use super::places::{Place, Places};
use ipv4::{Blanks, Group};

const UNTAGGED: usize = HEADER_LEN + ipv4::CHANGED_LEN;

/// `frames` are at most [`Places::CAPACITY`].
#[inline(always)]
pub(super) fn turn_each_around<'a>(
    level: Level,
    profile: &Profile,
    frames: impl DoubleEndedIterator<Item = &'a mut [u8]> + ExactSizeIterator,
) -> Outcome {
    match profile.patterns.tag_count() {
        0 => with_vectors::<UNTAGGED>(level, profile, frames),
        1 => with_vectors::<{ UNTAGGED + TAG_LEN }>(level, profile, frames),
        _ => with_vectors::<{ UNTAGGED + 2 * TAG_LEN }>(level, profile, frames),
    }
}

#[inline(always)]
fn with_vectors<'a, const HEAD: usize>(
    level: Level,
    profile: &Profile,
    frames: impl DoubleEndedIterator<Item = &'a mut [u8]> + ExactSizeIterator,
) -> Outcome {
    dispatch!(level, simd => run::<_, HEAD>(simd, profile, frames))
}

#[inline(always)]
fn run<'a, S: Simd, const HEAD: usize>(
    simd: S,
    profile: &Profile,
    frames: impl DoubleEndedIterator<Item = &'a mut [u8]> + ExactSizeIterator,
) -> Outcome {
    let start = HEAD - ipv4::CHANGED_LEN;
    let has_two_tags = start == ethernet::LONGEST_HEADER;
    let (as_ipv4, as_ipv6) = (
        profile.patterns.ipv4.load(simd),
        profile.patterns.ipv6.load(simd),
    );
    let mut outcome = Outcome::default();
    let mut blanks = Blanks::NEW;
    let mut group = Group::<S, HEAD>::new(simd, &mut blanks);
    // From the last: where a driver has copied long frames, the first have left the nearest cache.
    let (mut next_place, mut frames) = (Place::last_of(frames.len()), frames.rev());
    loop {
        let mut len = 0;
        while len < vector::LANES
            && let Some(frame) = frames.next()
        {
            let place = next_place.step_back();
            let is_long_enough = frame.len() >= start + ipv4::SHORTEST;
            let is_taken = if is_long_enough && as_ipv4.matches(frame, has_two_tags) {
                let accepted = ipv4::accept(profile, frame, start, place, &mut outcome);
                if let Some(frame) = accepted {
                    group.set(len, place, frame);
                    len += 1;
                    continue;
                }
                false
            } else {
                is_long_enough
                    && as_ipv6.matches(frame, has_two_tags)
                    && ipv6::turn_around(simd, profile, frame, start, place, &mut outcome).is_some()
            };
            if !is_taken {
                rarely();
                outcome.undecided.include(place);
            }
        }
        if len > 0 {
            group.turn_around(len, &profile.host, &mut outcome);
        }
        if len < vector::LANES {
            outcome.padded.remove(&outcome.undecided);
            outcome.padded.remove(&outcome.damaged);
            return outcome;
        }
    }
}

/// `frame` up to where its IP header says that it ends, unless that is too early or too late.
#[inline(always)]
fn unpadded<'a>(
    frame: &'a mut [u8],
    (least, end): (usize, usize),
    place: Place,
    padded: &mut Places,
) -> Option<&'a mut [u8]> {
    if end == frame.len() {
        return Some(frame);
    }
    rarely();
    let frame = frame.get_mut(..end).filter(|_| end >= least)?;
    padded.include(place);
    Some(frame)
}

#[cold]
#[inline(always)]
fn rarely() {}

/// The length, less any padding, of a frame that was turned around.
pub(super) fn reply_len(frame: &[u8]) -> Option<usize> {
    use super::{ipv4, ipv6};
    let (ether_type, start) = ethernet::payload(frame)?;
    let packet = frame.get(start..start + ipv4::HEADER_LEN)?;
    Some(match ether_type {
        ethernet::IPV4 => start + usize::from(word(packet, ipv4::TOTAL_LEN)),
        _ => start + ipv6::HEADER_LEN + usize::from(word(packet, ipv6::PAYLOAD_LEN)),
    })
}
