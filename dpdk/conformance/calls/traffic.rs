//! Receiving and sending.

use std::time::{Duration, Instant};

use dpdk::port::{BondMode, OffloadRequest, SendError};
use dpdk::{Burst, Mbuf, Mempool, TxQueue, VlanTag};

use super::kind::Kind;
use super::kind::Pace::{Quick, Slow};
use crate::call::{Arg, Call, arg, flag};
use crate::fault::{Check, Fault, require};
use crate::frame;
use crate::machine::{Machine, State};
use crate::memory::ODD_POOLS;
use crate::rig::Far;

pub const FRAMES: &[Arg] = &[
    arg("queue", 30, "1 2 3 15"),
    arg("count", 30, "0 0 0 2 2 2 3 3 4 4 5 7 8 9 31 32 33 64 300"),
    arg(
        "len",
        30,
        "0 1 13 14 16 17 18 59 61 128 200 201 600 1514 1514 1515 1531 2048 2049 2900 9014 16383 16384 65535",
    ),
];
pub const SHAPE: &[Arg] = &[
    arg("segments", 15, "2 2 2 3 3 9 41 300"),
    arg("pool", 10, ODD_POOLS),
    flag("empty_segment", 2),
    flag("no_headroom", 4),
    // The far end is slow to read, so rings fill.
    flag("unread", 10),
];
const OFFLOADS: &[Arg] = &[
    flag("tcp", 50),
    flag("ip_checksum", 40),
    flag("transport_checksum", 60),
    arg("segment_size", 20, "0 87 88 536 1400 1460 9000"),
    arg("vlan", 20, "0 5 4095 65535"),
];
const ROOM: &[Arg] = &[
    arg("burst", 40, "1 3 4 8 33 512"),
    arg("free_places", 15, "0 0 1 3 7"),
    flag("or_wait", 10),
    flag("arp", 5),
];

pub const KINDS: &[Kind] = &[
    Kind::new("receive", Quick, [0, 0, 0, 0, 30], receive).args(&[FRAMES, ROOM]),
    Kind::new("send", Quick, [0, 0, 0, 0, 25], send)
        .args(&[FRAMES, SHAPE])
        .only_if(may_send),
    Kind::new("send_offloaded", Quick, [0, 0, 0, 0, 12], send_offloaded)
        .args(&[FRAMES, SHAPE, OFFLOADS])
        .only_if(may_send),
    Kind::new("forward", Quick, [0, 0, 0, 0, 12], forward)
        .args(&[FRAMES])
        .only_if(may_send),
    Kind::new("send_nothing", Quick, [0, 0, 0, 0, 2], |machine, call| {
        transmit(machine, call, &mut Burst::<1>::new(), TxQueue::send)
    }),
    Kind::new("expect_traffic", Slow, [0; 5], expect_traffic),
];

pub fn may_send(machine: &Machine) -> bool {
    machine.rig.may_send()
}

/// How many frames and how long, within a bound on the work of one call.
pub fn count_and_len(call: &Call) -> (usize, usize) {
    let len = call.number("len").unwrap_or(60);
    let mbufs_each = call.number("segments").unwrap_or(1).max(len / 256).max(1);
    (
        call.number("count")
            .unwrap_or(1)
            .min(512 / mbufs_each.min(512)),
        len,
    )
}

pub fn pick<'a, T>(queues: &'a mut [T], call: &Call) -> Option<&'a mut T> {
    let index = call
        .number("queue")
        .unwrap_or(0)
        .checked_rem(queues.len())?;
    queues.get_mut(index)
}

pub fn feed(machine: &mut Machine, call: &Call) {
    let (count, len) = count_and_len(call);
    let frames = machine.salts(count).map(|salt| {
        let mut frame = match call.has("arp") {
            true => frame::arp([2; 6], true, salt),
            false => frame::plain(len, salt),
        };
        frame::address_to_all(&mut frame);
        frame
    });
    machine
        .far_end
        .feed(call.number("queue").unwrap_or(0), frames);
}

fn receive(machine: &mut Machine, call: &Call) -> Check {
    feed(machine, call);
    match call.number("burst").unwrap_or(32) {
        0..=1 => receive_into::<1>(machine, call).map(drop),
        2..=3 => receive_into::<3>(machine, call).map(drop),
        4 => receive_into::<4>(machine, call).map(drop),
        5..=8 => receive_into::<8>(machine, call).map(drop),
        9..=32 => receive_into::<32>(machine, call).map(drop),
        33 => receive_into::<33>(machine, call).map(drop),
        _ => receive_into::<512>(machine, call).map(drop),
    }
}

