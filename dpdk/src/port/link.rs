//! The link, and changes to it.

use std::time::{Duration, Instant};
use std::{fmt, io, thread};

use dpdk_sys as sys;

use super::{Port, Started};
use crate::Result;

const LOOK_EVERY: Duration = Duration::from_millis(10);

/// The state of a port's link.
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

/// Something that happened to a port.
#[doc(alias = "rte_eth_event_type")]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PortEvent {
    /// The link is now like this.
    LinkChanged(Link),
    /// The device is gone. Nothing follows; drop the port and its queues.
    Removed,
}

/// Watches a port. From [`Port::events`].
///
/// It compares states rather than take interrupts, so it works on every driver, and misses a change
/// that is undone between two looks.
#[derive(Debug)]
#[must_use = "it sees nothing unless it is polled"]
pub struct PortEvents<'port> {
    port: &'port Port<Started>,
    link: Option<Link>,
    removed: bool,
}

impl PortEvents<'_> {
    /// What has changed since the last event, if anything.
    pub fn poll(&mut self) -> Option<PortEvent> {
        if self.removed {
            return None;
        }
        if self.port.is_removed() {
            self.removed = true;
            return Some(PortEvent::Removed);
        }
        let link = self.port.link().ok()?;
        (self.link.replace(link) != Some(link)).then_some(PortEvent::LinkChanged(link))
    }

    /// The next event, if one comes within `timeout`.
    pub fn wait(&mut self, timeout: Duration) -> Option<PortEvent> {
        let start = Instant::now();
        loop {
            let (event, left) = (self.poll(), timeout.saturating_sub(start.elapsed()));
            if event.is_some() || left.is_zero() {
                return event;
            }
            thread::sleep(left.min(LOOK_EVERY));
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
        // SAFETY: a control call on an idle port.
        let set = self.idle()?.call("set the link of", |id| unsafe {
            match up {
                true => sys::rte_eth_dev_set_link_up(id),
                false => sys::rte_eth_dev_set_link_down(id),
            }
        });
        set.map(drop)
    }

    /// Whether the device is gone: the driver says so, or the kernel interface behind the port is
    /// no longer in the calling thread's network namespace.
    #[doc(alias = "rte_eth_dev_is_removed")]
    pub fn is_removed(&self) -> bool {
        // SAFETY: a control call that only reads.
        let said = self
            .device
            .call("look for", |id| unsafe { sys::rte_eth_dev_is_removed(id) });
        let interface = self.info().interface();
        matches!(said, Ok(1..)) || interface.is_some_and(|index| is_gone(index.get()))
    }

    /// Watches for changes from now on.
    #[doc(alias = "rte_eth_dev_callback_register")]
    pub fn events(&self) -> PortEvents<'_> {
        PortEvents {
            port: self,
            link: self.link().ok(),
            removed: false,
        }
    }
}

fn is_gone(interface: u32) -> bool {
    let mut name = [0; libc::IF_NAMESIZE];
    // SAFETY: the buffer has the size that the function asks for.
    let found = unsafe { libc::if_indextoname(interface, name.as_mut_ptr()) };
    // Any other failure, such as running out of descriptors, says nothing of the interface.
    let errno = io::Error::last_os_error().raw_os_error();
    found.is_null() && matches!(errno, Some(libc::ENXIO | libc::ENODEV))
}
