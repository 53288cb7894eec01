//! Waiting for something that gives no sign.

use std::time::{Duration, Instant};

use ::tokio::{task, time};

/// Tokio's timers go no finer.
const SHORTEST_SLEEP: Duration = Duration::from_millis(1);

/// How a queue waits: it polls between other tasks for a while, and then sleeps.
///
/// ```
/// use std::time::Duration;
///
/// // Never sleep: the lowest latency, for a whole core. Other tasks still run.
/// let eager = dpdk::tokio::Backoff::default().spin(Duration::MAX);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Backoff {
    spin: Duration,
    longest_sleep: Duration,
    pub(super) recheck: Duration,
}

impl Default for Backoff {
    fn default() -> Self {
        Self {
            spin: Duration::from_micros(50),
            longest_sleep: Duration::from_millis(4),
            recheck: Duration::from_millis(100),
        }
    }
}

impl Backoff {
    /// How long to poll before the first sleep: 50 µs by default.
    pub fn spin(mut self, spin: Duration) -> Self {
        self.spin = spin;
        self
    }

    /// With no descriptor to sleep on, sleeps grow from 1 ms to this: 4 ms by default. The receive
    /// ring must hold what arrives meanwhile.
    pub fn longest_sleep(mut self, longest: Duration) -> Self {
        self.longest_sleep = longest.max(SHORTEST_SLEEP);
        self
    }

    /// How often to poll while asleep on a descriptor: 100 ms by default. A NIC raises no interrupt
    /// for packets that it had to leave in its ring while the pool was empty.
    pub fn recheck(mut self, interval: Duration) -> Self {
        self.recheck = interval.max(SHORTEST_SLEEP);
        self
    }

    pub(super) fn start(self) -> Wait {
        Wait {
            backoff: self,
            since: Instant::now(),
        }
    }
}

/// One spell of waiting.
#[derive(Debug)]
pub(super) struct Wait {
    backoff: Backoff,
    since: Instant,
}

impl Wait {
    pub(super) fn is_spinning(&self) -> bool {
        self.since.elapsed() < self.backoff.spin
    }

    /// Returns when it is time to look again.
    pub(super) async fn pause(&self) {
        if self.is_spinning() {
            return task::yield_now().await;
        }
        // So the delay that a sleep adds stays a small part of the silence before it.
        let sleep = self.since.elapsed() / 8;
        time::sleep(sleep.clamp(SHORTEST_SLEEP, self.backoff.longest_sleep)).await;
    }
}
