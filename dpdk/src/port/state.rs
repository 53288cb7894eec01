//! A port, whose type says what state it is in.

use std::collections::BTreeSet;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::config::PortConfig;
use super::device::settings::Setting;
use super::device::{Backing, Device};
use super::info::PortInfo;
use super::queue::{RxQueue, TxQueue};
use super::registry::Control;
use crate::{Eal, Error, PortId, QueueId, Refused, Result};

/// The state of a [`Port`] that has no queues yet.
#[derive(Debug)]
pub enum Unconfigured {}

/// The state of a [`Port`] that has its queues and is stopped.
#[derive(Debug)]
pub enum Configured {}

/// The state of a [`Port`] that carries traffic.
#[derive(Debug)]
pub enum Started {}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Unconfigured {}
    impl Sealed for super::Configured {}
}

/// The states in which a [`Port`] can be configured.
pub trait Stopped: sealed::Sealed {}
impl Stopped for Unconfigured {}
impl Stopped for Configured {}

/// An Ethernet port, owned. From [`Eal::open_port`] or
/// [`Eal::attach`].
///
/// Once it and its queues are dropped, the port is stopped and closed and its device detached.
///
/// ```
/// use dpdk::{Eal, Mempool, PortConfig, Vdev};
///
/// let eal = Eal::builder().init()?;
/// let port = eal.attach(&Vdev::null())?;
/// port.set_promiscuous(true)?;
/// let mut port = port.configure(&PortConfig::new(&Mempool::new(&eal, 1023)?).queues(2))?.start()?;
/// assert_eq!(port.queue_pairs()?.len(), 2);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_dev")]
pub struct Port<State = Started> {
    /// Each queue holds a clone, so being the only holder means that all are idle.
    pub(super) device: Arc<Device>,
    handed_out: BTreeSet<(Direction, QueueId)>,
    state: PhantomData<fn() -> State>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Direction {
    Rx,
    Tx,
}

impl<State> Port<State> {
    fn new(device: Arc<Device>) -> Self {
        Self {
            device,
            handed_out: BTreeSet::new(),
            state: PhantomData,
        }
    }

    /// The device, if none of its queues is out.
    pub(super) fn idle(&mut self) -> Result<&mut Device> {
        let id = self.id();
        Arc::get_mut(&mut self.device).ok_or(Error::QueuesInUse(id))
    }

    /// Applies `change` to the idle device. The port is then in state `Next`, or else `Failed`.
    fn change_state<Next, Failed>(
        mut self,
        change: impl FnOnce(&mut Device) -> Result<()>,
    ) -> Result<Port<Next>, Refused<Port<Failed>>> {
        let outcome = self.idle().and_then(change);
        crate::mbuf::drop_returned_owners();
        match outcome {
            Ok(()) => Ok(Port::new(self.device)),
            Err(error) => {
                let mut port = Port::new(self.device);
                port.handed_out = self.handed_out;
                Err(Refused::new(port, error))
            }
        }
    }

    /// Its id, which is also what DPDK's C functions take.
    pub fn id(&self) -> PortId {
        self.device.id
    }

    /// What the device is and can do.
    pub fn info(&self) -> &PortInfo {
        &self.device.info
    }
}

impl Port<Unconfigured> {
    pub(crate) fn claim(
        eal: &Eal,
        control: &mut Control,
        id: PortId,
        backing: Vec<Backing>,
    ) -> Result<Self> {
        let mut device = Device::claim(eal, control, id)?;
        device.backing = backing;
        if device.info.quirks.life.needs_all_multicast {
            device.keep(Setting::AllMulticast(true));
        }
        Ok(Self::new(Arc::new(device)))
    }

