//! The processor's time-stamp counter.

use std::ops::{Add, AddAssign, Sub, SubAssign};
use std::sync::OnceLock;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use crate::Eal;

const NANOS_PER_SECOND: u128 = 1_000_000_000;

/// A clock that takes a few nanoseconds to read. From [`Eal::clock`].
///
/// Its rate is measured against the system's monotonic clock while the EAL starts, to a few parts
/// per million. DPDK's own figure is rounded, and can be wrong by more than 0.1%.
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
    /// The reading with this value, such as one from `rte_rdtsc` or from [`Tsc::cycles`].
    #[inline]
    pub const fn from_cycles(cycles: u64) -> Self {
        Self(cycles)
    }

    /// The counter's value.
    #[inline]
    pub const fn cycles(self) -> u64 {
        self.0
    }

    /// The time of day of this reading. Each call reads the system's clock several times, so use a
    /// [`WallClock`] to convert a reading for each packet.
    pub fn to_system_time(self) -> SystemTime {
        the_clock().wall_clock().time_of(self)
    }
}

/// Converts between readings of the [`Clock`] and the time of day. From [`Clock::wall_clock`].
///
/// It holds one moment on both clocks, and keeps the order of readings. The two clocks drift apart
/// by some microseconds a second, and the system's can be set, so get a new one now and then.
///
/// ```
/// use std::time::Duration;
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let (wall_clock, arrival) = (eal.clock().wall_clock(), eal.clock().now());
/// let time = wall_clock.time_of(arrival);
/// let deadline = wall_clock.reading_at(time + Duration::from_secs(60));
/// assert_eq!((deadline - arrival).as_secs_f64().round(), 60.0);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct WallClock {
    reading: Tsc,
    time: SystemTime,
}

impl WallClock {
    /// The time of day when the counter had this reading, or will have it.
    pub fn time_of(self, reading: Tsc) -> SystemTime {
        match reading >= self.reading {
            true => self.time + (reading - self.reading),
            false => self.time - (self.reading - reading),
        }
    }

    /// The counter's reading at this time of day. It saturates, as other arithmetic on a [`Tsc`] does.
    pub fn reading_at(self, time: SystemTime) -> Tsc {
        match time.duration_since(self.time) {
            Ok(later) => self.reading + later,
            Err(earlier) => self.reading - earlier.duration(),
        }
    }
}

/// The counter and another clock, read at nearly the same moment.
struct Pair<T> {
    cycles: u64,
    time: T,
    /// How many cycles the reading of the other clock took.
    spread: u64,
}

impl<T> Pair<T> {
    /// Of several tries, the one that was disturbed least.
    fn read(tries: usize, other_clock: fn() -> T) -> Self {
        let once = || {
            let (before, time, after) = (counter(), other_clock(), counter());
            let spread = after.abs_diff(before);
            Self {
                cycles: before + spread / 2,
                time,
                spread,
            }
        };
        let better = |best: Self, _| std::cmp::min_by_key(best, once(), |it| it.spread);
        (1..tries).fold(once(), better)
    }
}

/// A measurement of the counter's rate that has begun.
pub(crate) struct Calibration(Pair<Instant>);

impl Calibration {
    const TRIES: usize = 64;
    const SHORTEST: Duration = Duration::from_millis(10);
    const LONGEST: Duration = Duration::from_millis(100);

    pub(crate) fn begin() -> Self {
        Self(Pair::read(Self::TRIES, Instant::now))
    }

    /// Sets the rate, unless it is set. It sleeps if too little time has passed to measure it.
    pub(crate) fn finish(self) {
        HZ.get_or_init(|| self.hz());
    }

    fn hz(&self) -> u64 {
        loop {
            let (first, last) = (&self.0, Self::begin().0);
            let (cycles, time) = (
                last.cycles.saturating_sub(first.cycles),
                last.time - first.time,
            );
            // Each pair is off by half its spread at most, so this bounds the error to 10 ppm.
            let is_exact = cycles / 50_000 > first.spread + last.spread;
            if time >= Self::LONGEST || time >= Self::SHORTEST && is_exact {
                return ((cycles as f64 / time.as_secs_f64()).round() as u64).max(1);
            }
            thread::sleep(Self::SHORTEST / 4);
        }
    }
}

static HZ: OnceLock<u64> = OnceLock::new();

#[inline]
fn the_clock() -> Clock {
    // A `Tsc` can be made from a number before the EAL has started.
    let hz = *HZ.get_or_init(|| Calibration::begin().hz());
    Clock { hz }
}

#[inline(always)]
fn counter() -> u64 {
    // SAFETY: reads a register, with or without the EAL.
    unsafe { dpdk_sys::dpdk_rs_rdtsc() }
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
    /// The time-stamp counter.
    pub fn clock(&self) -> Clock {
        the_clock()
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
        Tsc(counter())
    }

    /// A converter between this clock and the time of day, as the system has it now.
    pub fn wall_clock(self) -> WallClock {
        let Pair { cycles, time, .. } = Pair::read(3, SystemTime::now);
        let reading = Tsc(cycles);
        WallClock { reading, time }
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
