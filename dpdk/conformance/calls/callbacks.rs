//! Callbacks on queues, which change, replace or drop packets, or panic.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use dpdk::{Burst, Mbuf};

use super::kind::Kind;
use super::kind::Pace::Slow;
use super::queues::{QUEUE, rx, tx, with_queue};
use super::traffic::{FRAMES, burst_of, feed, may_send};
use crate::call::{Call, arg, flag};
use crate::fault::{Check, require};
use crate::frame;
use crate::machine::Machine;

pub const KINDS: &[Kind] = &[
    Kind::new("add_callback", Slow, [0, 0, 0, 0, 2], add_callback).args(&[
        QUEUE,
        &[arg("that", 80, "reverses drops copies replaces")],
        &[flag("and_remove", 20)],
    ]),
    Kind::new("panic_in_receive", Slow, [0, 0, 0, 0, 1], panic_in_receive).args(&[FRAMES]),
    Kind::new("panic_in_send", Slow, [0, 0, 0, 0, 1], panic_in_send)
        .args(&[FRAMES])
        .only_if(may_send),
];

/// Each leaves frames whole. `copies` swaps the first for a chain from another pool. `replaces`
/// swaps them all, so that most get the mbuf that their neighbour had.
fn add_callback(machine: &mut Machine, call: &Call) -> Check {
    let that = |word| call.word("that") == Some(word);
    let (reverses, drops) = (that("reverses"), that("drops"));
    let (pool, to_replace) = match call.word("that") {
        Some("copies") => (machine.memory.pool(Some("narrow")).clone(), 1),
        Some("replaces") => (machine.pool.clone(), usize::MAX),
        _ => (machine.pool.clone(), 0),
    };
    let change = move |packets: &mut [Mbuf]| {
        if reverses {
            packets.reverse();
        }
        for packet in packets.iter_mut().take(to_replace) {
            if let Ok(copy) = packet.deep_copy(&pool) {
                *packet = copy;
            }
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

/// Unwinds without printing a message.
fn panic() {
    resume_unwind(Box::new(()));
}

/// No packet may get past a filter because the callback before it panicked.
fn panic_in_receive(machine: &mut Machine, call: &Call) -> Check {
    let Some(queue) = rx(machine, call) else {
        return Ok(());
    };
    // Packets that wait in the queue have already passed the callbacks that it had then.
    queue.receive(&mut Burst::<512>::new());
    let mut is_first = true;
    let panics = queue.add_callback(move |_| {
        if std::mem::take(&mut is_first) {
            panic();
        }
    });
    let filter = queue.add_callback(Burst::clear);
    feed(machine, call);
    let Some(queue) = rx(machine, call) else {
        return Ok(());
    };
    let mut burst = Burst::<32>::new();
    for _ in 0..2 {
        let _ = catch_unwind(AssertUnwindSafe(|| queue.receive(&mut burst)));
    }
    queue.remove_callback(panics);
    queue.remove_callback(filter);
    require!(
        burst.is_empty(),
        "filter skipped",
        "{} packets passed a callback that drops all",
        burst.len()
    );
    Ok(())
}

/// A panic in a callback must leave every packet with the caller.
fn panic_in_send(machine: &mut Machine, call: &Call) -> Check {
    let mut burst = burst_of(machine, call, frame::plain);
    let Some(queue) = tx(machine, call) else {
        return Ok(());
    };
    let (before, panics) = (burst.len(), queue.add_callback(|_| panic()));
    let _ = catch_unwind(AssertUnwindSafe(|| queue.send(&mut burst)));
    queue.remove_callback(panics);
    let after = burst.len();
    require!(
        after == before,
        "wrong count",
        "a panic left {after} of {before} packets"
    );
    Ok(())
}
