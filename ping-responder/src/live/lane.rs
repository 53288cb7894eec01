//! One pair of queues, and all that happens on it outside the poll loop's common case.

use std::mem;
use std::sync::atomic::Ordering;

use dpdk::{Burst, Mbuf, QueueId, RxQueue, TxQueue};
use ping_responder::protocol::{Clock, ReplyKind, Responder, SystemClock, Verdict};

use super::poll::{BURST, answer_plain_echo};
use super::{Shared, lock};
use crate::capture::Direction;
use crate::counters::Counters;

/// Calls that a full ring gets to make room. Waiting longer would only overflow the receive ring.
const SEND_ATTEMPTS: usize = 4;
const VLAN_ETHER_TYPE: u16 = 0x8100;

pub struct Lane<'a> {
    pub rx: RxQueue,
    pub responder: Responder,
    pub counters: Counters,
    /// Whether each frame is shown or recorded.
    pub is_observed: bool,
    sender: Sender<'a>,
    /// `counters.rx` when they were last published.
    published_at: u64,
    /// A chained frame, made contiguous.
    joined: Vec<u8>,
}

/// The sending half, apart so that it can work while the responder's frames are borrowed.
struct Sender<'a> {
    tx: TxQueue,
    waiting: Burst<BURST>,
    shared: &'a Shared<'a>,
    /// The port's place in `shared.ports`.
    port: usize,
}

impl<'a> Lane<'a> {
    pub fn new(shared: &'a Shared<'a>, port: usize, rx: RxQueue, tx: TxQueue) -> Self {
        let (host, reassembly) = (&shared.ports[port].host, &shared.ports[port].reassembly);
        Self {
            rx,
            responder: Responder::new(host.clone(), reassembly.clone()),
            counters: Counters::default(),
            is_observed: shared.options.verbose || shared.capture.is_some(),
            sender: Sender {
                tx,
                waiting: Burst::new(),
                shared,
                port,
            },
            published_at: 0,
            joined: Vec::new(),
        }
    }

    /// Sends `burst`, and leaves it empty.
    #[inline(always)]
    pub fn send(&mut self, burst: &mut Burst<BURST>) {
        send(&mut self.sender.tx, burst, &mut self.counters);
    }

    /// Finishes a burst whose first `answered` frames are replies already. Replies leave in the
    /// order of their requests.
    #[inline(never)]
    pub fn answer_one_by_one(&mut self, burst: &mut Burst<BURST>, answered: usize) {
        for (index, mut packet) in burst.drain().enumerate() {
            if index < answered {
                self.sender.queue(packet, &mut self.counters);
            } else if !self.is_observed && answer_plain_echo(&self.responder, &mut packet) {
                self.counters.count_replies(ReplyKind::EchoV4, 1);
                self.sender.queue(packet, &mut self.counters);
            } else {
                let verdict = self.judge(&mut packet);
                self.reply(packet, verdict);
            }
        }
        self.sender.flush(&mut self.counters);
    }

    fn judge(&mut self, packet: &mut Mbuf) -> Verdict {
        let vlan = packet.stripped_vlan();
        if self.sender.shared.capture.is_some() {
            let mut frame = packet.to_vec();
            if let Some(tag) = vlan.filter(|_| frame.len() >= 12) {
                let tag = [VLAN_ETHER_TYPE, tag.bits()].map(u16::to_be_bytes);
                frame.splice(12..12, tag.concat());
            }
            self.sender.record(Direction::Received, &frame);
        }
        if !packet.is_chained() {
            return self.responder.answer(packet.data_mut(), vlan, &SystemClock);
        }
        self.joined.clear();
        packet.segments().for_each(|part| self.joined.extend(part));
        self.responder.answer(&mut self.joined, vlan, &SystemClock)
    }

    fn reply(&mut self, mut packet: Mbuf, verdict: Verdict) {
        let (sender, counters) = (&mut self.sender, &mut self.counters);
        counters.count(verdict);
        match verdict {
            Verdict::InPlace { kind, len } if packet.is_chained() => {
                drop(packet);
                sender.show(kind, &self.joined[..len]);
                sender.queue_copy(&self.joined[..len], counters);
            }
            Verdict::InPlace { kind, len } => {
                packet.truncate(len);
                sender.show(kind, packet.data());
                sender.queue(packet, counters);
            }
            Verdict::Frames { kind } => {
                drop(packet);
                sender.show(kind, self.responder.frames().next().unwrap_or_default());
                (self.responder.frames()).for_each(|frame| sender.queue_copy(frame, counters));
            }
            Verdict::Held | Verdict::Drop(_) => {}
        }
    }

    /// Announces the host if that is due, and lets the thread that watches see the counters.
    pub fn keep_house(&mut self) {
        let due = &self.sender.shared.ports[self.sender.port].should_announce;
        if self.rx.id() == QueueId::FIRST
            && due.load(Ordering::Relaxed)
            && due.swap(false, Ordering::Relaxed)
        {
            for frame in self.responder.host().announcements() {
                self.sender.queue_copy(&frame, &mut self.counters);
            }
            self.sender.flush(&mut self.counters);
            self.publish();
        }
        if mem::replace(&mut self.published_at, self.counters.rx) != self.counters.rx {
            self.publish();
        }
    }

    pub fn publish(&mut self) {
        let Sender { shared, port, .. } = self.sender;
        (shared.counters_of(self.rx.id(), port)).clone_from(&self.counters);
    }
}

impl Sender<'_> {
    fn queue_copy(&mut self, frame: &[u8], counters: &mut Counters) {
        match self.shared.pool.alloc_from(frame) {
            Ok(packet) => self.queue(packet, counters),
            Err(_) => counters.no_mbuf += 1,
        }
    }

    fn queue(&mut self, packet: Mbuf, counters: &mut Counters) {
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

    fn flush(&mut self, counters: &mut Counters) {
        if !self.waiting.is_empty() {
            send(&mut self.tx, &mut self.waiting, counters);
        }
    }

    fn show(&self, kind: ReplyKind, frame: &[u8]) {
        if self.shared.options.verbose {
            self.shared.output.reply(kind, frame);
        }
    }

    fn record(&self, direction: Direction, frame: &[u8]) {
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
