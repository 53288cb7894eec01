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

mod bond;
mod config;
mod control;
mod device;
mod discovery;
mod driver;
mod flags;
mod info;
mod interface;
mod limits;
mod queue;
mod registry;
mod state;

pub use bond::Bond;
pub use config::{
    FlowControl, PoolNeeds, PortConfig, RingThresholds, Rss, RxQueueConfig, TxQueueConfig,
};
#[cfg(feature = "bond")]
pub use control::bond::{BondMember, Lacp, LacpState};
pub use control::events::{PortEvent, PortEvents};
pub use control::link::Link;
pub use control::stats::{ExtendedStat, PortStats};
#[cfg(feature = "flow")]
pub(crate) use device::{Access, DriverObjects, Generation, recovering};
pub(crate) use discovery::{explain_failed_device, prepare_for_cleanup, prepare_for_device};
pub use driver::Vdev;
pub use driver::bond::{BondHash, BondMode};
pub use driver::memif::Memif;
pub use driver::vhost::Vhost;
pub use driver::virtio::VirtioUser;
pub use flags::{LinkSpeeds, RssHash, RxOffloads, TxOffloads};
pub use info::PortInfo;
pub use interface::InterfaceIndex;
pub use limits::DescriptorLimits;
pub use queue::{
    BufferedSender, CallbackId, DescriptorStatus, DropCounts, DropReason, OffloadRequest, RxQueue,
    SendError, TxQueue,
};
#[allow(unused_imports, reason = "which are used depends on the features")]
pub(crate) use registry::{Control, is_started, lock_control};
pub use state::{Configured, Port, Started, Stopped, Unconfigured};
