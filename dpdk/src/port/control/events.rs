//! What happens to a running port.

use std::thread;
use std::time::{Duration, Instant};

use super::link::Link;
use crate::port::device::events;
use crate::port::state::{Port, Started};

const LOOK_EVERY: Duration = Duration::from_millis(10);

/// Something that happened to a port.
#[doc(alias = "rte_eth_event_type")]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PortEvent {
    /// The link is now like this.
    LinkChanged(Link),
    /// The device is gone, or the kernel wants it back and waits. Nothing follows; drop the port and
    /// its queues.
    Removed,
    /// The device carries no traffic until its queues are dropped and [`Port::recover`] is called.
    ResetNeeded,
    /// The driver is mending a fault by itself. Queues move nothing, and control calls fail, until
    /// `Recovered` or `ResetNeeded`.
    Recovering,
    /// It has mended one.
    Recovered,
}

/// Watches a port. From [`Port::events`].
///
/// It compares the link's states rather than take interrupts, so it works on every driver, and misses
/// a change of the link that is undone between two looks.
///
/// ```
/// use dpdk::port::PortEvent;
/// # let eal = dpdk::Eal::builder().init()?;
/// # let config = dpdk::PortConfig::new(&dpdk::Mempool::new(&eal, 1023)?);
/// # let mut port = eal.attach(&dpdk::Vdev::null())?.configure(&config)?.start()?;
/// let event = port.events().wait(std::time::Duration::from_millis(20));
/// match event {
///     Some(PortEvent::ResetNeeded) => port.recover()?,
///     Some(PortEvent::LinkChanged(link)) => println!("the link is {link}"),
///     _ => {}
/// }
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "it sees nothing unless it is polled"]
pub struct PortEvents<'port> {
    port: &'port Port<Started>,
    link: Option<Link>,
    removed: bool,
    needs_reset: bool,
    is_recovering: bool,
    recoveries: u32,
}

/// Whether `now` has turned true since it was last `seen`.
fn has_begun(seen: &mut bool, now: bool) -> bool {
    !std::mem::replace(seen, now) && now
}

impl PortEvents<'_> {
    /// What has changed since the last event, if anything.
    pub fn poll(&mut self) -> Option<PortEvent> {
        let (port, id) = (self.port, self.port.id());
        if self.removed {
            return None;
        }
        if has_begun(&mut self.removed, port.is_removed()) {
            return Some(PortEvent::Removed);
        }
        if has_begun(&mut self.needs_reset, port.needs_reset()) {
            return Some(PortEvent::ResetNeeded);
        }
        if self.recoveries != events::recoveries(id) {
            (self.recoveries, self.is_recovering) = (self.recoveries.wrapping_add(1), false);
            return Some(PortEvent::Recovered);
        }
        if has_begun(&mut self.is_recovering, events::is_recovering(id)) {
            return Some(PortEvent::Recovering);
        }
        let link = port.link().ok()?;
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
    /// Whether the device is gone: the driver says so, the kernel wants it back, or the kernel
    /// interface behind the port is no longer in the calling thread's network namespace.
    #[doc(alias = "rte_eth_dev_is_removed", alias = "RTE_ETH_EVENT_INTR_RMV")]
    pub fn is_removed(&self) -> bool {
        self.device.is_removed()
    }

    /// Whether the driver has asked for [`Port::recover`], or that was called and failed.
    pub fn needs_reset(&self) -> bool {
        events::needs_reset(&self.info().part) || !self.device.is_started()
    }

    /// Watches for changes from now on. A reset that is needed already, or a removal, is told too.
    #[doc(alias = "rte_eth_dev_callback_register")]
    pub fn events(&self) -> PortEvents<'_> {
        PortEvents {
            port: self,
            link: self.link().ok(),
            removed: false,
            needs_reset: false,
            is_recovering: false,
            recoveries: events::recoveries(self.id()),
        }
    }
}
