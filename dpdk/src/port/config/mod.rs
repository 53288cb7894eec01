//! What is asked of a port, and its check against the device.

mod flow_control;
mod frames;
mod pool;
mod queue;
mod rings;
mod rss;
mod setup;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use flow_control::FlowControl;
pub use pool::PoolNeeds;
pub use queue::{RingThresholds, RxQueueConfig, TxQueueConfig};
pub use rss::Rss;
pub(super) use setup::{RxSetup, Setup, TxSetup};

use super::flags::{LinkSpeeds, RxOffloads, TxOffloads};
use crate::{Mempool, QueueId};

/// Settings for [`Port::configure`](super::Port::configure).
///
/// By default there is one queue each way, the device's MTU, and no offload. The rings have 512 and
/// 1024 descriptors, or fewer where the device or the pool needs that.
///
/// ```
/// use dpdk::port::{Rss, RssHash, TxOffloads};
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 1023)?;
/// let config = (dpdk::PortConfig::new(&pool).queues(2))
///     .rss(Rss::new(RssHash::IPV4))
///     .tx_offloads(TxOffloads::MULTI_SEGS);
/// let port = eal.attach(&dpdk::Vdev::null())?.configure(&config)?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_conf")]
#[derive(Debug, Clone)]
#[must_use]
pub struct PortConfig {
    pool: Option<Mempool>,
    rx_queues: u16,
    tx_queues: u16,
    rx_descriptors: Option<u16>,
    tx_descriptors: Option<u16>,
    mtu: Option<u16>,
    rx_offloads: RxOffloads,
    tx_offloads: TxOffloads,
    pub(super) rss: Option<Rss>,
    rx_interrupts: bool,
    pub(super) whole_datagrams: bool,
    link: Option<LinkChoice>,
    lro_size: Option<u32>,
    vlan_filter: bool,
    rx_timestamps: bool,
    /// `None` stands for every queue that has no entry.
    of_rx_queue: BTreeMap<Option<QueueId>, RxQueueConfig>,
    of_tx_queue: BTreeMap<Option<QueueId>, TxQueueConfig>,
}

#[derive(Debug, Clone, Copy)]
enum LinkChoice {
    Negotiated(LinkSpeeds),
    Fixed(LinkSpeeds),
}

impl PortConfig {
    /// The default settings, receiving into `pool`.
    pub fn new(pool: &Mempool) -> Self {
        Self::without_pool().pool(pool)
    }

    /// The default settings, to [size a pool by](super::PortInfo::pool_needs) before there is one.
    pub fn without_pool() -> Self {
        Self {
            pool: None,
            rx_queues: 1,
            tx_queues: 1,
            rx_descriptors: None,
            tx_descriptors: None,
            mtu: None,
            rx_offloads: RxOffloads::empty(),
            tx_offloads: TxOffloads::empty(),
            rss: None,
            rx_interrupts: false,
            whole_datagrams: false,
            link: None,
            lro_size: None,
            vlan_filter: false,
            rx_timestamps: false,
            of_rx_queue: BTreeMap::new(),
            of_tx_queue: BTreeMap::new(),
        }
    }

    /// Sets the pool to receive into.
    pub fn pool(mut self, pool: &Mempool) -> Self {
        self.pool = Some(pool.clone());
        self
    }

    /// Sets the number of queues each way.
    pub fn queues(self, count: u16) -> Self {
        self.rx_queues(count).tx_queues(count)
    }

    /// Sets the number of receive queues. A NIC uses more than one only with [`PortConfig::rss`].
    pub fn rx_queues(mut self, count: u16) -> Self {
        self.rx_queues = count;
        self
    }

    /// Sets the number of transmit queues.
    pub fn tx_queues(mut self, count: u16) -> Self {
        self.tx_queues = count;
        self
    }

    /// Sets the size of each receive ring, exactly. [`fit`](super::DescriptorLimits::fit) finds one that works.
    pub fn rx_descriptors(mut self, count: u16) -> Self {
        self.rx_descriptors = Some(count);
        self
    }

