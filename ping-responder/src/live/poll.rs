//! The poll loop. In the common case, where each frame becomes its own reply, it does not
//! allocate, lock or read a clock, and it calls the driver once each way for a whole burst.

use std::hint;

use dpdk::{Burst, Mbuf};
use ping_responder::protocol::{ReplyKind, Responder};

use super::idle::Idle;
use super::lane::Lane;
use crate::stop;

pub const BURST: usize = 32;
/// The rounds between two turns of housekeeping, which a frame would have to wait for.
const ROUNDS: usize = 256;

/// Polls one lcore's lanes.
pub fn until_stopped(lanes: &mut [Lane<'_>], never_sleep: bool) {
    let mut burst = Burst::<BURST>::new();
    let mut idle = Idle::default();
    while !stop::is_requested() {
        lanes.iter_mut().for_each(Lane::keep_house);
        let mut received = 0;
        for _ in 0..if idle.is_dozing() { 1 } else { ROUNDS } {
            for lane in &mut *lanes {
                if lane.rx.receive(&mut burst) != 0 {
                    received += burst.len();
                    answer(lane, &mut burst);
                } else {
                    // Reading the ring less often leaves its cache line to whoever is filling it.
                    hint::spin_loop();
                }
            }
        }
        if received != 0 || never_sleep {
            idle = Idle::default();
        } else if idle.pause(lanes, &mut burst) != 0 {
            answer(&mut lanes[0], &mut burst);
        }
    }
    lanes.iter_mut().for_each(Lane::publish);
}

/// Answers the frames of `burst`, and leaves it empty.
#[inline(always)]
fn answer(lane: &mut Lane<'_>, burst: &mut Burst<BURST>) {
    lane.counters.rx += burst.len() as u64;
    if lane.is_observed {
        return lane.answer_one_by_one(burst, 0);
    }
    let answered = answer_plain_echoes(&lane.responder, burst);
    lane.counters.count_replies(ReplyKind::EchoV4, answered);
    if answered == burst.len() {
        lane.send(burst);
    } else {
        lane.answer_one_by_one(burst, answered);
    }
}

/// Turns plain echo requests into replies, up to the first other frame, and says how many.
#[inline(never)]
fn answer_plain_echoes(responder: &Responder, packets: &mut [Mbuf]) -> usize {
    for (index, packet) in packets.iter_mut().enumerate() {
        if !answer_plain_echo(responder, packet) {
            return index;
        }
    }
    packets.len()
}

/// Tries the fast path, and says whether `packet` is now its own reply.
#[inline(always)]
pub fn answer_plain_echo(responder: &Responder, packet: &mut Mbuf) -> bool {
    if packet.stripped_vlan().is_some() {
        return false;
    }
    // A request that goes on in further segments is too short here, and is refused.
    let reply_len = responder.answer_plain_echo(packet.data_mut());
    reply_len.map(|len| packet.truncate(len)).is_some()
}
