//! Settings of one queue.

use dpdk_sys as sys;

use crate::port::flags::{RxOffloads, TxOffloads};
use crate::{Error, Mempool, Result, heap};

/// When a NIC fetches descriptors and writes them back. Intel's data sheets explain each.
///
/// ```
/// use dpdk::port::{RingThresholds, TxQueueConfig};
///
/// let queue = TxQueueConfig::new().thresholds(RingThresholds::new(32, 0, 0));
/// ```
#[doc(alias = "rte_eth_thresh")]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RingThresholds([u8; 3]);

impl RingThresholds {
    /// Each is a number of descriptors, up to 127.
    pub const fn new(prefetch: u8, host: u8, write_back: u8) -> Self {
        Self([prefetch, host, write_back])
    }

    fn check(self) -> Result<()> {
        (self.0.iter()).try_for_each(|&it| heap::within("a ring threshold", it.into(), 0, 127))
    }

    fn to_raw(self) -> sys::rte_eth_thresh {
        let [pthresh, hthresh, wthresh] = self.0;
        sys::rte_eth_thresh {
            pthresh,
            hthresh,
            wthresh,
        }
    }
}

/// Settings of a receive queue. What is not set is the port's, or the driver's choice.
///
/// ```
/// use dpdk::port::RxQueueConfig;
/// use dpdk::{Mempool, PortConfig, QueueId};
/// # let eal = dpdk::Eal::builder().init()?;
/// let (pool, other) = (Mempool::new(&eal, 1023)?, Mempool::new(&eal, 1023)?);
/// let second = RxQueueConfig::new().pool(&other).drop_when_full(true);
/// let config = PortConfig::new(&pool).queues(2).rx_queue(QueueId::new(1), second);
/// let port = eal.attach(&dpdk::Vdev::null())?.configure(&config)?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_rxconf")]
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct RxQueueConfig {
    pub(super) pool: Option<Mempool>,
    pub(super) descriptors: Option<u16>,
    pub(super) offloads: RxOffloads,
    thresholds: Option<RingThresholds>,
    free_threshold: Option<u16>,
    drops_when_full: Option<bool>,
    pub(in crate::port) is_deferred: bool,
}

impl RxQueueConfig {
    /// Nothing set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Receives into this pool.
    pub fn pool(mut self, pool: &Mempool) -> Self {
        self.pool = Some(pool.clone());
        self
    }

    /// Sets the size of its ring, exactly.
    pub fn descriptors(mut self, count: u16) -> Self {
        self.descriptors = Some(count);
        self
    }

    /// Adds to the port's offloads, from [those allowed](crate::port::PortInfo::rx_queue_offloads).
    pub fn offloads(mut self, offloads: RxOffloads) -> Self {
        self.offloads = offloads;
        self
    }

    /// Sets the NIC's thresholds.
    #[doc(alias = "rx_thresh")]
    pub fn thresholds(mut self, thresholds: RingThresholds) -> Self {
        self.thresholds = Some(thresholds);
        self
    }

    /// Refills the ring once this many descriptors are used: a multiple of 8 that divides the ring.
    #[doc(alias = "rx_free_thresh")]
    pub fn free_threshold(mut self, descriptors: u16) -> Self {
        self.free_threshold = Some(descriptors);
        self
    }

    /// Sets whether packets for a full ring are dropped, so that they hold up no other queue.
    #[doc(alias = "rx_drop_en")]
    pub fn drop_when_full(mut self, on: bool) -> Self {
        self.drops_when_full = Some(on);
        self
    }

    /// Leaves the queue stopped when the port starts, until [`RxQueue::start`](crate::RxQueue::start).
    #[doc(alias = "rx_deferred_start")]
    pub fn deferred_start(mut self, on: bool) -> Self {
        self.is_deferred = on;
        self
    }

    pub(super) fn check(&self, ring: u16) -> Result<()> {
        self.thresholds.map_or(Ok(()), RingThresholds::check)?;
        check_step("the rx free threshold", self.free_threshold, ring, 8)
    }

    /// Writes what is set over the driver's defaults.
    pub(in crate::port) fn overlay(&self, raw: &mut sys::rte_eth_rxconf) {
        raw.offloads = self.offloads.bits();
        raw.rx_thresh = self
            .thresholds
            .map_or(raw.rx_thresh, RingThresholds::to_raw);
        raw.rx_free_thresh = self.free_threshold.unwrap_or(raw.rx_free_thresh);
        raw.rx_drop_en = self.drops_when_full.map_or(raw.rx_drop_en, u8::from);
    }
}

