//! What was sent and is not yet acknowledged, and when to send it again.
//!
//! Losses are found by RACK and tail loss probes (RFC 8985), or by NewReno's rules (RFC 6582) if
//! the peer has no selective acknowledgements.
//!
//! With few segments in flight, often nothing arrives that could show a loss. The usual timeout then
//! waits for a delayed acknowledgement too. Where the peer may not delay one, an early timeout goes
//! by the round trip alone. Like any other it backs off, and shrinks the window (RFC 8961, 4).

use std::collections::VecDeque;

use ::smoltcp::time::{Duration, Instant};

use super::congestion::{PEER_ACK_DELAY, Reno, RoundTrip};
use super::segment::{Seq, past};
use super::timers::NEVER;

const DUPLICATE_THRESHOLD: usize = 3;
/// Added to the probe timeout, so that a short delay in the peer does not look like a loss.
const PROBE_MARGIN: Duration = Duration::from_micros(200);
/// After this many timeouts in a row, large packets may be vanishing with no ICMP error.
const TIMEOUTS_OF_A_BLACK_HOLE: u8 = 3;
/// The size to fall back to then (RFC 4821, 7.2).
const SAFE_MSS: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    InFlight,
    Sacked,
    Lost,
}

#[derive(Clone, Copy)]
struct Sent {
    seq: Seq,
    /// A FIN counts as one.
    len: u32,
    at: Instant,
    /// Its place among all transmissions. Those of one burst have the same time.
    order: u64,
    fate: Fate,
    is_repeat: bool,
}

impl Sent {
    fn end(&self) -> Seq {
        self.seq + self.len as usize
    }
}

/// What a received segment acknowledges.
pub(super) struct Ack {
    pub(super) number: Seq,
    pub(super) blocks: [Option<(u32, u32)>; 3],
    /// It has no payload and leaves the window as it was.
    pub(super) is_bare: bool,
}

/// A segment to send again.
pub(super) struct Repeat<'a> {
    pub(super) seq: Seq,
    pub(super) payload: &'a [u8],
    pub(super) has_fin: bool,
}

#[derive(Clone, Copy)]
enum Probe {
    None,
    Due,
    /// It ended at this number, and was or was not a retransmission.
    Sent(Seq, bool),
}

pub(super) struct Recovery {
    /// The oldest number that is not acknowledged.
    pub(super) oldest: Seq,
    /// The first number that was never sent.
    pub(super) next: Seq,
    pub(super) mss: usize,
    pub(super) round_trip: RoundTrip,
    has_sack: bool,
    congestion: Reno,
    /// From `oldest` on.
    bytes: VecDeque<u8>,
    sent: VecDeque<Sent>,
    transmissions: u64,
    last_sent_at: Instant,
    last_ack_at: Instant,
    /// The end of the last segment that was not full.
    small_end: Seq,

    bytes_in_flight: usize,
    sacked: usize,
    lost: usize,
    duplicates: usize,
    /// The order and the round trip of the last transmission that is known to have arrived.
    newest_delivered: (u64, Duration),
    highest_delivered: Seq,
    /// The reordering window, in quarters of a round trip: 0 until reordering is seen.
    reordering: u8,
    /// Recovery lasts until this is acknowledged.
    recovery_end: Option<Seq>,
    timeouts: u8,
    early_timeouts: u8,
    probe: Probe,

    timeout_at: Instant,
    probe_at: Instant,
    detect_at: Instant,
}

