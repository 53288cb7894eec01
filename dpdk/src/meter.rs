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

use std::fmt;

use dpdk_sys as sys;

use crate::lcore::Tsc;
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

/// How fast a meter's bucket fills. DPDK rounds it up, by at most 1%.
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
}

impl SrTcm {
    /// A meter with that rate (CIR), and buckets of these sizes in bytes (CBS and EBS).
    ///
    /// # Errors
    /// If the rate is 0, both sizes are, or one is out of range.
    #[doc(alias = "rte_meter_srtcm_config")]
    #[doc(alias = "rte_meter_srtcm_profile_config")]
    pub fn new(_eal: &Eal, rate: Rate, committed_burst: u64, excess_burst: u64) -> Result<Self> {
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
        Ok(Self { state, profile })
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
}

impl TrTcm {
    /// A meter with these rates, and buckets of these sizes in bytes (CIR, CBS, PIR and PBS).
    ///
    /// # Errors
    /// If one is 0 or out of range, or the peak rate is under the committed one.
    #[doc(alias = "rte_meter_trtcm_config")]
    #[doc(alias = "rte_meter_trtcm_profile_config")]
    pub fn new(
        _eal: &Eal,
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
        Ok(Self { state, profile })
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
