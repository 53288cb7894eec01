//! Calls on one queue, other than for packets.

use dpdk::{Mbuf, RxQueue, TxQueue};

use super::kind::Kind;
use super::kind::Pace::{Quick, Slow};
use super::settings::accept;
use super::traffic::pick;
use crate::call::{Arg, Call, arg, flag};
use crate::fault::{Check, require};
use crate::machine::{Machine, State};

const QUEUE: &[Arg] = &[arg("queue", 30, "1 2 3 15"), flag("tx", 50)];

/// Evaluates the body with the call's queue, whichever way that goes.
macro_rules! with_queue {
    ($machine:expr, $call:expr, |$queue:ident| $body:expr) => {
        match $call.has("tx") {
            true => tx($machine, $call).map(|$queue| $body),
            false => rx($machine, $call).map(|$queue| $body),
        }
    };
}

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
    Kind::new("add_callback", Slow, [0, 0, 0, 0, 2], add_callback).args(&[
        QUEUE,
        &[arg("that", 80, "reverses drops copies")],
        &[flag("and_remove", 20)],
    ]),
];

fn rx<'a>(machine: &'a mut Machine, call: &Call) -> Option<&'a mut RxQueue> {
    match &mut machine.state {
        State::Polled(queues, _) => pick(&mut queues.rx, call),
        _ => None,
    }
}

fn tx<'a>(machine: &'a mut Machine, call: &Call) -> Option<&'a mut TxQueue> {
    match &mut machine.state {
        State::Polled(queues, _) => pick(&mut queues.tx, call),
        _ => None,
    }
}

/// Each leaves frames whole. `copies` swaps them for chains from another pool.
fn add_callback(machine: &mut Machine, call: &Call) -> Check {
    let pool = machine.memory.pool(Some("narrow")).clone();
    let [reverses, drops, copies] =
        ["reverses", "drops", "copies"].map(|it| call.word("that") == Some(it));
    let change = move |packets: &mut [Mbuf]| {
        if reverses {
            packets.reverse();
        }
        if let Some(first) = packets.first_mut().filter(|_| copies)
            && let Ok(copy) = first.deep_copy(&pool)
        {
            *first = copy;
        }
    };
    let added = match call.has("tx") {
        true => tx(machine, call).map(|queue| queue.add_callback(change)),
        false => rx(machine, call).map(|queue| {
            queue.add_callback(move |packets| {
                change(packets);
                packets.retain(|packet| !drops || packet.len() % 2 == 0);
            })
        }),
    };
    if let Some(id) = added.filter(|_| call.has("and_remove")) {
        let removed = with_queue!(machine, call, |queue| [(); 2]
            .map(|()| queue.remove_callback(id)));
        require!(
            removed == Some([true, false]),
            "wrong answer",
            "removing twice gives {removed:?}"
        );
    }
    Ok(())
}
