//! Three-colour meters, which tell how a stream of packets stands against an agreed rate.
//!
//! Needs the `meter` feature.
//!
//! ```
//! use dpdk::meter::{Color, Meter, Rate, SrTcm};
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! let now = eal.clock().now();
//! let mut meter = SrTcm::new(&eal, Rate::bits_per_second(1_000_000), 1500, 1500)?;
//!
//! let colors = [(); 3].map(|()| meter.check(now, 1000));
//! assert_eq!(colors, [Color::Green, Color::Yellow, Color::Red]);
//! # Ok::<(), dpdk::Error>(())
//! ```
//!
//! A policer drops what is red. A shaper holds a packet until the meter would let it pass:
//!
//! ```
//! use dpdk::meter::{Color, Meter, Rate, SrTcm};
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! let mut meter = SrTcm::new(&eal, Rate::bytes_per_second(1000), 1500, 0)?;
//! let now = eal.clock().now();
//! assert_eq!(meter.check(now, 1500), Color::Green);
//!
//! meter.set_rate(now, Rate::bytes_per_second(100))?;
//! let then = meter.passes_at(now, 500, Color::Green).unwrap();
//! assert_eq!((then - now).as_secs_f64().round(), 5.0);
//! assert_eq!(meter.check(then, 500), Color::Green);
//! # Ok::<(), dpdk::Error>(())
//! ```

use std::fmt;

use dpdk_sys as sys;

use crate::lcore::{Clock, Tsc};
use crate::{Eal, Error, Mbuf, Result, ffi};

/// Past these, DPDK's 64-bit arithmetic overflows.
const HIGHEST_RATE: u64 = 1 << 40;
const LARGEST_BURST: u64 = 1 << 48;

/// A meter's verdict on a packet, from best to worst.
#[doc(alias = "rte_color")]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Color {
    /// Within the committed rate and burst.
    #[default]
    Green,
    /// Over those, and within the excess or the peak.
    Yellow,
    /// Over both.
    Red,
}

impl Color {
    #[inline]
    fn to_raw(self) -> sys::rte_color {
        match self {
            Self::Green => sys::RTE_COLOR_GREEN,
            Self::Yellow => sys::RTE_COLOR_YELLOW,
            Self::Red => sys::RTE_COLOR_RED,
        }
    }

    #[inline]
    fn from_raw(raw: sys::rte_color) -> Self {
        match raw {
            sys::RTE_COLOR_GREEN => Self::Green,
            sys::RTE_COLOR_YELLOW => Self::Yellow,
            _ => Self::Red,
        }
    }
}

/// How fast a meter's bucket fills. It is rounded up, by at most 1%.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(u64);

impl Rate {
    /// That many bytes a second.
    pub const fn bytes_per_second(bytes: u64) -> Self {
        Self(bytes)
    }

    /// That many bits a second, rounded up to whole bytes.
    pub const fn bits_per_second(bits: u64) -> Self {
        Self(bits.div_ceil(8))
    }

    fn checked(self, setting: &'static str, least: Self) -> Result<u64> {
        bytes_within(setting, self.0, least.0, HIGHEST_RATE, "bytes a second")
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} B/s", self.0)
    }
}

fn burst(setting: &'static str, bytes: u64, least: u64) -> Result<u64> {
    bytes_within(setting, bytes, least, LARGEST_BURST, "bytes")
}

fn bytes_within(name: &'static str, value: u64, least: u64, most: u64, unit: &str) -> Result<u64> {
    if (least..=most).contains(&value) {
        return Ok(value);
    }
    let limit = format_args!("the range is {least} to {most} {unit}");
    Err(Error::setting(name, value, limit))
}

/// DPDK's figures for a rate: a bucket gains `bytes` each time that `period` cycles have passed.
#[derive(Clone, Copy)]
struct Refill {
    period: u64,
    bytes: u64,
}

impl Refill {
    /// As DPDK works them out, but for the measured rate of the clock and not for a rounded one.
    fn new(clock: Clock, bytes_per_second: u64) -> Self {
        const SHORTEST_PERIOD: u64 = 100;
        let bytes = (SHORTEST_PERIOD * bytes_per_second).div_ceil(clock.hz());
        let period = u128::from(clock.hz()) * u128::from(bytes) / u128::from(bytes_per_second);
        let period = period as u64;
        Self { period, bytes }
    }

