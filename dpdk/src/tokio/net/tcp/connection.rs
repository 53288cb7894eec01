//! One connection, from its first SYN until both it and its stream are gone.

use std::io;
use std::task::{Poll, Waker};

use ::smoltcp::time::Instant;
use ::smoltcp::wire::TcpControl;

use super::handshake::{Handshake, Step};
use super::machine::Machines;
use super::segment::{self, Segment};
use super::timers::NEVER;
use super::transfer::{Context, Ending, Transfer};
use crate::tokio::net::link::Link;
use crate::wire::FiveTuple;

#[allow(clippy::large_enum_variant, reason = "nearly all are open")]
pub(super) enum Stage {
    Opening(Handshake),
    Open(Transfer),
    /// The handshake ended with this `errno`.
    Failed(i32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    /// A listener, which counts it as half open.
    HalfOpen,
    /// A listener, which has it ready to be accepted.
    Backlog,
    Stream,
    /// Its stream was dropped, and it has until then to close.
    Nobody(Instant),
}

/// Where a writer stands when the queue cannot keep up with all of them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Turn {
    NotAsked,
    Waiting,
    Granted,
}

pub(super) struct Connection {
    /// As in the segments that it receives.
    pub(super) flow: FiveTuple,
    pub(super) stage: Stage,
    pub(super) owner: Owner,
    pub(super) turn: Turn,
    pub(super) reader: Option<Waker>,
    pub(super) writer: Option<Waker>,
    /// Whether segments can still find it.
    pub(super) is_listed: bool,
    pub(super) is_touched: bool,
    /// Its slot in the timer wheel. Its timers in other slots are stale.
    pub(super) slot: Instant,
}

impl Connection {
    pub(super) fn new(flow: FiveTuple, handshake: Handshake, owner: Owner) -> Self {
        Self {
            flow,
            stage: Stage::Opening(handshake),
            owner,
            turn: Turn::NotAsked,
            reader: None,
            writer: None,
            is_listed: true,
            is_touched: false,
            slot: NEVER,
        }
    }

    pub(super) fn receive(&mut self, cx: &mut Context<'_>, segment: Segment<'_>) {
        if let Stage::Opening(handshake) = &mut self.stage {
            match handshake.receive(cx.now, &self.flow, &segment.header) {
                Step::Wait => {}
                Step::Reject => {
                    if let Some(reset) = segment.reset() {
                        segment::send(cx.link, &self.flow, reset);
                    }
                }
                Step::Refused => self.stage = Stage::Failed(libc::ECONNREFUSED),
                Step::Done(peer) => {
                    let mut transfer = Transfer::new(cx, self.flow, handshake.ours.seq + 1, peer);
                    if let Some(time) = handshake.round_trip(cx.now) {
                        transfer.on_round_trip(time);
                    }
                    if segment.header.control == TcpControl::Syn {
                        transfer.on_syn_ack(cx.now, &segment.header);
                        self.stage = Stage::Open(transfer);
                        return;
                    }
                    self.stage = Stage::Open(transfer);
                }
            }
        }
        if let Stage::Open(transfer) = &mut self.stage
            && transfer.ending.is_none()
        {
            transfer.receive(cx, segment);
        }
    }

    /// Acts on timers and sends. It gives the next deadline, or `None` if the link had no room.
    pub(super) fn transmit(&mut self, cx: &mut Context<'_>) -> Option<Instant> {
        match &mut self.stage {
            Stage::Opening(handshake) if handshake.is_late(cx.now) => {
                self.stage = Stage::Failed(libc::ETIMEDOUT);
                Some(NEVER)
            }
            Stage::Opening(handshake) => {
                if handshake.is_due(cx.now) {
                    cx.link.has_room().then_some(())?;
                    let syn = handshake.next_syn(cx.now, cx.machines.buffer_size());
                    segment::send(cx.link, &self.flow, syn);
                }
                Some(handshake.deadline())
            }
            Stage::Open(transfer) => {
                let mut limit = NEVER;
                if let Owner::Nobody(until) = self.owner {
                    // Nobody will read it. Tell the peer so, but not at the cost of our own data.
                    if cx.now >= until || transfer.unread() > 0 && transfer.has_sent_all() {
                        transfer.reset(cx.link, libc::ECONNABORTED);
                    }
                    // A peer that cannot write may not read either.
                    transfer.discard_unread();
                    limit = until;
                }
                (transfer.transmit(cx)).then(|| transfer.deadline(cx).min(limit))
            }
            Stage::Failed(_) => Some(NEVER),
        }
    }

    pub(super) fn abort(&mut self, link: &mut Link) {
        match &mut self.stage {
            Stage::Open(transfer) => transfer.reset(link, libc::ECONNABORTED),
            stage => *stage = Stage::Failed(libc::ECONNABORTED),
        }
    }

    pub(super) fn ending(&self) -> Option<Ending> {
        match &self.stage {
            Stage::Opening(_) => None,
            Stage::Open(transfer) => transfer.ending,
            Stage::Failed(errno) => Some(Ending::Failed(*errno)),
        }
    }

    pub(super) fn transfer(&mut self) -> Poll<io::Result<&mut Transfer>> {
        match &mut self.stage {
            Stage::Opening(_) => Poll::Pending,
            Stage::Open(transfer) => Poll::Ready(Ok(transfer)),
            Stage::Failed(errno) => Poll::Ready(Err(io::Error::from_raw_os_error(*errno))),
        }
    }

    /// Moves to `woken` the tasks that can go on.
    pub(super) fn wake(&mut self, machines: &Machines, woken: &mut Vec<Waker>) {
        let (can_read, can_write) = match &self.stage {
            Stage::Opening(_) => (false, false),
            Stage::Open(it) => (
                self.reader.is_some() && it.is_readable(),
                self.writer.is_some()
                    && it.is_writable(machines)
                    && (self.turn != Turn::Waiting || it.ending.is_some()),
            ),
            Stage::Failed(_) => (true, true),
        };
        woken.extend(self.reader.take_if(|_| can_read));
        woken.extend(self.writer.take_if(|_| can_write));
    }
}