impl Recovery {
    pub(super) fn new(now: Instant, first: Seq, mss: usize, has_sack: bool) -> Self {
        Self {
            oldest: first,
            next: first,
            mss,
            round_trip: RoundTrip::default(),
            has_sack,
            congestion: Reno::new(mss),
            bytes: VecDeque::new(),
            sent: VecDeque::new(),
            transmissions: 0,
            last_sent_at: now,
            last_ack_at: now,
            small_end: first,
            bytes_in_flight: 0,
            sacked: 0,
            lost: 0,
            duplicates: 0,
            newest_delivered: (0, Duration::ZERO),
            highest_delivered: first,
            reordering: 0,
            recovery_end: None,
            timeouts: 0,
            early_timeouts: 0,
            probe: Probe::None,
            timeout_at: NEVER,
            probe_at: NEVER,
            detect_at: NEVER,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.sent.is_empty()
    }

    /// Whether Nagle's algorithm holds a small segment back. In Minshall's form, only another
    /// small one does.
    pub(super) fn has_small_segment(&self) -> bool {
        !self.is_empty() && self.small_end > self.oldest
    }

    /// How many new bytes congestion control allows, in whole segments.
    pub(super) fn room(&self) -> usize {
        if self.lost > 0 {
            return 0;
        }
        let free = (self.congestion.window()).saturating_sub(self.bytes_in_flight);
        (free / self.mss + usize::from(matches!(self.probe, Probe::Due))) * self.mss
    }

    pub(super) fn deadline(&self) -> Instant {
        (self.timeout_at.min(self.early_timeout_at())).min(self.probe_at.min(self.detect_at))
    }

    fn early_timeout_at(&self) -> Instant {
        // A second segment, or one after a gap, is acknowledged at once (RFC 5681, 4.2).
        let is_prompt = self.sacked > 0 || self.bytes.len() >= 2 * self.mss;
        let is_last_resort = self.probe_at.min(self.detect_at) == NEVER && self.timeouts == 0;
        if !(is_prompt && is_last_resort && self.congestion.is_held_down(self.mss)) {
            return NEVER;
        }
        let wait = (self.round_trip.prompt_answer() + PROBE_MARGIN) * (1 << self.early_timeouts);
        match wait < PEER_ACK_DELAY {
            true => self.last_sent_at.max(self.last_ack_at) + wait,
            false => NEVER,
        }
    }

    pub(super) fn release_memory(&mut self) {
        self.bytes.shrink_to_fit();
        self.sent.shrink_to_fit();
    }

    /// Records the segment that starts at `next`.
    pub(super) fn on_send(&mut self, now: Instant, payload: &[u8], has_fin: bool) {
        if self.is_empty() {
            self.timeout_at = now + self.round_trip.timeout(self.timeouts);
        }
        let len = payload.len() + usize::from(has_fin);
        self.transmissions += 1;
        self.sent.push_back(Sent {
            seq: self.next,
            len: len as u32,
            at: now,
            order: self.transmissions,
            fate: Fate::InFlight,
            is_repeat: false,
        });
        self.bytes.extend(payload);
        self.bytes_in_flight += len;
        self.next += len;
        self.last_sent_at = now;
        if len < self.mss || self.small_end < self.oldest {
            self.small_end = if len < self.mss {
                self.next
            } else {
                self.oldest
            };
        }
        if let Probe::Due = self.probe {
            self.probe = Probe::Sent(self.next, false);
        }
        self.arm_probe(now);
    }

    pub(super) fn has_repeat(&self) -> bool {
        self.lost > 0
    }

    /// The next lost segment, if congestion control allows it. The oldest is always allowed.
    pub(super) fn repeat(&mut self, now: Instant) -> Option<Repeat<'_>> {
        let index = self.sent.iter().position(|it| it.fate == Fate::Lost)?;
        let flight = self.bytes_in_flight + self.sent[index].len as usize;
        (index == 0 || flight <= self.congestion.window()).then(|| self.send_again(now, index))
    }

