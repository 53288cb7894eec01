//! One worker's way out to one port.

use std::sync::{Arc, Mutex};

use log::Level;

use super::counters::PortCounts;
use crate::port::{DropCounts, DropReason};
use crate::runtime::log::report;
use crate::{Burst, Mbuf, SharedBurst, SharedMbuf, TxQueue, ffi};

/// The most packets that wait for a port.
pub(super) const BURST: usize = 32;

/// A worker's access to a transmit queue.
#[derive(Debug)]
#[repr(u8)]
#[allow(
    clippy::large_enum_variant,
    reason = "a box would cost a load for each burst"
)]
pub(super) enum Access {
    Own(TxQueue),
    /// The device has fewer queues than there are workers.
    Locked(Arc<Mutex<TxQueue>>),
    /// There is no queue, and this is the reason that is counted for each packet.
    None(&'static str),
}

impl Access {
    pub(super) const NO_QUEUE: Self = Self::None("no_queue");
    pub(super) const NO_SUCH_PORT: Self = Self::None("no_such_port");
}

/// A transmit queue and its counters.
#[derive(Debug)]
pub(super) struct CountedQueue {
    pub(super) access: Access,
    counts: Arc<PortCounts>,
    /// Empty between calls.
    drops: DropCounts,
}

impl CountedQueue {
    /// Lets `send` dispose of `offered` packets, and counts what became of them. Without a queue
    /// `send` is not called, and the caller frees them.
    #[inline(always)]
    pub(super) fn send(
        &mut self,
        offered: usize,
        send: impl FnOnce(&mut TxQueue, &mut DropCounts) -> usize,
    ) -> usize {
        let sent = match &mut self.access {
            Access::Own(queue) => send(queue, &mut self.drops),
            _ => self.send_without_own_queue(offered, send),
        };
        self.counts.sent.add(sent as u64);
        if sent != offered {
            self.publish_drops();
        }
        sent
    }

    #[cold]
    #[inline(never)]
    fn send_without_own_queue(
        &mut self,
        offered: usize,
        send: impl FnOnce(&mut TxQueue, &mut DropCounts) -> usize,
    ) -> usize {
        match &self.access {
            _ if offered == 0 => {}
            Access::Locked(queue) => return send(&mut ffi::lock(queue), &mut self.drops),
            Access::None(reason) => drop(self.counts.add_drops(reason, offered as u64)),
            Access::Own(_) => unreachable!("the caller uses its own queue"),
        }
        0
    }

    #[cold]
    fn publish_drops(&mut self) {
        for &(reason, packets) in self.drops.by_reason() {
            let is_first = self.counts.add_drops(reason.name(), packets);
            if is_first && reason != DropReason::NotTaken {
                report(Level::Info, format_args!("a packet was dropped: {reason}"));
            }
        }
        self.drops.clear();
    }

    #[inline(always)]
    fn send_burst<const N: usize>(&mut self, burst: &mut Burst<N>) -> usize {
        let offered = burst.len();
        let sent = self.send(offered, |queue, drops| queue.send_or_drop(burst, drops));
        if sent != offered {
            burst.clear();
        }
        sent
    }

    fn send_shared<const N: usize>(&mut self, burst: &mut SharedBurst<N>) -> usize {
        let sent = self.send(burst.len(), |queue, drops| {
            queue.send_shared_or_drop(burst, drops)
        });
        burst.clear();
        sent
    }
}

/// Gathers packets into bursts. At most one of its buffers has packets, which keeps their order.
#[derive(Debug)]
pub(super) struct Sender {
    pub(super) queue: CountedQueue,
    waiting: Burst<BURST>,
    waiting_shared: SharedBurst<BURST>,
}

impl Sender {
    pub(super) fn new(access: Access, counts: Arc<PortCounts>) -> Self {
        let drops = DropCounts::new();
        Self {
            queue: CountedQueue {
                access,
                counts,
                drops,
            },
            waiting: Burst::new(),
            waiting_shared: SharedBurst::new(),
        }
    }

    /// The first packet of a burst sets `has_waiting`.
    #[inline(always)]
    pub(super) fn push(&mut self, packet: Mbuf, has_waiting: &mut bool) {
        if self.waiting.is_empty() {
            *has_waiting = true;
            self.flush();
        }
        // It has room, because a full buffer is sent at once.
        let _ = self.waiting.push(packet);
        if self.waiting.is_full() {
            self.send_waiting();
        }
    }

    #[inline]
    pub(super) fn push_shared(&mut self, packet: SharedMbuf) {
        if !self.waiting.is_empty() {
            self.send_waiting();
        }
        let _ = self.waiting_shared.push(packet);
        if self.waiting_shared.is_full() {
            self.send_waiting();
        }
    }

    /// The caller has flushed.
    #[inline(always)]
    pub(super) fn send_burst<const N: usize>(&mut self, burst: &mut Burst<N>) -> usize {
        self.queue.send_burst(burst)
    }

    /// The caller has flushed.
    #[inline]
    pub(super) fn send_shared_burst<const N: usize>(
        &mut self,
        burst: &mut SharedBurst<N>,
    ) -> usize {
        self.queue.send_shared(burst)
    }

    #[inline(always)]
    pub(super) fn flush(&mut self) {
        if !self.waiting.is_empty() || !self.waiting_shared.is_empty() {
            self.send_waiting();
        }
    }

    #[inline(never)]
    fn send_waiting(&mut self) {
        match self.waiting.is_empty() {
            false => self.queue.send_burst(&mut self.waiting),
            true => self.queue.send_shared(&mut self.waiting_shared),
        };
    }
}