    /// Sets the size of each transmit ring, exactly.
    pub fn tx_descriptors(mut self, count: u16) -> Self {
        self.tx_descriptors = Some(count);
        self
    }

    /// Sets the MTU, in place of [the device's](super::PortInfo::default_mtu). Frames longer than the
    /// pool's data room need [`RxOffloads::SCATTER`].
    #[doc(alias = "rte_eth_dev_set_mtu")]
    pub fn mtu(mut self, bytes: u16) -> Self {
        self.mtu = Some(bytes);
        self
    }

    /// Sets the work done on received packets.
    pub fn rx_offloads(mut self, offloads: RxOffloads) -> Self {
        self.rx_offloads = offloads;
        self
    }

    /// Sets the work that sent packets may ask for.
    pub fn tx_offloads(mut self, offloads: TxOffloads) -> Self {
        self.tx_offloads = offloads;
        self
    }

    /// Spreads received packets over the queues.
    pub fn rss(mut self, rss: Rss) -> Self {
        self.rss = Some(rss);
        self
    }

    /// Asks for the interrupts that [`RxQueue::receive_or_wait`](super::RxQueue::receive_or_wait)
    /// sleeps on. Where the driver has none this is ignored, or else the start fails.
    pub fn rx_interrupts(mut self, on: bool) -> Self {
        self.rx_interrupts = on;
        self
    }

    /// Makes room for IPv4 datagrams of up to 64 KB, on a port whose kernel reassembles them before
    /// they are received, as af_packet's does. Such a port otherwise drops those that are longer than
    /// a frame. Its pool then [needs](super::PortInfo::pool_needs) mbufs of that size.
    pub fn whole_datagrams(mut self, on: bool) -> Self {
        self.whole_datagrams = on;
        self
    }

    /// Negotiates one of these speeds, in place of any that the device has.
    pub fn link_speeds(mut self, speeds: LinkSpeeds) -> Self {
        self.link = Some(LinkChoice::Negotiated(speeds));
        self
    }

    /// Turns autonegotiation off, and holds the link to this one speed.
    #[doc(alias = "RTE_ETH_LINK_SPEED_FIXED")]
    pub fn fixed_link_speed(mut self, speed: LinkSpeeds) -> Self {
        self.link = Some(LinkChoice::Fixed(speed));
        self
    }

    /// Lets the device join TCP segments into packets of up to this many bytes. Those longer than the
    /// pool's data room need [`RxOffloads::SCATTER`].
    #[doc(alias = "RTE_ETH_RX_OFFLOAD_TCP_LRO", alias = "max_lro_pkt_size")]
    pub fn lro(mut self, bytes: u32) -> Self {
        self.lro_size = Some(bytes);
        self
    }

    /// Drops tagged frames, but for the VLANs that are [allowed](super::Port::allow_vlan).
    #[doc(alias = "RTE_ETH_RX_OFFLOAD_VLAN_FILTER")]
    pub fn vlan_filter(mut self, on: bool) -> Self {
        self.vlan_filter = on;
        self
    }

    /// Has the device note when each packet arrived.
    #[doc(alias = "RTE_ETH_RX_OFFLOAD_TIMESTAMP")]
    pub fn rx_timestamps(mut self, on: bool) -> Self {
        self.rx_timestamps = on;
        self
    }

    /// Gives one receive queue settings of its own.
    pub fn rx_queue(mut self, queue: QueueId, config: RxQueueConfig) -> Self {
        self.of_rx_queue.insert(Some(queue), config);
        self
    }

    /// Gives these settings to each receive queue that has none of its own.
    pub fn every_rx_queue(mut self, config: RxQueueConfig) -> Self {
        self.of_rx_queue.insert(None, config);
        self
    }

    /// Gives one transmit queue settings of its own.
    pub fn tx_queue(mut self, queue: QueueId, config: TxQueueConfig) -> Self {
        self.of_tx_queue.insert(Some(queue), config);
        self
    }

    /// Gives these settings to each transmit queue that has none of its own.
    pub fn every_tx_queue(mut self, config: TxQueueConfig) -> Self {
        self.of_tx_queue.insert(None, config);
        self
    }
}
