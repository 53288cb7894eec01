//! Opening a connection, with no buffers, and with no state at all during a flood of SYNs.

use std::hash::{BuildHasher, RandomState};

use ::smoltcp::time::{Duration, Instant};
use ::smoltcp::wire::{TcpControl, TcpRepr};

use super::congestion::FIRST_TIMEOUT;
use super::segment::{self, Seq};
use crate::wire::FiveTuple;

/// What a SYN says.
#[derive(Clone, Copy)]
pub(super) struct Syn {
    pub(super) seq: Seq,
    pub(super) mss: u16,
    pub(super) scale: Option<u8>,
    pub(super) has_sack: bool,
}

impl Syn {
    pub(super) fn read(flow: &FiveTuple, header: &TcpRepr<'_>) -> Self {
        /// Smaller segments would only serve to waste our time.
        const LEAST_MSS: u16 = 88;
        let default = if flow.is_ipv4() { 536 } else { 1220 };
        Self {
            seq: header.seq_number,
            mss: header.max_seg_size.map_or(default, |it| it.max(LEAST_MSS)),
            scale: header.window_scale,
            has_sack: header.sack_permitted,
        }
    }

    /// As a segment: a SYN-ACK if there is a `peer`, with only the options that both have.
    pub(super) fn segment(&self, window: usize, peer: Option<&Self>) -> TcpRepr<'static> {
        TcpRepr {
            window_len: window.try_into().unwrap_or(u16::MAX),
            max_seg_size: Some(self.mss),
            window_scale: peer.unwrap_or(self).scale.and(self.scale),
            sack_permitted: peer.unwrap_or(self).has_sack,
            ..segment::bare(TcpControl::Syn, self.seq, peer.map(|it| it.seq + 1))
        }
    }
}

pub(super) struct Handshake {
    pub(super) ours: Syn,
    pub(super) peers: Option<Syn>,
    started: Instant,
    give_up_at: Instant,
    send_at: Instant,
    sent: u8,
}

pub(super) enum Step {
    Wait,
    /// The segment belongs to some other connection.
    Reject,
    Refused,
    Done(Syn),
}

impl Handshake {
    pub(super) fn new(now: Instant, limit: Duration, ours: Syn, peers: Option<Syn>) -> Self {
        Self {
            ours,
            peers,
            started: now,
            give_up_at: now + limit,
            send_at: now,
            sent: 0,
        }
    }

    pub(super) fn deadline(&self) -> Instant {
        self.send_at.min(self.give_up_at)
    }

    pub(super) fn is_late(&self, now: Instant) -> bool {
        now >= self.give_up_at
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        now >= self.send_at
    }

    pub(super) fn was_repeated(&self) -> bool {
        self.sent > 1
    }

    /// The round trip, if the answer can only be to the first SYN.
    pub(super) fn round_trip(&self, now: Instant) -> Option<Duration> {
        (self.sent == 1).then(|| now - self.started)
    }

    pub(super) fn next_syn(&mut self, now: Instant, window: usize) -> TcpRepr<'static> {
        self.send_at = now + FIRST_TIMEOUT * (1 << self.sent.min(2));
        self.sent = self.sent.saturating_add(1);
        self.ours.segment(window, self.peers.as_ref())
    }

    pub(super) fn receive(&mut self, now: Instant, flow: &FiveTuple, header: &TcpRepr<'_>) -> Step {
        let is_ours = header.ack_number.map(|it| it == self.ours.seq + 1);
        match (header.control, is_ours, self.peers) {
            (TcpControl::Rst, Some(true), None) => Step::Refused,
            (TcpControl::Rst, _, Some(peer)) if header.seq_number == peer.seq + 1 => Step::Refused,
            (TcpControl::Rst, ..) => Step::Wait,
            (_, Some(false), _) => Step::Reject,
            (TcpControl::Syn, Some(true), None) => Step::Done(Syn::read(flow, header)),
            (_, Some(true), Some(peer)) => Step::Done(peer),
            // A repeat, or both ends are opening at once.
            (TcpControl::Syn, None, peer) => {
                self.peers = peer.or(Some(Syn::read(flow, header)));
                self.send_at = now;
                Step::Wait
            }
            _ => Step::Wait,
        }
    }
}

/// Makes initial sequence numbers that nobody else can predict.
#[derive(Clone, Default)]
pub(crate) struct Secret(RandomState);

/// A cookie is good in the period in which it was made, and in the next.
pub(super) const COOKIE_PERIOD: Duration = Duration::from_secs(32);
const COOKIE_SIZES: [u16; 8] = [88, 536, 1220, 1360, 1400, 1440, 1460, 8940];
const NO_SCALE: u8 = 15;

impl Secret {
    /// RFC 6528, with a clock that is fast enough to stay ahead of an earlier connection's data.
    pub(super) fn initial(&self, now: Instant, flow: &FiveTuple) -> Seq {
        Seq((self.0.hash_one(flow) as i32).wrapping_add((now.total_micros() << 4) as i32))
    }

    /// An initial sequence number from which `syn` can be recovered (RFC 4987, 3.6).
    pub(super) fn cookie(&self, now: Instant, flow: &FiveTuple, syn: &Syn) -> Seq {
        let size = COOKIE_SIZES.iter().rposition(|&it| it <= syn.mss);
        let options = (size.unwrap_or(0) as u8) << 5
            | syn.scale.unwrap_or(NO_SCALE) << 1
            | u8::from(syn.has_sack);
        self.sign(period(now), flow, syn.seq, options)
    }

    /// The cookie that `header` acknowledges, if it is one, and the peer's SYN.
    pub(super) fn redeem(
        &self,
        now: Instant,
        flow: &FiveTuple,
        header: &TcpRepr<'_>,
    ) -> Option<(Seq, Syn)> {
        let (cookie, seq) = (header.ack_number? - 1, header.seq_number - 1);
        let options = cookie.0 as u8;
        let is_signed = |age| self.sign(period(now) - age, flow, seq, options) == cookie;
        let syn = Syn {
            seq,
            mss: COOKIE_SIZES[usize::from(options >> 5)],
            scale: Some(options >> 1 & 15).filter(|&it| it != NO_SCALE),
            has_sack: options & 1 == 1,
        };
        (is_signed(0) || is_signed(1)).then_some((cookie, syn))
    }

    fn sign(&self, period: i64, flow: &FiveTuple, seq: Seq, options: u8) -> Seq {
        Seq((self.0.hash_one((period, flow, seq.0, options)) as i32) << 8 | i32::from(options))
    }
}

fn period(now: Instant) -> i64 {
    now.total_micros() / COOKIE_PERIOD.total_micros() as i64
}
