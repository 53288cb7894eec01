//! The processor's time-stamp counter.

use std::time::Duration;

use crate::Eal;

const NANOS_PER_SECOND: u128 = 1_000_000_000;

/// A clock that takes a few nanoseconds to read. From [`Eal::clock`].
#[derive(Debug, Clone, Copy)]
pub struct Clock {
    hz: u64,
}

/// A reading of the [`Clock`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tsc(u64);

impl Tsc {
    /// The counter's value.
    #[inline]
    pub const fn cycles(self) -> u64 {
        self.0
    }
}

impl Eal {
    /// The time-stamp counter, at the rate that the EAL measured.
    pub fn clock(&self) -> Clock {
        // SAFETY: reads a value that is fixed once the EAL runs.
        let hz = unsafe { dpdk_sys::rte_get_tsc_hz() };
        Clock { hz: hz.max(1) }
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
