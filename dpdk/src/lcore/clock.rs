//! The processor's time-stamp counter.

use std::ops::{Add, AddAssign, Sub, SubAssign};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::Eal;

const NANOS_PER_SECOND: u128 = 1_000_000_000;

/// A clock that takes a few nanoseconds to read. From [`Eal::clock`].
#[derive(Debug, Clone, Copy)]
pub struct Clock {
    hz: u64,
}

/// A reading of the [`Clock`]. Arithmetic on it saturates.
///
/// ```
/// use std::time::Duration;
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let start = eal.clock().now();
/// let deadline = start + Duration::from_secs(2);
/// assert_eq!(deadline - start, Duration::from_secs(2));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tsc(u64);

impl Tsc {
    /// The counter's value.
    #[inline]
    pub const fn cycles(self) -> u64 {
        self.0
    }
}

/// The one clock's rate. It is set before there can be a reading.
static HZ: AtomicU64 = AtomicU64::new(1);

fn the_clock() -> Clock {
    let hz = HZ.load(Ordering::Relaxed);
    Clock { hz }
}

impl Add<Duration> for Tsc {
    type Output = Self;

    #[inline]
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(the_clock().cycles_in(duration)))
    }
}

impl Sub<Duration> for Tsc {
    type Output = Self;

    #[inline]
    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(the_clock().cycles_in(duration)))
    }
}

impl Sub for Tsc {
    type Output = Duration;

    /// The time since `earlier`, or zero if that is later.
    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        the_clock().between(earlier, self)
    }
}

impl AddAssign<Duration> for Tsc {
    #[inline]
    fn add_assign(&mut self, duration: Duration) {
        *self = *self + duration;
    }
}

impl SubAssign<Duration> for Tsc {
    #[inline]
    fn sub_assign(&mut self, duration: Duration) {
        *self = *self - duration;
    }
}

impl Eal {
    /// The time-stamp counter, at the rate that the EAL measured.
    pub fn clock(&self) -> Clock {
        // SAFETY: reads a value that is fixed once the EAL runs.
        let hz = unsafe { dpdk_sys::rte_get_tsc_hz() }.max(1);
        // Not written again, which would take the line from every lcore that reads it.
        if the_clock().hz != hz {
            HZ.store(hz, Ordering::Relaxed);
        }
        Clock { hz }
    }
}

impl Clock {
    /// Cycles a second.
    #[doc(alias = "rte_get_tsc_hz")]
    pub const fn hz(self) -> u64 {
        self.hz
    }

    /// The time now.
    #[doc(alias = "rte_rdtsc")]
    #[inline]
    pub fn now(self) -> Tsc {
        // SAFETY: reads a register.
        Tsc(unsafe { dpdk_sys::dpdk_rs_rdtsc() })
    }

    /// The reading that the clock will have `delay` from now, to compare with [`Clock::now`].
    pub fn after(self, delay: Duration) -> Tsc {
        Tsc(self.now().0.saturating_add(self.cycles_in(delay)))
    }

    /// How many cycles `duration` has, or as many as fit.
    pub fn cycles_in(self, duration: Duration) -> u64 {
        let cycles = duration.as_nanos().saturating_mul(self.hz.into()) / NANOS_PER_SECOND;
        cycles.try_into().unwrap_or(u64::MAX)
    }

    /// The time from `earlier` to `later`, or zero if they are the other way round.
    pub fn between(self, earlier: Tsc, later: Tsc) -> Duration {
        let cycles = later.0.saturating_sub(earlier.0);
        let nanos = u128::from(cycles % self.hz) * NANOS_PER_SECOND / u128::from(self.hz);
        Duration::new(cycles / self.hz, nanos as u32)
    }

    /// The time since `earlier`.
    pub fn elapsed(self, earlier: Tsc) -> Duration {
        self.between(earlier, self.now())
    }
}
