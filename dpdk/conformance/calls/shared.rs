//! Sending packets that have other owners, who must see no change.

use dpdk::SharedBurst;

use super::kind::Kind;
use super::kind::Pace::Quick;
use super::traffic::{
    FRAMES, SHAPE, count_and_len, may_send, packet_of, pool_for, send_until_full,
};
use crate::call::{Call, arg, flag};
use crate::fault::Check;
use crate::frame;
use crate::machine::Machine;

pub const KINDS: &[Kind] = &[
    Kind::new("send_shared", Quick, [0, 0, 0, 0, 12], send_shared)
        .args(&[
            FRAMES,
            SHAPE,
            &[
                arg("header", 40, "1 12 14 18 54"),
                flag("last_owner", 25),
                flag("most_owners", 10),
            ],
        ])
        .only_if(may_send),
];

fn send_shared(machine: &mut Machine, call: &Call) -> Check {
    let (count, len) = count_and_len(call);
    let frame = frame::plain(len, machine.salts(1).sum());
    let (header, payload) = frame.split_at(call.number("header").unwrap_or(0).min(frame.len()));
    let pool = pool_for(machine, call).clone();
    let Some(shared) = packet_of(payload, &pool, call).map(dpdk::Mbuf::into_shared) else {
        return Ok(());
    };
    let mut burst = SharedBurst::<512>::new();
    for header in (0..count).map_while(|_| pool.alloc_from(header).ok()) {
        if let Ok(packet) = shared.clone().behind(header) {
            drop(burst.push(packet));
        }
    }
    let room = usize::from(u16::MAX) - shared.owners();
    let _others = call.has("most_owners").then(|| shared.clones(room as u16));
    if call.has("last_owner") {
        drop(shared);
    } else {
        machine.memory.watch(shared, payload)?;
    }
    send_until_full(machine, call, |tx| {
        let before = burst.len();
        let sent = tx.send_shared(&mut burst);
        let gone = before - burst.len();
        if sent.is_err() {
            burst.pop_front();
        }
        (sent, gone, burst.len())
    })
}