/// A burst with memory behind it that shows whether a driver wrote past its end.
#[repr(C)]
struct Fenced<const N: usize> {
    burst: Burst<N>,
    fence: [usize; 16],
}

fn receive_into<const N: usize>(machine: &mut Machine, call: &Call) -> Result<Burst<N>, Fault> {
    const FENCE: [usize; 16] = [0x5afe; 16];
    let mut fenced = Fenced {
        burst: Burst::<N>::new(),
        fence: FENCE,
    };
    let State::Polled(queues, _) = &mut machine.state else {
        return Ok(fenced.burst);
    };
    let Some(rx) = pick(&mut queues.rx, call) else {
        return Ok(fenced.burst);
    };
    let burst = &mut fenced.burst;
    let to_hold = N.saturating_sub(call.number("free_places").unwrap_or(N));
    let far_pool = machine.memory.pool(Some("far"));
    for packet in (0..to_hold).map_while(|_| far_pool.alloc().ok()) {
        drop(burst.push(packet));
    }
    let held: Vec<_> = burst.iter().map(Mbuf::as_ptr).collect();
    let told = match call.has("or_wait") {
        true => rx.receive_or_wait(burst, Duration::ZERO).ok(),
        false => Some(rx.receive(burst)),
    };
    let Fenced { burst, fence } = std::hint::black_box(&fenced);
    let is_in_bounds = *fence == FENCE && (held.len()..=N).contains(&burst.len());
    require!(
        is_in_bounds,
        "burst overrun",
        "it had room for {}",
        N - held.len()
    );
    let (old, new) = burst.split_at(held.len());
    require!(
        old.iter().map(Mbuf::as_ptr).eq(held),
        "burst overrun",
        "what it held has changed"
    );
    require!(
        told.is_none_or(|it| it == new.len()),
        "wrong count",
        "{told:?} for {}",
        new.len()
    );
    new.iter().try_for_each(|packet| inspect(machine, packet))?;
    Ok(fenced.burst)
}

fn inspect(machine: &mut Machine, packet: &Mbuf) -> Check {
    let pool = machine.memory.pool_of(packet);
    let pool = pool.ok_or_else(|| Fault::new("malformed mbuf", "it is from no pool"))?;
    let (end, size) = (
        packet.headroom() + packet.data().len(),
        Mbuf::DEFAULT_HEADROOM + pool.data_room(),
    );
    require!(
        end <= size,
        "mbuf overrun",
        "its data ends at {end} in a buffer of {size}"
    );
    let (count, len) = (packet.segment_count(), packet.len());
    let segments = packet.segments().take(count + 1);
    let found = segments.fold((0, 0), |(count, len), it| (count + 1, len + it.len()));
    require!(
        found == (count, len),
        "malformed mbuf",
        "it claims {count} segments and {len} bytes, and has {found:?}"
    );
    machine
        .inspector
        .inspect(&packet.to_vec(), "the port", &mut machine.tally.frames_in)
}

pub fn packet_of(frame: &[u8], pool: &Mempool, call: &Call) -> Option<Mbuf> {
    let piece_len = frame
        .len()
        .div_ceil(call.number("segments").unwrap_or(1).max(1));
    let mut pieces = frame.chunks(piece_len.max(1));
    let mut packet = pool.alloc().ok()?;
    if call.has("no_headroom") {
        packet.reset(0).ok()?;
    }
    packet
        .extend_chained(pieces.next().unwrap_or_default(), pool)
        .ok()?;
    if call.has("empty_segment") {
        packet.chain(pool.alloc().ok()?).ok()?;
    }
    for piece in pieces {
        packet.chain(pool.alloc_from(piece).ok()?).ok()?;
    }
    Some(packet)
}

pub fn pool_for<'a>(machine: &'a Machine, call: &Call) -> &'a Mempool {
    let named = call
        .word("pool")
        .map(|name| machine.memory.pool(Some(name)));
    named.unwrap_or(&machine.pool)
}

pub fn burst_of(
    machine: &mut Machine,
    call: &Call,
    frame: impl Fn(usize, u16) -> Vec<u8>,
) -> Burst<512> {
    let (count, len) = count_and_len(call);
    let salts = machine.salts(count);
    let pool = pool_for(machine, call);
    let mut burst = Burst::new();
    for packet in salts.map_while(|salt| packet_of(&frame(len, salt), pool, call)) {
        drop(burst.push(packet));
    }
    burst
}

