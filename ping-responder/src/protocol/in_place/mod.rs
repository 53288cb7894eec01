//! Requests that become their replies where they lie: to any address, of either IP version, on any
//! VLAN. This only says yes, from what was worked out for the host beforehand. Why a header
//! deserves no answer is for the layers to find.
//!
//! Offsets are constants: `HEAD` is where the ICMP checksum of an IPv4 request ends, which depends
//! on how many tags the host has.

mod ipv4;
mod ipv6;
mod neighbor;
mod offsets;
mod outcome;
mod pattern;
mod vector;

use std::sync::atomic::{Ordering, compiler_fence};

use dpdk::wire::{Arp, EtherType, Ethernet, Ipv4, Ipv6, Vlan};
use fearless_simd::{Level, dispatch, prelude::*};

pub use outcome::{Answers, Outcome};
pub(super) use pattern::Patterns;

use super::context::HostTables;
use super::ethernet;
use super::places::{PlaceBit, Places};
use super::verdict::ReplyKind;
use ipv4::{Batch, Placeholders};

const UNTAGGED: usize = Ethernet::LEN + ipv4::CHANGED_LEN;

/// Answers echo requests, and with `NEIGHBORS` also ARP requests and solicitations.
#[inline(always)]
pub(super) fn answer_each<'a, const NEIGHBORS: bool>(
    level: Level,
    tables: &HostTables,
    patterns: &Patterns,
    frames: impl DoubleEndedIterator<Item = &'a mut [u8]> + ExactSizeIterator,
) -> Answers {
    assert!(frames.len() <= Places::CAPACITY, "too long a burst");
    match patterns.tag_count() {
        0 => with_vectors::<UNTAGGED, NEIGHBORS>(level, tables, patterns, frames),
        1 => with_vectors::<{ UNTAGGED + Vlan::LEN }, NEIGHBORS>(level, tables, patterns, frames),
        _ => {
            with_vectors::<{ UNTAGGED + 2 * Vlan::LEN }, NEIGHBORS>(level, tables, patterns, frames)
        }
    }
}

#[inline(always)]
fn with_vectors<'a, const HEAD: usize, const NEIGHBORS: bool>(
    level: Level,
    tables: &HostTables,
    patterns: &Patterns,
    frames: impl DoubleEndedIterator<Item = &'a mut [u8]> + ExactSizeIterator,
) -> Answers {
    dispatch!(level, simd => run::<_, HEAD, NEIGHBORS>(simd, tables, patterns, frames))
}

#[inline(always)]
fn run<'a, S: Simd, const HEAD: usize, const NEIGHBORS: bool>(
    simd: S,
    tables: &HostTables,
    patterns: &Patterns,
    frames: impl DoubleEndedIterator<Item = &'a mut [u8]> + ExactSizeIterator,
) -> Answers {
    let start = HEAD - ipv4::CHANGED_LEN;
    let has_two_tags = start == ethernet::LONGEST_HEADER;
    let (as_ipv4, as_ipv6) = (patterns.ipv4.load(simd), patterns.ipv6.load(simd));
    let (mut answers, count) = (Answers::default(), frames.len());
    let mut placeholders = Placeholders::NEW;
    let mut batch = Batch::<S, HEAD>::new(simd, &mut placeholders);
    // From the last: where a driver has copied long frames, the first have left the nearest cache.
    let (mut next_place, mut frames) = (PlaceBit::last_of(frames.len()), frames.rev());
    loop {
        let mut len = 0;
        while len < vector::LANES
            && let Some(frame) = frames.next()
        {
            let place = next_place.step_back();
            let is_long_enough = frame.len() >= start + ipv4::SHORTEST;
            let is_taken = if is_long_enough && as_ipv4.matches(frame, has_two_tags) {
                let accepted = ipv4::accept(tables, frame, start, place, &mut answers);
                if let Some(frame) = accepted {
                    batch.set(len, place, frame);
                    len += 1;
                    continue;
                }
                false
            } else if is_long_enough && as_ipv6.matches(frame, has_two_tags) {
                load_afresh();
                ipv6::turn_around(simd, tables, frame, start, place, &mut answers).is_some()
            } else {
                rarely();
                NEIGHBORS
                    && is_long_enough
                    && answer_neighbor(simd, tables, patterns, frame, start, place, &mut answers)
                        .is_some()
            };
            if !is_taken {
                rarely();
                answers.undecided.include(place);
            }
        }
        if len > 0 {
            batch.turn_around(len, &tables.host, &mut answers);
        }
        if len < vector::LANES {
            return answers.settle(count);
        }
    }
}

#[inline(always)]
fn answer_neighbor<S: Simd>(
    simd: S,
    tables: &HostTables,
    patterns: &Patterns,
    frame: &mut [u8],
    start: usize,
    place: PlaceBit,
    answers: &mut Answers,
) -> Option<()> {
    let has_two_tags = start == ethernet::LONGEST_HEADER;
    if patterns.arp.load(simd).matches(frame, has_two_tags) {
        load_afresh();
        neighbor::answer_arp(tables, frame, start)?;
        if frame.len() > start + Arp::LEN {
            answers.padded.include(place);
        }
        answers.count(ReplyKind::Arp, 1);
    } else if patterns
        .solicitation
        .load(simd)
        .matches(frame, has_two_tags)
    {
        neighbor::answer_solicitation(tables, frame, start)?;
        answers.count(ReplyKind::NeighborAdvert, 1);
    } else {
        return None;
    }
    Some(())
}

/// `frame` up to where its IP header says that it ends, unless that is too early or too late.
#[inline(always)]
fn unpadded<'a>(
    frame: &'a mut [u8],
    (least, end): (usize, usize),
    place: PlaceBit,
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

/// Keeps the compiler from picking later fields out of the vector that a pattern was matched
/// against, which is slower than loading them. It emits no instruction.
#[inline(always)]
fn load_afresh() {
    compiler_fence(Ordering::SeqCst);
}

#[cold]
#[inline(always)]
fn rarely() {}

/// The length, less any padding, of a frame that was answered in place.
#[inline]
pub(super) fn reply_len(frame: &[u8]) -> Option<usize> {
    let (ether_type, packet) = ethernet::payload(frame)?;
    let len = match ether_type {
        EtherType::ARP => Arp::split(packet).ok().map(|_| Arp::LEN)?,
        EtherType::IPV4 => Ipv4::split(packet).ok()?.0.total_len().into(),
        _ => Ipv6::LEN + usize::from(Ipv6::split(packet).ok()?.0.payload_len()),
    };
    Some(frame.len() - packet.len() + len)
}