    /// The last segment, if a probe is due and no new segment has served as one.
    pub(super) fn probe(&mut self, now: Instant) -> Option<Repeat<'_>> {
        let Probe::Due = self.probe else { return None };
        self.probe = Probe::Sent(self.next, true);
        Some(self.send_again(now, self.sent.len().checked_sub(1)?))
    }

    fn send_again(&mut self, now: Instant, index: usize) -> Repeat<'_> {
        self.set_fate(index, Fate::InFlight);
        self.transmissions += 1;
        self.last_sent_at = now;
        let sent = &mut self.sent[index];
        (sent.at, sent.order, sent.is_repeat) = (now, self.transmissions, true);
        let (start, end) = (past(sent.seq, self.oldest), past(sent.end(), self.oldest));
        let bytes = self.bytes.make_contiguous();
        Repeat {
            seq: sent.seq,
            payload: &bytes[start..end.min(bytes.len())],
            has_fin: end > bytes.len(),
        }
    }

    /// `ack.number` is at most `next`.
    pub(super) fn on_ack(&mut self, now: Instant, ack: &Ack) {
        let (acked, flight) = (past(ack.number, self.oldest), past(self.next, self.oldest));
        let mut blocks =
            (ack.blocks.iter().flatten()).map(|it| (Seq(it.0 as i32), Seq(it.1 as i32)));
        // A first block below the acknowledgement reports a segment that came twice (RFC 2883).
        let was_needless = (blocks.clone().next()).is_some_and(|(_, end)| end <= ack.number);
        let is_duplicate = ack.is_bare && ack.number == self.oldest;
        self.judge_probe(ack, was_needless, is_duplicate);
        if was_needless && self.reordering > 0 {
            self.reordering = self.reordering.saturating_add(1);
        }
        self.last_ack_at = now;
        if acked > 0 {
            self.advance(now, ack.number);
            if self.recovery_end.is_none() || self.congestion.is_in_slow_start() {
                self.congestion.on_ack(acked, flight, self.mss);
            }
            self.recovery_end.take_if(|end| *end <= ack.number);
        }
        if self.is_empty() {
            (self.timeout_at, self.probe_at, self.detect_at) = (NEVER, NEVER, NEVER);
            return;
        }
        if self.has_sack {
            blocks.by_ref().for_each(|block| self.on_block(now, block));
            if self.sacked > 0 || self.recovery_end.is_some() {
                self.detect_at = now;
            }
        } else {
            self.duplicates += usize::from(is_duplicate);
            let is_partial = acked > 0 && self.recovery_end.is_some();
            let is_third = is_duplicate && self.duplicates == DUPLICATE_THRESHOLD;
            if is_partial || is_third && self.recovery_end.is_none() {
                self.set_fate(0, Fate::Lost);
                self.start_recovery(false);
            }
        }
        if acked > 0 {
            self.timeout_at = now + self.round_trip.timeout(self.timeouts);
            self.arm_probe(now);
        }
    }

    fn advance(&mut self, now: Instant, ack: Seq) {
        let (mut sample, mut is_ambiguous) = (None, false);
        while let Some(&sent) = self.sent.front()
            && sent.end() <= ack
        {
            if sent.fate != Fate::Sacked {
                self.on_delivered(now, &sent);
                sample = sample.or(Some(now - sent.at));
                is_ambiguous |= sent.is_repeat;
            }
            self.count(&sent, -1);
            self.sent.pop_front();
        }
        if let Some(mut sent) = self.sent.pop_front() {
            self.count(&sent, -1);
            (sent.seq, sent.len) = (ack, past(sent.end(), ack) as u32);
            self.count(&sent, 1);
            self.sent.push_front(sent);
        }
        if let Some(time) = sample.filter(|_| !is_ambiguous) {
            self.round_trip.sample(time);
            (self.timeouts, self.early_timeouts) = (0, 0);
        }
        let acked = past(ack, self.oldest).min(self.bytes.len());
        self.bytes.drain(..acked);
        (self.oldest, self.duplicates) = (ack, 0);
    }

    fn on_block(&mut self, now: Instant, (start, end): (Seq, Seq)) {
        let first = self.sent.partition_point(|it| it.seq < start);
        for index in first..self.sent.len() {
            let sent = self.sent[index];
            if sent.end() > end {
                break;
            }
            if sent.fate != Fate::Sacked {
                self.on_delivered(now, &sent);
                self.set_fate(index, Fate::Sacked);
            }
        }
    }

    fn on_delivered(&mut self, now: Instant, sent: &Sent) {
        let time = now - sent.at;
        if sent.end() < self.highest_delivered && !sent.is_repeat {
            self.reordering = self.reordering.max(1);
        }
        self.highest_delivered = self.highest_delivered.max(sent.end());
        let was_the_original = sent.is_repeat && time < self.round_trip.least();
        if !was_the_original && sent.order > self.newest_delivered.0 {
            self.newest_delivered = (sent.order, time);
        }
    }

    /// A probe that repaired a loss calls for the same answer as any other loss (RFC 8985, 7.4).
    fn judge_probe(&mut self, ack: &Ack, was_needless: bool, is_duplicate: bool) {
        match self.probe {
            Probe::Sent(end, is_repeat) if ack.number >= end => {
                if !is_repeat || was_needless || is_duplicate && ack.number == end {
                    self.probe = Probe::None;
                } else if ack.number > end {
                    self.probe = Probe::None;
                    self.congestion.on_loss(usize::MAX, self.mss);
                }
            }
            Probe::Due if ack.number > self.oldest => self.probe = Probe::None,
            _ => {}
        }
    }

    fn arm_probe(&mut self, now: Instant) {
        let is_open = self.recovery_end.is_none() && self.sacked == 0;
        self.probe_at = NEVER;
        if self.has_sack && is_open && matches!(self.probe, Probe::None) {
            let margin = match self.sent.len() {
                1 => PEER_ACK_DELAY,
                _ => PROBE_MARGIN,
            };
            self.probe_at = (now + self.round_trip.smoothed() * 2 + margin).min(self.timeout_at);
        }
    }

    /// Acts on the timers that are due.
    pub(super) fn on_time(&mut self, now: Instant) {
        if self.is_empty() {
            if now - self.last_sent_at > self.round_trip.timeout(0) {
                self.congestion.on_idle(self.mss);
            }
            return;
        }
        if now >= self.detect_at {
            self.detect_losses(now);
        }
        if now >= self.probe_at {
            self.probe_at = NEVER;
            (self.probe, self.last_sent_at) = (Probe::Due, now);
            self.timeout_at = now + self.round_trip.timeout(self.timeouts);
        }
        if now >= self.timeout_at {
            self.timeouts = self.timeouts.saturating_add(1);
            self.on_timeout(now);
        } else if now >= self.early_timeout_at() {
            self.early_timeouts += 1;
            self.on_timeout(now);
        }
    }

    fn detect_losses(&mut self, now: Instant) {
        let is_sure = self.recovery_end.is_some() || self.sacked >= DUPLICATE_THRESHOLD;
        let quarters = self.reordering.max(u8::from(!is_sure));
        let window =
            (self.round_trip.least() * quarters.into() / 4).min(self.round_trip.smoothed());
        let (newest, round_trip) = self.newest_delivered;
        let (mut is_any_lost, mut is_repeat_lost) = (false, false);
        (self.detect_at, self.probe_at) = (NEVER, NEVER);
        for index in 0..self.sent.len() {
            let sent = self.sent[index];
            if sent.fate != Fate::InFlight || sent.order >= newest {
                continue;
            }
            let due = sent.at + round_trip + window;
            if due > now {
                self.detect_at = self.detect_at.min(due);
                continue;
            }
            self.set_fate(index, Fate::Lost);
            is_any_lost = true;
            is_repeat_lost |= sent.is_repeat;
        }
        if is_any_lost {
            self.start_recovery(is_repeat_lost);
        }
    }

    /// The window shrinks once for each round trip with losses.
    fn start_recovery(&mut self, is_repeat_lost: bool) {
        if self.recovery_end.is_none() || is_repeat_lost {
            (self.congestion).on_loss(past(self.next, self.oldest), self.mss);
            self.recovery_end = Some(self.next);
        }
        (self.probe, self.probe_at) = (Probe::None, NEVER);
    }

    fn on_timeout(&mut self, now: Instant) {
        self.start_recovery(false);
        self.last_sent_at = now;
        (self.recovery_end, self.probe) = (Some(self.next), Probe::None);
        self.timeout_at = now + self.round_trip.timeout(self.timeouts);
        // The peer may discard what it has only acknowledged selectively (RFC 2018, 8).
        (0..self.sent.len()).for_each(|index| self.set_fate(index, Fate::Lost));
        if self.timeouts >= TIMEOUTS_OF_A_BLACK_HOLE && self.sent[0].len as usize > SAFE_MSS {
            self.shrink_segments(SAFE_MSS);
        }
        self.congestion.on_timeout(self.mss);
    }

    /// Cuts the segments that are too long for the path, and counts them as lost. That is no sign
    /// of congestion (RFC 1191, 6.4).
    pub(super) fn shrink_segments(&mut self, mss: usize) {
        if mss >= self.mss {
            return;
        }
        self.mss = mss;
        for mut sent in std::mem::take(&mut self.sent) {
            self.count(&sent, -1);
            if sent.len as usize > mss && sent.fate == Fate::InFlight {
                sent.fate = Fate::Lost;
            }
            while sent.len > 0 {
                let len = sent.len.min(mss as u32);
                let piece = Sent { len, ..sent };
                self.count(&piece, 1);
                self.sent.push_back(piece);
                (sent.seq, sent.len) = (piece.end(), sent.len - len);
            }
        }
    }

    fn set_fate(&mut self, index: usize, fate: Fate) {
        let sent = self.sent[index];
        self.count(&sent, -1);
        self.count(&Sent { fate, ..sent }, 1);
        self.sent[index].fate = fate;
    }

    /// Adds `sent` to the totals, or with a `sign` of -1 takes it out.
    fn count(&mut self, sent: &Sent, sign: isize) {
        let (total, amount) = match sent.fate {
            Fate::InFlight => (&mut self.bytes_in_flight, sent.len as isize),
            Fate::Sacked => (&mut self.sacked, 1),
            Fate::Lost => (&mut self.lost, 1),
        };
        *total = total.wrapping_add_signed(sign * amount);
    }
}