/// Settings of a transmit queue. What is not set is the port's, or the driver's choice.
///
/// ```
/// use dpdk::port::TxQueueConfig;
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 1023)?;
/// let queue = TxQueueConfig::new().descriptors(256).free_threshold(64).report_threshold(32);
/// let config = dpdk::PortConfig::new(&pool).every_tx_queue(queue);
/// let port = eal.attach(&dpdk::Vdev::null())?.configure(&config)?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_txconf")]
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct TxQueueConfig {
    pub(super) descriptors: Option<u16>,
    pub(super) offloads: TxOffloads,
    thresholds: Option<RingThresholds>,
    free_threshold: Option<u16>,
    report_threshold: Option<u16>,
    pub(in crate::port) is_deferred: bool,
}

impl TxQueueConfig {
    /// Nothing set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the size of its ring, exactly.
    pub fn descriptors(mut self, count: u16) -> Self {
        self.descriptors = Some(count);
        self
    }

    /// Adds to the port's offloads, from [those allowed](crate::port::PortInfo::tx_queue_offloads).
    pub fn offloads(mut self, offloads: TxOffloads) -> Self {
        self.offloads = offloads;
        self
    }

    /// Sets the NIC's thresholds.
    #[doc(alias = "tx_thresh")]
    pub fn thresholds(mut self, thresholds: RingThresholds) -> Self {
        self.thresholds = Some(thresholds);
        self
    }

    /// Frees sent mbufs once fewer descriptors than this are free: at most half the ring.
    #[doc(alias = "tx_free_thresh")]
    pub fn free_threshold(mut self, descriptors: u16) -> Self {
        self.free_threshold = Some(descriptors);
        self
    }

    /// Has the NIC report after each so many descriptors: a number that divides the ring, and is at
    /// most the free threshold.
    #[doc(alias = "tx_rs_thresh")]
    pub fn report_threshold(mut self, descriptors: u16) -> Self {
        self.report_threshold = Some(descriptors);
        self
    }

    /// Leaves the queue stopped when the port starts, until [`TxQueue::start`](crate::TxQueue::start).
    #[doc(alias = "tx_deferred_start")]
    pub fn deferred_start(mut self, on: bool) -> Self {
        self.is_deferred = on;
        self
    }

    pub(super) fn check(&self, ring: u16) -> Result<()> {
        const REPORT: &str = "the tx report threshold";
        self.thresholds.map_or(Ok(()), RingThresholds::check)?;
        check_step(REPORT, self.report_threshold, ring, 1)?;
        let Some(free) = self.free_threshold.map(usize::from) else {
            return Ok(());
        };
        heap::within("the tx free threshold", free, 1, usize::from(ring / 2))?;
        (self.report_threshold).map_or(Ok(()), |it| heap::within(REPORT, it.into(), 1, free))
    }

    /// Writes what is set over the driver's defaults.
    pub(in crate::port) fn overlay(&self, raw: &mut sys::rte_eth_txconf) {
        raw.offloads = self.offloads.bits();
        raw.tx_thresh = self
            .thresholds
            .map_or(raw.tx_thresh, RingThresholds::to_raw);
        raw.tx_free_thresh = self.free_threshold.unwrap_or(raw.tx_free_thresh);
        raw.tx_rs_thresh = self.report_threshold.unwrap_or(raw.tx_rs_thresh);
    }
}

/// Drivers walk the ring in such steps, and look for its end only between them.
fn check_step(setting: &'static str, step: Option<u16>, ring: u16, multiple: u16) -> Result<()> {
    let fits = |step: u16| {
        (1..=ring / 2).contains(&step) && ring.is_multiple_of(step) && step.is_multiple_of(multiple)
    };
    match step {
        Some(step) if !fits(step) => {
            let of = if multiple > 1 {
                format!(", in multiples of {multiple}")
            } else {
                String::new()
            };
            let limit = format_args!("it must divide the ring of {ring} into equal parts{of}");
            Err(Error::setting(setting, step, limit))
        }
        _ => Ok(()),
    }
}
