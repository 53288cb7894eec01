//! What becomes of the frames that one worker receives from one port.
//!
//! In the common case, where each frame becomes its own reply or is dropped, nothing here allocates,
//! locks or reads a clock, and the driver is called once each way for a whole burst.

use std::mem;
use std::sync::atomic::Ordering;

use dpdk::app::{self, Worker};
use dpdk::{Burst, Mbuf, QueueId};
use ping_responder::protocol::{Answers, Places, Responder, SystemClock, TagType, Verdict};

use super::sender::Sender;
use super::shared::{Shared, lock};
use crate::capture::Direction;
use crate::counters::Counters;

const BURST: usize = 32;

/// Answers on every port until the run ends.
pub fn poll(shared: &Shared<'_>, worker: &mut Worker) -> app::Result {
    let mut lanes = Vec::from_iter((0..shared.ports.len()).map(|port| Lane::new(shared, port)));
    let mut burst = Burst::<BURST>::new();
    while worker.next_turn() {
        lanes.iter_mut().for_each(|lane| lane.announce(worker));
        while let Some(from) = worker.receive(&mut burst) {
            if let Some(lane) = lanes.iter_mut().find(|lane| lane.sender.to == from) {
                lane.answer(worker, &mut burst);
            }
        }
        lanes.iter_mut().for_each(|lane| lane.publish(worker));
    }
    Ok(())
}

struct Lane<'a> {
    responder: Responder,
    counters: Counters,
    /// Whether each frame is shown or recorded.
    is_observed: bool,
    sender: Sender<'a>,
    shared: &'a Shared<'a>,
    /// The port's place in `shared.ports`.
    port: usize,
    /// `counters.rx + counters.no_mbuf` when they were last published.
    published_at: u64,
    /// A chained frame, made contiguous.
    joined: Vec<u8>,
}

const _: () = assert!(BURST <= Places::CAPACITY);

impl<'a> Lane<'a> {
    fn new(shared: &'a Shared<'a>, port: usize) -> Self {
        let (host, reassembly) = (&shared.ports[port].host, &shared.ports[port].reassembly);
        Self {
            responder: Responder::new(host.clone(), reassembly.clone()),
            published_at: 0,
            counters: Counters::default(),
            is_observed: shared.options.verbose || shared.capture.is_some(),
            sender: Sender::new(shared, port),
            shared,
            port,
            joined: Vec::new(),
        }
    }

    /// Answers the frames of `burst`, and leaves it empty. Replies leave in their requests' order.
    #[inline(always)]
    fn answer(&mut self, worker: &mut Worker, burst: &mut Burst<BURST>) {
        self.counters.rx += burst.len() as u64;
        if self.is_observed {
            self.answer_observed(worker, burst);
        }
        let answers = (self.responder).answer_each_in_place(burst.iter_mut().map(whole_frame));
        self.counters.count_in_place(&answers);
        if !answers.are_all_ready() {
            self.finish(worker, burst, answers);
        }
        worker.send_burst(self.sender.to, burst);
    }

    /// Leaves in `burst` only replies that are ready to send.
    #[inline(never)]
    fn finish(&mut self, worker: &mut Worker, burst: &mut Burst<BURST>, answers: Answers) {
        for index in answers.padded {
            remove_padding(&mut burst[index]);
        }
        self.counters.count_damaged(&answers.damaged);
        let mut unanswered = answers.damaged;
        self.answer_the_rest(worker, burst, answers.undecided, &mut unanswered);
        match unanswered.len() {
            0 => {}
            all if all == burst.len() => burst.clear(),
            _ => burst.retain(|_| !unanswered.advance()),
        }
    }

    /// Makes each of the `undecided` its own reply, or marks it. One whose reply needs other mbufs
    /// leaves the burst, with all before it.
    #[inline(always)]
    fn answer_the_rest(
        &mut self,
        worker: &mut Worker,
        burst: &mut Burst<BURST>,
        mut undecided: Places,
        unanswered: &mut Places,
    ) {
        while let Some(index) = undecided.next() {
            let packet = &mut burst[index];
            match self.rebuild(packet) {
                Verdict::InPlace { len, .. } if !packet.is_chained() => packet.truncate(len),
                Verdict::Held | Verdict::Drop(_) => unanswered.add(index),
                verdict => {
                    self.queue_up_to(worker, index, verdict, burst, unanswered);
                    undecided.advance_past(index);
                }
            }
        }
    }

    /// Decides on any frame, and counts it.
    #[inline(always)]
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
        worker: &mut Worker,
        index: usize,
        verdict: Verdict,
        burst: &mut Burst<BURST>,
        unanswered: &mut Places,
    ) {
        for packet in (0..index).map_while(|_| burst.pop_front()) {
            if !unanswered.advance() {
                self.sender.queue(worker, packet);
            }
        }
        unanswered.advance();
        if let Some(packet) = burst.pop_front() {
            self.reply(worker, packet, verdict);
        }
    }

    #[cold]
    fn answer_observed(&mut self, worker: &mut Worker, burst: &mut Burst<BURST>) {
        for mut packet in burst.drain() {
            if self.shared.capture.is_some() {
                self.sender.record(Direction::Received, &as_sent(&packet));
            }
            let verdict = self.rebuild(&mut packet);
            self.reply(worker, packet, verdict);
        }
    }

    fn reply(&mut self, worker: &mut Worker, mut packet: Mbuf, verdict: Verdict) {
        let (sender, counters) = (&self.sender, &mut self.counters);
        match verdict {
            Verdict::InPlace { kind, len } if packet.is_chained() => {
                drop(packet);
                sender.show(kind, &self.joined[..len]);
                sender.queue_copy(worker, &self.joined[..len], counters);
            }
            Verdict::InPlace { kind, len } => {
                packet.truncate(len);
                sender.show(kind, packet.data());
                sender.queue(worker, packet);
            }
            Verdict::Frames { kind } => {
                drop(packet);
                sender.show(kind, self.responder.frames().next().unwrap_or_default());
                (self.responder.frames())
                    .for_each(|frame| sender.queue_copy(worker, frame, counters));
            }
            Verdict::Held | Verdict::Drop(_) => {}
        }
    }

    /// Announces the host if that is due, and this worker has the port's first queue.
    #[inline]
    fn announce(&mut self, worker: &mut Worker) {
        let due = &self.shared.ports[self.port].should_announce;
        if due.load(Ordering::Relaxed)
            && (worker.rx_queues()).any(|queue| queue == (self.sender.to, QueueId::FIRST))
            && due.swap(false, Ordering::Relaxed)
        {
            for frame in self.responder.host().announcements() {
                self.sender.queue_copy(worker, &frame, &mut self.counters);
            }
            worker.flush();
        }
    }

    /// Lets other threads see the counters, if they have changed.
    #[inline]
    fn publish(&mut self, worker: &Worker) {
        let now = self.counters.rx + self.counters.no_mbuf;
        if mem::replace(&mut self.published_at, now) != now {
            lock(&self.shared.published[worker.index()][self.port]).clone_from(&self.counters);
        }
    }
}

/// Empty unless it is all in one piece, tags and all.
#[inline(always)]
fn whole_frame(packet: &mut Mbuf) -> &mut [u8] {
    if packet.is_chained() || packet.stripped_vlan().is_some() {
        rarely();
        return &mut [];
    }
    packet.data_mut()
}

#[inline(always)]
fn remove_padding(reply: &mut Mbuf) {
    if let Some(len) = Responder::reply_len(reply.data()) {
        reply.truncate(len);
    }
}

#[cold]
#[inline(always)]
fn rarely() {}

#[cold]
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
