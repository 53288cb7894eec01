//! One pair of queues, and what becomes of the frames that arrive on it.

use std::mem;
use std::sync::atomic::Ordering;

use dpdk::{Burst, Mbuf, QueueId, RxQueue, TxQueue};
use ping_responder::protocol::{Responder, SystemClock, TagType, Verdict};

use super::pool::BURST;
use super::sender::Sender;
use super::shared::Shared;
use crate::capture::Direction;
use crate::counters::Counters;

pub struct Lane<'a> {
    pub rx: RxQueue,
    responder: Responder,
    counters: Counters,
    /// Whether each frame is shown or recorded.
    is_observed: bool,
    sender: Sender<'a>,
    shared: &'a Shared<'a>,
    /// The port's place in `shared.ports`.
    port: usize,
    /// `counters.rx` when they were last published.
    published_at: u64,
    /// A chained frame, made contiguous.
    joined: Vec<u8>,
}

/// Which frames of a burst get no reply: a bit for each, the first lowest.
#[derive(Default)]
struct Unanswered(u64);

const _: () = assert!(BURST < u64::BITS as usize);

impl Unanswered {
    #[inline(always)]
    fn add(&mut self, index: usize) {
        self.0 |= 1 << index;
    }

    /// Whether the next frame is answered.
    #[inline(always)]
    fn keeps_next(&mut self) -> bool {
        let keeps = self.0 & 1 == 0;
        self.0 >>= 1;
        keeps
    }

    #[inline(always)]
    fn remove_from(mut self, burst: &mut Burst<BURST>) {
        match self.0 {
            0 => {}
            all if all == (1 << burst.len()) - 1 => burst.clear(),
            _ => burst.retain(|_| self.keeps_next()),
        }
    }
}

impl<'a> Lane<'a> {
    /// Its counters go on from those of any earlier lane of this queue.
    pub fn new(shared: &'a Shared<'a>, port: usize, rx: RxQueue, tx: TxQueue) -> Self {
        let counters = shared.counters_of(rx.id(), port).clone();
        let (host, reassembly) = (&shared.ports[port].host, &shared.ports[port].reassembly);
        Self {
            rx,
            responder: Responder::new(host.clone(), reassembly.clone()),
            published_at: counters.rx,
            counters,
            is_observed: shared.options.verbose || shared.capture.is_some(),
            sender: Sender::new(shared, port, tx),
            shared,
            port,
            joined: Vec::new(),
        }
    }

    /// Answers the frames of `burst`, and leaves it empty. Replies leave in their requests' order.
    #[inline(always)]
    pub fn answer(&mut self, burst: &mut Burst<BURST>) {
        self.counters.rx += burst.len() as u64;
        if self.is_observed {
            self.answer_observed(burst);
        }
        let mut unanswered = Unanswered::default();
        while let Some((index, verdict)) = self.answer_in_place(burst, &mut unanswered) {
            self.queue_up_to(index, verdict, burst, &mut unanswered);
        }
        unanswered.remove_from(burst);
        self.sender.send(burst, &mut self.counters);
    }

    /// Makes each packet its own reply or marks it, up to one whose reply needs other mbufs. Gives
    /// that one's place and verdict.
    #[inline(never)]
    fn answer_in_place(
        &mut self,
        packets: &mut [Mbuf],
        unanswered: &mut Unanswered,
    ) -> Option<(usize, Verdict)> {
        for (index, packet) in packets.iter_mut().enumerate() {
            if !packet.is_chained() && packet.stripped_vlan().is_none() {
                let frame = packet.data_mut();
                let received_len = frame.len();
                match self.responder.turn_around(frame) {
                    Some(Verdict::InPlace { kind, len }) => {
                        self.counters.count_replies(kind, 1);
                        if len < received_len {
                            packet.truncate(len);
                        }
                        continue;
                    }
                    Some(verdict) => {
                        self.counters.count(verdict);
                        unanswered.add(index);
                        continue;
                    }
                    None => {}
                }
            }
            match self.rebuild(packet) {
                Verdict::InPlace { len, .. } if !packet.is_chained() => packet.truncate(len),
                Verdict::Held | Verdict::Drop(_) => unanswered.add(index),
                verdict => return Some((index, verdict)),
            }
        }
        None
    }

    /// Decides on any frame, and counts it.
    #[cold]
    #[inline(never)]
    fn rebuild(&mut self, packet: &mut Mbuf) -> Verdict {
        let vlan = packet.stripped_vlan();
        let frame = if packet.is_chained() {
            join(packet, &mut self.joined)
        } else {
            packet.data_mut()
        };
        let verdict = self.responder.rebuild(frame, vlan, &SystemClock);
        self.counters.count(verdict);
        verdict
    }

    /// Takes out of `burst` the frame at `index`, whose verdict this is, and all before it.
    #[cold]
    fn queue_up_to(
        &mut self,
        index: usize,
        verdict: Verdict,
        burst: &mut Burst<BURST>,
        unanswered: &mut Unanswered,
    ) {
        for packet in (0..index).map_while(|_| burst.pop_front()) {
            if unanswered.keeps_next() {
                self.sender.queue(packet, &mut self.counters);
            }
        }
        if let Some(packet) = burst.pop_front() {
            self.reply(packet, verdict);
        }
    }

    #[cold]
    fn answer_observed(&mut self, burst: &mut Burst<BURST>) {
        for mut packet in burst.drain() {
            if self.shared.capture.is_some() {
                self.sender.record(Direction::Received, &as_sent(&packet));
            }
            let verdict = self.rebuild(&mut packet);
            self.reply(packet, verdict);
        }
    }

    fn reply(&mut self, mut packet: Mbuf, verdict: Verdict) {
        let (sender, counters) = (&mut self.sender, &mut self.counters);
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
        let due = &self.shared.ports[self.port].should_announce;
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
        (self.shared.counters_of(self.rx.id(), self.port)).clone_from(&self.counters);
    }
}

fn join<'a>(packet: &Mbuf, buffer: &'a mut Vec<u8>) -> &'a mut [u8] {
    buffer.clear();
    packet.segments().for_each(|part| buffer.extend(part));
    buffer
}

/// The frame, with any tag that the device took off put back.
fn as_sent(packet: &Mbuf) -> Vec<u8> {
    let mut frame = packet.to_vec();
    if let Some(tag) = packet.stripped_vlan().filter(|_| frame.len() >= 12) {
        let tag = [TagType::Customer.ether_type(), tag.bits()].map(u16::to_be_bytes);
        frame.splice(12..12, tag.concat());
    }
    frame
}