    /// Has its queues check what they send as a NIC with this limit on a chain would.
    #[cfg(feature = "testing")]
    pub(crate) fn make_strict(&mut self, most_segments: u16) -> Result<()> {
        let device = self.idle()?;
        device.strictness = Some(most_segments);
        device.refresh(&super::lock_control())
    }
}

impl<State: Stopped> Port<State> {
    /// Sets the port up, afresh if it was before.
    ///
    /// A NIC is configured again in place. After a failure, and with drivers that cannot do that
    /// (memif, vhost, virtio and failsafe), the device is first plugged in again, or else reset.
    /// The port keeps its id and address.
    ///
    /// # Errors
    /// [`Error::Setting`] names a setting that is beyond the device, and the limit. The port comes
    /// back unconfigured, to try other settings on, unless it is [unusable](Error::PortUnusable).
    #[doc(
        alias = "rte_eth_dev_configure",
        alias = "rte_eth_rx_queue_setup",
        alias = "rte_eth_tx_queue_setup"
    )]
    pub fn configure(
        self,
        config: &PortConfig,
    ) -> Result<Port<Configured>, Refused<Port<Unconfigured>>> {
        self.change_state(|device| device.configure(config))
    }

    /// Makes the device as new: by its driver's reset, or else by plugging it in again.
    ///
    /// # Errors
    /// If neither can be done.
    #[doc(alias = "rte_eth_dev_reset")]
    pub fn reset(self) -> Result<Port<Unconfigured>, Refused<Port<Unconfigured>>> {
        self.change_state(Device::reset)
    }

    /// `hook` runs before each configure of the driver, with the control path locked. It takes the
    /// place of any other with its key.
    #[cfg(feature = "flow")]
    pub(crate) fn before_configure(
        &mut self,
        key: &'static str,
        hook: super::device::ConfigureHook,
    ) -> Result<()> {
        self.idle()?.before_configure.insert(key, hook);
        Ok(())
    }

    /// Closes the port and detaches its device, as dropping does, but tells of a failure.
    ///
    /// # Errors
    /// What the driver reports. DPDK lets go of the port even then, so it is not handed back.
    #[doc(alias = "rte_eth_dev_close", alias = "rte_dev_remove")]
    pub fn close(mut self) -> Result<()> {
        let outcome = self.idle()?.close();
        crate::mbuf::drop_returned_owners();
        outcome
    }
}

impl Port<Configured> {
    /// Starts the port.
    ///
    /// # Errors
    /// If the driver cannot, or will not take the address that was set. It can be tried again.
    #[doc(alias = "rte_eth_dev_start")]
    pub fn start(self) -> Result<Port<Started>, Refused<Self>> {
        self.change_state(Device::start)
    }
}

impl Port<Started> {
    /// Stops the port. Packets in its rings are freed, by some drivers only when it is closed.
    ///
    /// # Errors
    /// [`Error::QueuesInUse`] while any queue that it handed out is not dropped.
    #[doc(alias = "rte_eth_dev_stop")]
    pub fn stop(self) -> Result<Port<Configured>, Refused<Self>> {
        self.change_state(Device::stop)
    }

