//! The link.

use std::fmt;

use dpdk_sys as sys;

use crate::Result;
use crate::port::config::FlowControl;
use crate::port::device::settings::Setting;
use crate::port::state::{Port, Started};

/// The state of a port's link.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let config = dpdk::PortConfig::new(&dpdk::Mempool::new(&eal, 1023)?);
/// let port = eal.attach(&dpdk::Vdev::null())?.configure(&config)?.start()?;
/// assert_eq!(port.link()?.to_string(), "up, 10000 Mbit/s, full duplex");
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_link")]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// Whether it is up. Some emulated NICs carry traffic while they say no, so never wait for this
    /// without a limit.
    pub is_up: bool,
    /// Its speed, if known.
    pub megabits_per_second: Option<u32>,
    /// Whether it is full duplex.
    pub is_full_duplex: bool,
    /// Whether the speed was negotiated.
    pub is_autonegotiated: bool,
}

impl fmt::Display for Link {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let duplex = if self.is_full_duplex { "full" } else { "half" };
        match self.megabits_per_second {
            _ if !self.is_up => out.write_str("down"),
            Some(speed) => write!(out, "up, {speed} Mbit/s, {duplex} duplex"),
            None => write!(out, "up, {duplex} duplex"),
        }
    }
}

impl Port<Started> {
    /// The link as it is now, without waiting for it to settle.
    ///
    /// # Errors
    /// If the driver fails.
    #[doc(alias = "rte_eth_link_get_nowait")]
    pub fn link(&self) -> Result<Link> {
        let mut raw = sys::dpdk_rs_link::default();
        // SAFETY: a control call that drivers take under traffic, which fills `raw`.
        self.device.call("read the link of", |id| unsafe {
            sys::dpdk_rs_port_link(id, &mut raw)
        })?;
        Ok(Link {
            is_up: raw.up,
            megabits_per_second: (raw.speed != 0).then_some(raw.speed),
            is_full_duplex: raw.full_duplex,
            is_autonegotiated: raw.autonegotiated,
        })
    }

    /// Takes the link up or down.
    ///
    /// # Errors
    /// If a queue is in use, or the driver cannot.
    #[doc(alias = "rte_eth_dev_set_link_up", alias = "rte_eth_dev_set_link_down")]
    pub fn set_link_up(&mut self, up: bool) -> Result<()> {
        let device = self.idle()?;
        device.require_reserve(0, "a link")?;
        // SAFETY: a control call on an idle port.
        let set = device.call("set the link of", |id| unsafe {
            match up {
                true => sys::rte_eth_dev_set_link_up(id),
                false => sys::rte_eth_dev_set_link_down(id),
            }
        });
        set.map(drop)
    }

    /// The flow control in force.
    ///
    /// # Errors
    /// If the driver has none.
    #[doc(alias = "rte_eth_dev_flow_ctrl_get")]
    pub fn flow_control(&self) -> Result<FlowControl> {
        let mut raw = sys::rte_eth_fc_conf::default();
        // SAFETY: a control call that only reads the device, and fills `raw`.
        self.device.call("read the flow control of", |id| unsafe {
            sys::rte_eth_dev_flow_ctrl_get(id, &mut raw)
        })?;
        Ok(FlowControl::from_raw(&raw))
    }

    /// Changes it. The link may go down for a moment.
    ///
    /// # Errors
    /// If the marks are out of order, a queue is in use, or the driver cannot.
    #[doc(alias = "rte_eth_dev_flow_ctrl_set")]
    pub fn set_flow_control(&mut self, control: FlowControl) -> Result<()> {
        control.check()?;
        self.idle()?.set(Setting::FlowControl(control))
    }
}