    /// When a bucket that was last filled at `time` will have gained `lacking` bytes, from `now` on.
    fn when_gained(self, now: Tsc, time: u64, lacking: u64) -> Tsc {
        let wait = lacking.div_ceil(self.bytes).saturating_mul(self.period);
        match lacking {
            0 => now,
            _ => now.max(Tsc::from_cycles(time.saturating_add(wait))),
        }
    }

    /// Moves `time` so that the same part of a byte is under way at `now` as was at the `old` rate.
    /// Otherwise a rate that is set often would lose those parts.
    fn carry_over(self, old: Self, time: &mut u64, now: u64) {
        let earned = u128::from(now - *time) * u128::from(old.bytes) * u128::from(self.period);
        let cycles = earned / u128::from(old.period) / u128::from(self.bytes);
        *time = now.saturating_sub(cycles.try_into().unwrap_or(u64::MAX));
    }
}

/// What both kinds of meter do. Each starts with full buckets; clone one to meter a further stream.
///
/// A time that is earlier than one given before adds nothing to the buckets.
pub trait Meter {
    /// The colour of a packet of `bytes` that an earlier meter gave `color`. It is never better.
    #[doc(alias = "rte_meter_srtcm_color_aware_check")]
    #[doc(alias = "rte_meter_trtcm_color_aware_check")]
    fn check_colored(&mut self, now: Tsc, bytes: usize, color: Color) -> Color;

    /// The colour of a packet of `bytes`.
    #[doc(alias = "rte_meter_srtcm_color_blind_check")]
    #[doc(alias = "rte_meter_trtcm_color_blind_check")]
    #[inline]
    fn check(&mut self, now: Tsc, bytes: usize) -> Color {
        self.check_colored(now, bytes, Color::Green)
    }

    /// Sets `colors[i]` to the colour of `packets[i]`, by its whole length.
    ///
    /// # Panics
    /// If `colors` is shorter than `packets`.
    #[inline]
    fn check_bulk(&mut self, now: Tsc, packets: &[Mbuf], colors: &mut [Color]) {
        assert!(colors.len() >= packets.len(), "more packets than places");
        for (packet, color) in packets.iter().zip(colors) {
            *color = self.check(now, packet.len());
        }
    }
}

/// The single-rate meter of RFC 2697. What overflows its committed bucket fills its excess bucket.
#[doc(alias = "rte_meter_srtcm")]
#[derive(Debug, Clone)]
pub struct SrTcm {
    state: sys::rte_meter_srtcm,
    profile: sys::rte_meter_srtcm_profile,
    clock: Clock,
}

impl SrTcm {
    /// A meter with that rate (CIR), and buckets of these sizes in bytes (CBS and EBS).
    ///
    /// # Errors
    /// If the rate is 0, both sizes are, or one is out of range.
    #[doc(alias = "rte_meter_srtcm_config")]
    #[doc(alias = "rte_meter_srtcm_profile_config")]
    pub fn new(eal: &Eal, rate: Rate, committed_burst: u64, excess_burst: u64) -> Result<Self> {
        let least = (excess_burst == 0).into();
        let mut parameters = sys::rte_meter_srtcm_params {
            cir: rate.checked("the committed rate", Rate(1))?,
            cbs: burst("the committed burst", committed_burst, least)?,
            ebs: burst("the excess burst", excess_burst, 0)?,
        };
        let (mut state, mut profile) = Default::default();
        // SAFETY: the EAL has measured the clock, and DPDK keeps no pointer.
        ffi::status("set up a meter", || unsafe {
            match sys::rte_meter_srtcm_profile_config(&mut profile, &mut parameters) {
                0 => sys::rte_meter_srtcm_config(&mut state, &mut profile),
                failed => failed,
            }
        })?;
        let mut meter = Self {
            state,
            profile,
            clock: eal.clock(),
        };
        meter.set_refill(Refill::new(meter.clock, parameters.cir));
        Ok(meter)
    }