    /// Brings the port back after [`PortEvent::ResetNeeded`](super::PortEvent::ResetNeeded): stops
    /// it, makes the device as new, and starts it with its configuration, addresses and filters. Each
    /// queue can then be had again. Counters may start afresh, and flow rules are gone.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let config = dpdk::PortConfig::new(&dpdk::Mempool::new(&eal, 1023)?);
    /// # let mut port = eal.attach(&dpdk::Vdev::null())?.configure(&config)?.start()?;
    /// let mut queues = port.queue_pairs()?;
    /// if port.needs_reset() {
    ///     queues.clear();
    ///     port.recover()?;
    ///     queues = port.queue_pairs()?;
    /// }
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::QueuesInUse`], or the device's failure. A VF fails for as long as its PF is down:
    /// call this again. Until it succeeds the port hands out no queue.
    #[doc(alias = "rte_eth_dev_reset", alias = "RTE_ETH_EVENT_INTR_RESET")]
    pub fn recover(&mut self) -> Result<()> {
        let device = self.idle()?;
        device.recover(device.is_removed())?;
        self.handed_out.clear();
        Ok(())
    }

    /// How many receive queues it was configured with.
    pub fn rx_queue_count(&self) -> u16 {
        self.device.setup().rx_queues
    }

    /// How many transmit queues it was configured with.
    pub fn tx_queue_count(&self) -> u16 {
        self.device.setup().tx_queues
    }

    /// The MTU that it was configured with, or took from its device.
    #[doc(alias = "rte_eth_dev_get_mtu")]
    pub fn mtu(&self) -> u16 {
        self.device.setup().mtu
    }

    /// The handles of the started driver, which are released before it next stops.
    #[cfg(feature = "flow")]
    pub(crate) fn driver_objects<T: super::DriverObjects>(
        &self,
        make: fn(super::Access) -> T,
    ) -> Result<Arc<T>> {
        self.device.objects(make)
    }

    /// For a call on which the driver may allocate `bytes` for `what`.
    #[cfg(feature = "flow")]
    pub(crate) fn require_reserve(&self, bytes: usize, what: &str) -> Result<()> {
        self.device.require_reserve(bytes, what)
    }

    /// Hands out a receive queue. Each can be had once after each start.
    ///
    /// # Errors
    /// [`Error::NoSuchQueue`] or [`Error::QueueTaken`].
    pub fn rx_queue(&mut self, queue: QueueId) -> Result<RxQueue> {
        self.hand_out(Direction::Rx, queue)?;
        // SAFETY: the port is started, has this queue, and has not handed it out before.
        Ok(unsafe { RxQueue::new(self.device.clone(), queue) })
    }

    /// Whether a receive queue that is not handed out yet [can wait](RxQueue::can_wait).
    pub(crate) fn can_wait(&mut self, queue: QueueId) -> bool {
        let can_wait = self.rx_queue(queue).map(|it| it.can_wait());
        can_wait.is_ok_and(|can_wait| self.handed_out.remove(&(Direction::Rx, queue)) && can_wait)
    }

    /// Hands out a transmit queue. Each can be had once after each start.
    ///
    /// # Errors
    /// [`Error::NoSuchQueue`] or [`Error::QueueTaken`].
    pub fn tx_queue(&mut self, queue: QueueId) -> Result<TxQueue> {
        self.hand_out(Direction::Tx, queue)?;
        // SAFETY: the port is started, has this queue, and has not handed it out before.
        Ok(unsafe { TxQueue::new(self.device.clone(), queue) })
    }

    /// Hands out the receive and the transmit queue with one number, or neither.
    ///
    /// # Errors
    /// [`Error::NoSuchQueue`] or [`Error::QueueTaken`].
    pub fn queue_pair(&mut self, queue: QueueId) -> Result<(RxQueue, TxQueue)> {
        self.check_free(Direction::Tx, queue)?;
        Ok((self.rx_queue(queue)?, self.tx_queue(queue)?))
    }

    /// Hands out every pair of queues, in order.
    ///
    /// # Errors
    /// [`Error::QueueTaken`] if one was handed out before; then none is.
    pub fn queue_pairs(&mut self) -> Result<Vec<(RxQueue, TxQueue)>> {
        let setup = self.device.setup();
        let pairs = (0..setup.rx_queues.min(setup.tx_queues)).map(QueueId::new);
        for queue in pairs.clone() {
            self.check_free(Direction::Rx, queue)?;
            self.check_free(Direction::Tx, queue)?;
        }
        pairs.map(|queue| self.queue_pair(queue)).collect()
    }

    fn hand_out(&mut self, direction: Direction, queue: QueueId) -> Result<()> {
        self.check_free(direction, queue)?;
        self.handed_out.insert((direction, queue));
        Ok(())
    }

    fn check_free(&self, direction: Direction, queue: QueueId) -> Result<()> {
        self.device.require_started()?;
        let port = self.id();
        let count = match direction {
            Direction::Rx => self.device.setup().rx_queues,
            Direction::Tx => self.device.setup().tx_queues,
        };
        if queue.get() >= count {
            Err(Error::NoSuchQueue { port, queue, count })
        } else if self.handed_out.contains(&(direction, queue)) {
            Err(Error::QueueTaken { port, queue })
        } else {
            Ok(())
        }
    }
}

impl<State> fmt::Debug for Port<State> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Port")
            .field("id", &self.id())
            .field("name", &self.info().name())
            .finish_non_exhaustive()
    }
}
