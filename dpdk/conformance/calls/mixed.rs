//! Bursts of unlike packets, of which a bond's members take only some. Each packet is accounted for.

use std::mem::ManuallyDrop;
use std::sync::{Arc, Mutex};

use dpdk::port::DropCounts;
use dpdk::{Burst, Mbuf, Mempool, TxQueue};

use super::kind::Kind;
use super::kind::Pace::Quick;
use super::queues::tx;
use super::traffic::may_send;
use crate::call::{Call, arg, flag};
use crate::fault::{Check, require};
use crate::frame;
use crate::machine::Machine;

pub const KINDS: &[Kind] = &[Kind::new("send_mixed", Quick, [0, 0, 0, 0, 15], send_mixed)
    .args(&[&[
        arg("queue", 30, "1 2 3 15"),
        arg("count", 80, "1 2 3 8 33 70 300"),
        arg("order", 90, "1 2 3 4 5 6 7 8 9"),
        flag("arp", 60),
        flag("cut_arp", 10),
        flag("oversize", 30),
        flag("or_drop", 20),
        flag("unread", 40),
    ]])
    .only_if(may_send)];

/// The address of each packet's mbuf, and its bytes.
type Snapshot = Vec<(usize, Vec<u8>)>;

fn snapshot(packets: &[Mbuf]) -> Snapshot {
    let entry = |packet: &Mbuf| (packet.as_ptr().addr(), packet.to_vec());
    packets.iter().map(entry).collect()
}

fn send_mixed(machine: &mut Machine, call: &Call) -> Check {
    let (mut burst, pool) = (mixed_burst(machine, call), machine.pool.clone());
    let Some(queue) = tx(machine, call) else {
        return Ok(());
    };
    if call.has("or_drop") {
        let (given, mut drops) = (burst.len(), DropCounts::new());
        let sent = queue.send_or_drop(&mut burst, &mut drops);
        require!(
            burst.is_empty() && sent as u64 + drops.total() == given as u64,
            "wrong count",
            "of {given} packets, {sent} sent and {drops}"
        );
    } else {
        // After a fault it may hold pointers that cannot be freed.
        let mut burst = ManuallyDrop::new(burst);
        send_and_check_the_rest(queue, &mut burst, &pool)?;
        burst.clear();
    }
    match call.has("unread") {
        true => Ok(()),
        false => machine.drain_far_end(),
    }
}

fn mixed_burst(machine: &mut Machine, call: &Call) -> Burst<512> {
    let mac = machine.started().and_then(|port| port.mac().ok());
    let mac = mac.map_or([0; 6], |mac| mac.octets());
    let mut rng = fastrand::Rng::with_seed(call.number("order").unwrap_or(0) as u64);
    let mut burst = Burst::new();
    for salt in machine.salts(call.number("count").unwrap_or(4).min(512)) {
        let pool = &machine.pool;
        let packet = match rng.u8(..6) {
            0 | 1 if call.has("arp") => pool.alloc_from(&frame::arp(mac, rng.bool(), salt)).ok(),
            2 if call.has("cut_arp") => at_end_of_buffer(&frame::arp(mac, true, salt)[..22], pool),
            3 if call.has("oversize") => pool.alloc_from(&frame::plain(1900, salt)).ok(),
            4 => pool.alloc_from(&frame::ip(false, 80, salt)).ok(),
            _ => pool.alloc_from(&frame::plain(60, salt)).ok(),
        };
        drop(packet.map(|packet| burst.push(packet)));
    }
    burst
}

fn at_end_of_buffer(frame: &[u8], pool: &Mempool) -> Option<Mbuf> {
    let mut packet = pool.alloc().ok()?;
    (packet.reset(Mbuf::DEFAULT_HEADROOM + pool.data_room() - frame.len())).ok()?;
    packet.extend_from_slice(frame).ok()?;
    Some(packet)
}

/// What is left after a send must be packets that were given, each once, unchanged and not freed.
fn send_and_check_the_rest(queue: &mut TxQueue, burst: &mut Burst<512>, pool: &Mempool) -> Check {
    // The queue's callbacks may replace packets, so the last of them says what was given.
    let given = Arc::new(Mutex::new(Snapshot::new()));
    let place = given.clone();
    let last = queue.add_callback(move |packets| *place.lock().unwrap() = snapshot(packets));
    let (before, sent) = (burst.len(), queue.send(burst));
    queue.remove_callback(last);
    let left = burst.len();
    require!(
        sent.unwrap_or(0) + left == before,
        "wrong count",
        "{sent:?} left {left} of {before}"
    );
    let mut given = given.lock().unwrap();
    let free = ManuallyDrop::new(Vec::from_iter((0..left).map_while(|_| pool.alloc().ok())));
    for packet in burst.iter() {
        let index = given.iter().position(|it| it.0 == packet.as_ptr().addr());
        let bytes = index.map(|index| given.swap_remove(index).1);
        require!(
            bytes.is_some(),
            "unsent packet replaced",
            "after {sent:?} the burst holds {:?}, which it was not given or holds twice",
            packet.as_ptr()
        );
        require!(
            free.iter().all(|it| it.as_ptr() != packet.as_ptr()),
            "unsent packet freed",
            "after {sent:?} the pool hands out an mbuf that is still in the burst"
        );
        require!(
            bytes == Some(packet.to_vec()),
            "unsent packet written",
            "it was {bytes:02x?}, and is {:02x?}",
            packet.to_vec()
        );
    }
    drop(ManuallyDrop::into_inner(free));
    Ok(())
}
