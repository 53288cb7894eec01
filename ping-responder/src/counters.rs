//! What happened to the frames.

use std::iter::Sum;

use dpdk::app::Traffic;
use dpdk::port::DropReason::NotTaken;
use ping_responder::protocol::{Answers, DropReason, Places, ReplyKind, Verdict};

/// Plain counters, owned by one thread. Each frame received is in exactly one of `replies`,
/// `drops`, `cut_by_snap_length` and `fragments_held`, and `rx` is counted apart to show it.
#[derive(Debug, Clone, Default)]
pub struct Counters {
    pub rx: u64,
    /// Frames that a device took.
    pub tx: u64,
    replies: [u64; ReplyKind::ALL.len()],
    drops: [u64; DropReason::ALL.len()],
    pub cut_by_snap_length: u64,
    pub fragments_held: u64,
    /// Frames that a device did not take.
    pub tx_ring_full: u64,
    /// Frames that a device can never take, such as chains too long for it.
    pub refused: u64,
    /// Frames that there was no mbuf for.
    pub no_mbuf: u64,
}

impl Counters {
    #[inline]
    pub fn count(&mut self, verdict: Verdict) {
        match verdict {
            Verdict::InPlace { kind, .. } | Verdict::Frames { kind } => self.count_replies(kind, 1),
            Verdict::Held => self.fragments_held += 1,
            Verdict::Drop(reason) => self.drops[reason.index()] += 1,
        }
    }

    #[inline(always)]
    pub fn count_in_place(&mut self, answers: &Answers) {
        (ReplyKind::ALL.iter()).for_each(|&kind| self.count_replies(kind, answers.replies(kind)));
    }

    #[inline]
    pub fn count_damaged(&mut self, damaged: &Places) {
        if !damaged.is_empty() {
            self.drops[DropReason::BadChecksum.index()] += damaged.len() as u64;
        }
    }

    #[inline]
    pub fn count_replies(&mut self, kind: ReplyKind, count: usize) {
        self.replies[kind.index()] += count as u64;
    }

    /// Takes what became of the replies from the library's counts.
    pub fn count_sent(&mut self, traffic: &Traffic) {
        self.tx = traffic.sent;
        self.tx_ring_full = traffic.drops.get(NotTaken.name()).copied().unwrap_or(0);
        self.refused = traffic.dropped() - self.tx_ring_full;
    }

    /// Requests answered, by kind.
    pub fn replies(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let names = ReplyKind::ALL.iter().map(|kind| kind.name());
        names.zip(self.replies)
    }

    /// Frames not answered, by reason.
    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let names = DropReason::ALL.iter().map(|reason| reason.name());
        (names.zip(self.drops)).chain([("snap_length", self.cut_by_snap_length)])
    }

    /// Frames made but not sent, by reason.
    pub fn unsent(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let reasons = [
            ("tx_ring_full", self.tx_ring_full),
            ("refused", self.refused),
            ("no_mbuf", self.no_mbuf),
        ];
        reasons.into_iter()
    }
}

impl Sum for Counters {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |a, b| Self {
            rx: a.rx + b.rx,
            tx: a.tx + b.tx,
            replies: std::array::from_fn(|kind| a.replies[kind] + b.replies[kind]),
            drops: std::array::from_fn(|reason| a.drops[reason] + b.drops[reason]),
            cut_by_snap_length: a.cut_by_snap_length + b.cut_by_snap_length,
            fragments_held: a.fragments_held + b.fragments_held,
            tx_ring_full: a.tx_ring_full + b.tx_ring_full,
            refused: a.refused + b.refused,
            no_mbuf: a.no_mbuf + b.no_mbuf,
        })
    }
}
