//! Time, passed in so that it is read only when needed and tests can set it.

use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

/// A source of time. A [`Duration`] is a clock that stands still at that Unix time.
pub trait Clock {
    /// Time since any fixed moment. Fragments expire by it.
    fn monotonic(&self) -> Duration;

    /// Time since 1970, for IPv4 timestamp options.
    fn unix_time(&self) -> Duration;
}

/// The operating system's clocks.
#[derive(Debug, Clone, Copy, Default)]
pub struct SystemClock;

impl Clock for SystemClock {
    fn monotonic(&self) -> Duration {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        START.elapsed()
    }

    fn unix_time(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }
}

impl Clock for Duration {
    fn monotonic(&self) -> Duration {
        *self
    }

    fn unix_time(&self) -> Duration {
        *self
    }
}
