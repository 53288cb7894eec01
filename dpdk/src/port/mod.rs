//! Ethernet ports.
//!
//! A [`Port`] is opened, configured and started, and its type says how far it has come. A started
//! port hands out each of its queues once. They can go to other threads, and the port cannot be
//! stopped or changed until they are dropped.
//!
//! ```
//! use dpdk::{Eal, Mempool, PortConfig, QueueId, Vdev};
//!
//! let eal = Eal::builder().init()?;
//! let config = PortConfig::new(&Mempool::new(&eal, 1023)?);
//! let mut port = eal.attach(&Vdev::null())?.configure(&config)?.start()?;
//! let queues = port.queue_pair(QueueId::FIRST)?;
//!
//! let port = port.stop().unwrap_err().into_inner();
//! drop(queues);
//! let port = port.stop()?.configure(&config.queues(2))?.start()?;
//! # Ok::<(), dpdk::Error>(())
//! ```

mod buffered;
mod config;
mod control;
pub(crate) mod device;
mod discovery;
mod driver;
mod flags;
mod info;
mod interrupt;
mod link;
mod offload;
mod repair;
mod rss;
mod rx;
mod stats;
mod tx;
mod vdev;

use std::collections::BTreeSet;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

pub use buffered::BufferedSender;
pub use config::PortConfig;
use device::Device;
pub use flags::{RssHash, RxOffloads, TxOffloads};
pub use info::{DescriptorLimits, InterfaceIndex, PortInfo};
pub use link::{Link, PortEvent, PortEvents};
pub use offload::OffloadRequest;
pub use rss::Rss;
pub use rx::RxQueue;
pub use stats::{ExtendedStat, PortStats};
pub use tx::{SendError, TxQueue};
pub use vdev::Vdev;

use crate::{Error, PortId, QueueId, Refused, Result};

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

/// An Ethernet port, owned. From [`Eal::open_port`](crate::Eal::open_port) or
/// [`Eal::attach`](crate::Eal::attach).
///
/// Once it and its queues are dropped, the port is stopped and closed and its device detached.
#[doc(alias = "rte_eth_dev")]
pub struct Port<State = Started> {
    /// Each queue holds a clone, so being the only holder means that all are idle.
    device: Arc<Device>,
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
    fn idle(&mut self) -> Result<&mut Device> {
        let id = self.id();
        Arc::get_mut(&mut self.device).ok_or(Error::QueuesInUse(id))
    }

    /// Applies `change` to the idle device. The port is then in state `Next`, or else `Failed`.
    fn change_state<Next, Failed>(
        mut self,
        change: impl FnOnce(&mut Device) -> Result<()>,
    ) -> Result<Port<Next>, Refused<Port<Failed>>> {
        match self.idle().and_then(change) {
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

impl<State: Stopped> Port<State> {
    /// Sets the port up, afresh if it was before.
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

    /// Closes the port and detaches its device, as dropping does, but tells of a failure.
    ///
    /// # Errors
    /// What the driver reports. DPDK lets go of the port even then, so it is not handed back.
    #[doc(alias = "rte_eth_dev_close", alias = "rte_dev_remove")]
    pub fn close(mut self) -> Result<()> {
        self.idle()?.close()
    }
}

impl Port<Configured> {
    /// Starts the port.
    ///
    /// # Errors
    /// If the driver cannot. In older releases af_packet starts only once.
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

    /// Hands out a receive queue. Each can be had once after each start.
    ///
    /// # Errors
    /// [`Error::NoSuchQueue`] or [`Error::QueueTaken`].
    pub fn rx_queue(&mut self, queue: QueueId) -> Result<RxQueue> {
        self.hand_out(Direction::Rx, queue)?;
        // SAFETY: the port is started, has this queue, and has not handed it out before.
        unsafe { RxQueue::new(self.device.clone(), queue) }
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