    /// Changes the rate from `now` on. The buckets keep what they have gained until then.
    ///
    /// # Errors
    /// If the rate is 0 or out of range. The meter is then as it was.
    pub fn set_rate(&mut self, now: Tsc, rate: Rate) -> Result<()> {
        let refill = Refill::new(self.clock, rate.checked("the committed rate", Rate(1))?);
        let now = now.max(Tsc::from_cycles(self.state.time));
        self.check_colored(now, 0, Color::Red);
        refill.carry_over(self.refill(), &mut self.state.time, now.cycles());
        self.set_refill(refill);
        Ok(())
    }

    /// The earliest time, from `now` on, at which a packet of `bytes` would get `color` or a better
    /// one, if no other packet is checked first. It is `None` if the packet is too large ever to get
    /// it. The [module](self) has an example.
    pub fn passes_at(&self, now: Tsc, bytes: usize, color: Color) -> Option<Tsc> {
        if color == Color::Red {
            return Some(now);
        }
        let (state, profile) = (&self.state, &self.profile);
        let bytes = u64::from(u32::try_from(bytes).ok()?);
        let green = (bytes <= profile.cbs).then(|| bytes.saturating_sub(state.tc));
        // The excess bucket gains only once the committed one is full.
        let yellow = (color == Color::Yellow && bytes <= profile.ebs).then(|| {
            match bytes.saturating_sub(state.te) {
                0 => 0,
                lacking => lacking + profile.cbs.saturating_sub(state.tc),
            }
        });
        let lacking = green.into_iter().chain(yellow).min()?;
        Some(self.refill().when_gained(now, state.time, lacking))
    }

    fn refill(&self) -> Refill {
        let (period, bytes) = (self.profile.cir_period, self.profile.cir_bytes_per_period);
        Refill { period, bytes }
    }

    fn set_refill(&mut self, Refill { period, bytes }: Refill) {
        (self.profile.cir_period, self.profile.cir_bytes_per_period) = (period, bytes);
    }

    /// The C meter and its profile, valid until this is moved.
    pub fn as_ptrs(&mut self) -> (*mut sys::rte_meter_srtcm, *mut sys::rte_meter_srtcm_profile) {
        (&mut self.state, &mut self.profile)
    }
}

impl Meter for SrTcm {
    #[inline]
    fn check_colored(&mut self, now: Tsc, bytes: usize, color: Color) -> Color {
        // DPDK would take a step back for one of nearly 2^64 cycles.
        let now = now.cycles().max(self.state.time);
        let (Ok(bytes), (state, profile)) = (bytes.try_into(), self.as_ptrs()) else {
            return Color::Red;
        };
        // SAFETY: both are ours, and were set up by DPDK.
        Color::from_raw(unsafe {
            sys::rte_meter_srtcm_color_aware_check(state, profile, now, bytes, color.to_raw())
        })
    }
}

/// The two-rate meter of RFC 2698: red over the peak rate, and else yellow over the committed one.
///
/// ```
/// use dpdk::meter::{Color, Meter, Rate, TrTcm};
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let (committed, peak) = (Rate::bytes_per_second(1000), Rate::bytes_per_second(2000));
/// let mut meter = TrTcm::new(&eal, committed, 100, peak, 200)?;
/// assert_eq!(meter.check(eal.clock().now(), 150), Color::Yellow);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_meter_trtcm")]
#[derive(Debug, Clone)]
pub struct TrTcm {
    state: sys::rte_meter_trtcm,
    profile: sys::rte_meter_trtcm_profile,
    clock: Clock,
}

