//! Calls on one queue, other than for packets.

use dpdk::{RxQueue, TxQueue};

use super::kind::Kind;
use super::kind::Pace::{Quick, Slow};
use super::settings::accept;
use super::traffic::pick;
use crate::call::{Arg, Call, arg, flag};
use crate::machine::{Machine, State};

pub const QUEUE: &[Arg] = &[arg("queue", 30, "1 2 3 15"), flag("tx", 50)];

/// Evaluates the body with the call's queue, whichever way that goes.
macro_rules! with_queue {
    ($machine:expr, $call:expr, |$queue:ident| $body:expr) => {
        match $call.has("tx") {
            true => tx($machine, $call).map(|$queue| $body),
            false => rx($machine, $call).map(|$queue| $body),
        }
    };
}
pub(super) use with_queue;

pub const KINDS: &[Kind] = &[
    Kind::new("stop_queue", Slow, [0, 0, 0, 0, 2], |machine, call| {
        accept(with_queue!(machine, call, |queue| queue.stop()))
    })
    .args(&[QUEUE]),
    Kind::new("start_queue", Slow, [0, 0, 0, 0, 6], |machine, call| {
        accept(with_queue!(machine, call, |queue| queue.start()))
    })
    .args(&[QUEUE]),
    Kind::new(
        "read_descriptor",
        Quick,
        [0, 0, 0, 0, 3],
        |machine, call| {
            let offset = call.short("offset").unwrap_or(0);
            accept(with_queue!(machine, call, |queue| queue.descriptor_status(offset)))
        },
    )
    .args(&[
        QUEUE,
        &[arg("offset", 80, "1 31 63 255 256 511 1023 4095 65535")],
    ]),
    Kind::new("read_depth", Quick, [0, 0, 0, 0, 2], |machine, call| {
        accept(rx(machine, call).map(RxQueue::depth))
    })
    .args(&[QUEUE]),
    Kind::new("free_sent", Quick, [0, 0, 0, 0, 2], |machine, call| {
        accept(tx(machine, call).map(TxQueue::free_sent))
    })
    .args(&[QUEUE]),
];

pub fn rx<'a>(machine: &'a mut Machine, call: &Call) -> Option<&'a mut RxQueue> {
    match &mut machine.state {
        State::Polled(queues, _) => pick(&mut queues.rx, call),
        _ => None,
    }
}

pub fn tx<'a>(machine: &'a mut Machine, call: &Call) -> Option<&'a mut TxQueue> {
    match &mut machine.state {
        State::Polled(queues, _) => pick(&mut queues.tx, call),
        _ => None,
    }
}
