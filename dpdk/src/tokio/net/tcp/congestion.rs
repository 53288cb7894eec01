//! Estimates of the path: its round-trip time, and how much may be in flight.

use ::smoltcp::time::Duration;

/// The longest that peers delay an acknowledgement. Like Linux, we take it as the least margin of
/// the retransmission timeout, in place of the whole second that RFC 6298 recommends.
pub(super) const PEER_ACK_DELAY: Duration = Duration::from_millis(200);
pub(super) const FIRST_TIMEOUT: Duration = Duration::from_secs(1);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(60);

/// RFC 6298, in microseconds.
#[derive(Default)]
pub(super) struct RoundTrip {
    /// 0 until there is a sample.
    smoothed: u32,
    variation: u32,
    least: u32,
}

impl RoundTrip {
    pub(super) fn sample(&mut self, time: Duration) {
        let time = time.total_micros().clamp(1, LONGEST_TIMEOUT.total_micros()) as u32;
        if self.smoothed == 0 {
            (self.smoothed, self.variation, self.least) = (time, time / 2, time);
        }
        self.variation = (3 * self.variation + self.smoothed.abs_diff(time)) / 4;
        self.smoothed = (7 * self.smoothed + time) / 8;
        self.least = self.least.min(time);
    }

    pub(super) fn smoothed(&self) -> Duration {
        match self.smoothed {
            0 => FIRST_TIMEOUT,
            time => Duration::from_micros(time.into()),
        }
    }

    pub(super) fn least(&self) -> Duration {
        Duration::from_micros(self.least.into())
    }

    /// How long an acknowledgement takes at most, unless the peer delays it.
    pub(super) fn prompt_answer(&self) -> Duration {
        self.smoothed() + Duration::from_micros(4 * u64::from(self.variation)).max(self.smoothed())
    }

    /// The retransmission timeout, after `doublings`.
    pub(super) fn timeout(&self, doublings: u8) -> Duration {
        let margin = Duration::from_micros(4 * u64::from(self.variation)).max(PEER_ACK_DELAY);
        ((self.smoothed() + margin) * (1 << doublings.min(10))).min(LONGEST_TIMEOUT)
    }
}

/// The congestion window of RFC 5681, counted in bytes (RFC 3465).
pub(super) struct Reno {
    window: usize,
    threshold: usize,
    /// Bytes acknowledged since the window last grew.
    credit: usize,
}

impl Reno {
    pub(super) fn new(mss: usize) -> Self {
        Self {
            window: initial_window(mss),
            threshold: usize::MAX,
            credit: 0,
        }
    }

    pub(super) fn window(&self) -> usize {
        self.window
    }

    /// Whether losses keep the window so small that a needless timeout costs little.
    pub(super) fn is_held_down(&self, mss: usize) -> bool {
        self.threshold <= initial_window(mss)
    }

    pub(super) fn is_in_slow_start(&self) -> bool {
        self.window < self.threshold
    }

    /// A window that is not used says nothing of the path, so it does not grow (RFC 7661).
    pub(super) fn on_ack(&mut self, acked: usize, flight: usize, mss: usize) {
        if 2 * flight < self.window {
            return;
        }
        if self.is_in_slow_start() {
            self.window = (self.window + acked).min(self.threshold);
            return;
        }
        self.credit += acked;
        if self.credit >= self.window {
            self.credit = (self.credit - self.window).min(self.window);
            self.window += mss;
        }
    }

    pub(super) fn on_loss(&mut self, flight: usize, mss: usize) {
        self.threshold = (flight.min(self.window) / 2).max(2 * mss);
        self.window = self.window.min(self.threshold);
        self.credit = 0;
    }

    pub(super) fn on_timeout(&mut self, mss: usize) {
        self.window = mss;
    }

    pub(super) fn on_idle(&mut self, mss: usize) {
        self.window = self.window.min(initial_window(mss));
    }
}

/// RFC 6928.
fn initial_window(mss: usize) -> usize {
    (10 * mss).min(14_600.max(2 * mss))
}
