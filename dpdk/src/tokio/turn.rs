//! Sharing a thread with other tasks while a queue is always ready.

use std::time::{Duration, Instant};

/// Tokio's own budget counts calls, but a burst takes 100 ns on one driver and 100 µs on another.
const LONGEST: Duration = Duration::from_micros(250);
/// Reading the clock costs as much as a few packets.
const CALLS_PER_LOOK: u8 = 16;

#[derive(Debug)]
pub(super) struct Turn {
    began: Instant,
    calls_left: u8,
}

impl Turn {
    pub(super) fn begin() -> Self {
        Self {
            began: Instant::now(),
            calls_left: CALLS_PER_LOOK,
        }
    }

    /// Counts a call, and says whether it must yield first. If so, the next turn has begun.
    #[inline(always)]
    pub(super) fn is_over(&mut self) -> bool {
        self.calls_left -= 1;
        self.calls_left == 0 && self.look_at_clock()
    }

    #[cold]
    fn look_at_clock(&mut self) -> bool {
        self.calls_left = CALLS_PER_LOOK;
        let now = Instant::now();
        let is_over = now - self.began >= LONGEST;
        if is_over {
            self.began = now;
        }
        is_over
    }
}