impl TrTcm {
    /// A meter with these rates, and buckets of these sizes in bytes (CIR, CBS, PIR and PBS).
    ///
    /// # Errors
    /// If one is 0 or out of range, or the peak rate is under the committed one.
    #[doc(alias = "rte_meter_trtcm_config")]
    #[doc(alias = "rte_meter_trtcm_profile_config")]
    pub fn new(
        eal: &Eal,
        committed_rate: Rate,
        committed_burst: u64,
        peak_rate: Rate,
        peak_burst: u64,
    ) -> Result<Self> {
        let mut parameters = sys::rte_meter_trtcm_params {
            cir: committed_rate.checked("the committed rate", Rate(1))?,
            cbs: burst("the committed burst", committed_burst, 1)?,
            pir: peak_rate.checked("the peak rate", committed_rate)?,
            pbs: burst("the peak burst", peak_burst, 1)?,
        };
        let (mut state, mut profile) = Default::default();
        // SAFETY: the EAL has measured the clock, and DPDK keeps no pointer.
        ffi::status("set up a meter", || unsafe {
            match sys::rte_meter_trtcm_profile_config(&mut profile, &mut parameters) {
                0 => sys::rte_meter_trtcm_config(&mut state, &mut profile),
                failed => failed,
            }
        })?;
        let mut meter = Self {
            state,
            profile,
            clock: eal.clock(),
        };
        meter.set_refills([parameters.cir, parameters.pir].map(|it| Refill::new(eal.clock(), it)));
        Ok(meter)
    }

    /// Changes both rates from `now` on. The buckets keep what they have gained until then.
    ///
    /// # Errors
    /// If a rate is 0 or out of range, or the peak rate is under the committed one. The meter is
    /// then as it was.
    pub fn set_rates(&mut self, now: Tsc, committed_rate: Rate, peak_rate: Rate) -> Result<()> {
        let committed = Refill::new(
            self.clock,
            committed_rate.checked("the committed rate", Rate(1))?,
        );
        let peak = Refill::new(
            self.clock,
            peak_rate.checked("the peak rate", committed_rate)?,
        );
        let now = now.max(Tsc::from_cycles(self.state.time_tc.max(self.state.time_tp)));
        self.check_colored(now, 0, Color::Red);
        let [old_committed, old_peak] = self.refills();
        committed.carry_over(old_committed, &mut self.state.time_tc, now.cycles());
        peak.carry_over(old_peak, &mut self.state.time_tp, now.cycles());
        self.set_refills([committed, peak]);
        Ok(())
    }

    /// As [`SrTcm::passes_at`].
    pub fn passes_at(&self, now: Tsc, bytes: usize, color: Color) -> Option<Tsc> {
        let (state, profile, [committed, peak]) = (&self.state, &self.profile, self.refills());
        let when_holding = |size, level, refill: Refill, time| {
            let bytes = u64::from(u32::try_from(bytes).ok()?);
            (bytes <= size).then(|| refill.when_gained(now, time, bytes.saturating_sub(level)))
        };
        let yellow = when_holding(profile.pbs, state.tp, peak, state.time_tp);
        match color {
            Color::Red => Some(now),
            Color::Yellow => yellow,
            Color::Green => Some(yellow?.max(when_holding(
                profile.cbs,
                state.tc,
                committed,
                state.time_tc,
            )?)),
        }
    }

    /// The committed one, and the peak one.
    fn refills(&self) -> [Refill; 2] {
        let profile = &self.profile;
        [
            (profile.cir_period, profile.cir_bytes_per_period),
            (profile.pir_period, profile.pir_bytes_per_period),
        ]
        .map(|(period, bytes)| Refill { period, bytes })
    }

    fn set_refills(&mut self, [committed, peak]: [Refill; 2]) {
        let profile = &mut self.profile;
        (profile.cir_period, profile.cir_bytes_per_period) = (committed.period, committed.bytes);
        (profile.pir_period, profile.pir_bytes_per_period) = (peak.period, peak.bytes);
    }

    /// The C meter and its profile, valid until this is moved.
    pub fn as_ptrs(&mut self) -> (*mut sys::rte_meter_trtcm, *mut sys::rte_meter_trtcm_profile) {
        (&mut self.state, &mut self.profile)
    }
}

impl Meter for TrTcm {
    #[inline]
    fn check_colored(&mut self, now: Tsc, bytes: usize, color: Color) -> Color {
        let now = now.cycles().max(self.state.time_tc.max(self.state.time_tp));
        let (Ok(bytes), (state, profile)) = (bytes.try_into(), self.as_ptrs()) else {
            return Color::Red;
        };
        // SAFETY: both are ours, and were set up by DPDK.
        Color::from_raw(unsafe {
            sys::rte_meter_trtcm_color_aware_check(state, profile, now, bytes, color.to_raw())
        })
    }
}
