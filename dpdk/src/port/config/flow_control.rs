//! Ethernet's pause frames.

use dpdk_sys::rte_eth_fc_conf;

use crate::{Error, Result};

/// DPDK's mode has a bit for each direction.
const HONOURS: u32 = 1;
const SENDS: u32 = 2;

/// Link-level flow control. The default is off, with the device's own figures.
///
/// ```
/// # fn pause_both_ways(port: &mut dpdk::Port) -> dpdk::Result<()> {
/// let mut control = port.flow_control()?;
/// control.sends_pause = true;
/// control.honours_pause = true;
/// port.set_flow_control(control)
/// # }
/// ```
#[doc(alias = "rte_eth_fc_conf")]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FlowControl {
    /// Whether the port asks its peer to pause when its buffer fills.
    pub sends_pause: bool,
    /// Whether it pauses when asked to.
    pub honours_pause: bool,
    /// Whether those two are negotiated with the peer.
    pub is_autonegotiated: bool,
    /// How full its buffer is when it asks for a pause, in the driver's unit.
    pub high_water: Option<u32>,
    /// How full when it ends the pause.
    pub low_water: Option<u32>,
    /// The pause that it asks for, in the time that 512 bits take.
    pub pause_quanta: Option<u16>,
}

impl FlowControl {
    pub(in crate::port) fn from_raw(raw: &rte_eth_fc_conf) -> Self {
        Self {
            sends_pause: raw.mode & SENDS != 0,
            honours_pause: raw.mode & HONOURS != 0,
            is_autonegotiated: raw.autoneg != 0,
            high_water: Some(raw.high_water),
            low_water: Some(raw.low_water),
            pause_quanta: Some(raw.pause_time),
        }
    }

    pub(in crate::port) fn over(self, raw: rte_eth_fc_conf) -> rte_eth_fc_conf {
        rte_eth_fc_conf {
            mode: (u32::from(self.sends_pause) * SENDS) | (u32::from(self.honours_pause) * HONOURS),
            autoneg: self.is_autonegotiated.into(),
            high_water: self.high_water.unwrap_or(raw.high_water),
            low_water: self.low_water.unwrap_or(raw.low_water),
            pause_time: self.pause_quanta.unwrap_or(raw.pause_time),
            ..raw
        }
    }

    pub(in crate::port) fn check(self) -> Result<()> {
        match self.low_water.zip(self.high_water) {
            Some((low, high)) if low > high => {
                let limit = format_args!("the high-water mark is {high}");
                Err(Error::setting("the low-water mark", low, limit))
            }
            _ => Ok(()),
        }
    }
}
