//! The sending half of a lane, apart so that it can work while the responder's frames are borrowed.

use dpdk::{Burst, Mbuf, TxQueue};
use ping_responder::protocol::{Clock, ReplyKind, SystemClock};

use super::pool::BURST;
use super::shared::{Shared, lock};
use crate::capture::Direction;
use crate::counters::Counters;

/// Calls that a full ring gets to make room. Waiting longer would only overflow the receive ring.
const SEND_ATTEMPTS: usize = 4;

pub struct Sender<'a> {
    tx: TxQueue,
    waiting: Burst<BURST>,
    shared: &'a Shared<'a>,
    /// The port's place in `shared.ports`.
    port: usize,
}

impl<'a> Sender<'a> {
    pub fn new(shared: &'a Shared<'a>, port: usize, tx: TxQueue) -> Self {
        Self {
            tx,
            waiting: Burst::new(),
            shared,
            port,
        }
    }

    /// Sends what is waiting and then `burst`, and leaves both empty.
    #[inline(always)]
    pub fn send(&mut self, burst: &mut Burst<BURST>, counters: &mut Counters) {
        if !self.waiting.is_empty() {
            self.flush(counters);
        }
        if !burst.is_empty() {
            send(&mut self.tx, burst, counters);
        }
    }

    pub fn queue_copy(&mut self, frame: &[u8], counters: &mut Counters) {
        match self.shared.pool.alloc_from(frame) {
            Ok(packet) => self.queue(packet, counters),
            Err(_) => counters.no_mbuf += 1,
        }
    }

    pub fn queue(&mut self, packet: Mbuf, counters: &mut Counters) {
        let to_record = self.shared.capture.is_some().then(|| packet.to_vec());
        let pushed = self.waiting.push(packet);
        debug_assert!(pushed.is_ok(), "a full burst is sent at once");
        if let Some(frame) = to_record {
            // Sent alone, so that only what the device took is recorded.
            let sent_before = counters.tx;
            self.flush(counters);
            if counters.tx > sent_before {
                self.record(Direction::Sent, &frame);
            }
        } else if self.waiting.is_full() {
            self.flush(counters);
        }
    }

    pub fn flush(&mut self, counters: &mut Counters) {
        if !self.waiting.is_empty() {
            send(&mut self.tx, &mut self.waiting, counters);
        }
    }

    pub fn show(&self, kind: ReplyKind, frame: &[u8]) {
        if self.shared.options.verbose {
            self.shared.output.reply(kind, frame);
        }
    }

    pub fn record(&self, direction: Direction, frame: &[u8]) {
        if let Some(capture) = &self.shared.capture {
            // The clock is read under the lock, so that the file is in order of time.
            lock(capture).write(SystemClock.unix_time(), self.port, direction, frame);
        }
    }
}

#[inline(always)]
fn send(tx: &mut TxQueue, burst: &mut Burst<BURST>, counters: &mut Counters) {
    counters.tx += tx.send(burst).unwrap_or(0) as u64;
    if !burst.is_empty() {
        send_rest(tx, burst, counters);
    }
}

#[cold]
fn send_rest(tx: &mut TxQueue, burst: &mut Burst<BURST>, counters: &mut Counters) {
    let mut attempts = 1;
    while !burst.is_empty() && attempts < SEND_ATTEMPTS {
        match tx.send(burst) {
            Ok(0) => attempts += 1,
            Ok(sent) => counters.tx += sent as u64,
            Err(_) => {
                burst.pop_front();
                counters.refused += 1;
            }
        }
    }
    counters.tx_ring_full += burst.len() as u64;
    burst.clear();
}