fn transmit<const N: usize>(
    machine: &mut Machine,
    call: &Call,
    burst: &mut Burst<N>,
    mut send: impl FnMut(&mut TxQueue, &mut Burst<N>) -> Result<usize, SendError>,
) -> Check {
    send_until_full(machine, call, |tx| {
        let before = burst.len();
        let sent = send(tx, burst);
        let gone = before - burst.len();
        if sent.is_err() {
            burst.pop_front();
        }
        (sent, gone, burst.len())
    })
}

/// Sends until the queue takes no more, and has the far end look at the result. `step` gives what
/// the queue said, how many packets it took, and how many are left.
pub fn send_until_full(
    machine: &mut Machine,
    call: &Call,
    mut step: impl FnMut(&mut TxQueue) -> (Result<usize, SendError>, usize, usize),
) -> Check {
    if let State::Polled(queues, _) = &mut machine.state
        && let Some(tx) = pick(&mut queues.tx, call)
    {
        loop {
            let (sent, gone, left) = step(tx);
            require!(
                sent.unwrap_or(0) == gone,
                "wrong count",
                "{sent:?} for {gone}"
            );
            if left == 0 || sent == Ok(0) {
                break;
            }
        }
    }
    if call.has("unread") {
        Ok(())
    } else {
        machine.drain_far_end()
    }
}

fn send(machine: &mut Machine, call: &Call) -> Check {
    let mut burst = burst_of(machine, call, frame::plain);
    transmit(machine, call, &mut burst, TxQueue::send)?;
    // The caller may send these again.
    let inspect = |packet: &Mbuf| {
        machine
            .inspector
            .inspect(&packet.to_vec(), "a refused send", &mut 0)
    };
    burst.iter().try_for_each(inspect)
}

fn send_offloaded(machine: &mut Machine, call: &Call) -> Check {
    let mut request = OffloadRequest::new();
    if call.has("ip_checksum") {
        request = request.ip_checksum();
    }
    if call.has("transport_checksum") {
        request = request.transport_checksum();
    }
    if let Some(size) = call.short("segment_size") {
        request = request.segment_tcp(size);
    }
    if let Some(bits) = call.short("vlan") {
        request = request.insert_vlan(VlanTag::from_bits(bits));
    }
    let mut burst = burst_of(machine, call, |len, salt| {
        frame::ip(call.has("tcp"), len, salt)
    });
    transmit(machine, call, &mut burst, |tx, burst| {
        tx.send_offloaded(burst, |_| request)
    })
}

/// Sends the very mbufs that were received, with whatever the driver wrote on them.
fn forward(machine: &mut Machine, call: &Call) -> Check {
    feed(machine, call);
    let mut burst = receive_into::<32>(machine, call)?;
    if machine.rig.own.is_some() {
        burst.retain(|packet| frame::is_ours(packet.data()));
    }
    transmit(machine, call, &mut burst, TxQueue::send)
}

/// Shows that the rig carries frames at all, without which no frame could be found altered.
fn expect_traffic(machine: &mut Machine, call: &Call) -> Check {
    let (needs_out, needs_in) = match machine.rig.far {
        // It carries nothing until the far end agrees, and no far end of ours speaks LACP.
        _ if machine.rig.bond == Some(BondMode::Lacp) => (false, false),
        Far::Unknown | Far::Void => (false, false),
        Far::Loop | Far::Capture => (false, true),
        Far::Kernel(_) | Far::Server(..) | Far::Client(..) => (true, true),
    };
    require!(
        matches!(machine.state, State::Polled(..)),
        "no traffic",
        "the port did not start"
    );
    let (before, deadline) = (machine.tally, Instant::now() + Duration::from_secs(15));
    loop {
        let lacks_out = needs_out && machine.tally.frames_out == before.frames_out;
        let lacks_in = needs_in && machine.tally.frames_in == before.frames_in;
        if !lacks_out && !lacks_in {
            return Ok(());
        }
        let lacking = if lacks_out { "the far end" } else { "the port" };
        require!(
            Instant::now() < deadline,
            "no traffic",
            "{lacking} receives nothing"
        );
        send(machine, call)?;
        receive(machine, call)?;
        std::thread::sleep(Duration::from_millis(5));
    }
}
