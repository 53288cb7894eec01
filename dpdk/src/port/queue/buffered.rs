//! Sending packets one at a time, in bursts.

use super::drops::{DropCounts, DropReason};
use super::offload::OffloadRequest;
use super::tx::TxQueue;
use crate::error::SendError;
use crate::{Burst, Mbuf};

/// Gathers packets for a queue, and sends them `N` at a time. What the queue does not take is
/// dropped and counted.
///
/// Call [`BufferedSender::flush`] when no more are coming, or the last ones wait. Dropping flushes.
///
/// ```
/// use dpdk::port::{BufferedSender, DropReason, SendError};
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 1023)?;
/// # let mut port = eal.attach(&dpdk::Vdev::null())?.configure(&dpdk::PortConfig::new(&pool))?.start()?;
/// let mut sender = BufferedSender::<32>::new(port.tx_queue(dpdk::QueueId::FIRST)?);
/// sender.push(pool.alloc_from(&[0; 60])?);
/// sender.push(pool.alloc_from(&[0; 3000])?);
/// assert_eq!(sender.flush(), 1);
/// assert_eq!(sender.drops(), [(DropReason::Refused(SendError::Chained), 1)]);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_dev_tx_buffer")]
#[derive(Debug)]
pub struct BufferedSender<const N: usize = 32> {
    waiting: Burst<N>,
    queue: TxQueue,
    sent: u64,
    drops: DropCounts,
    /// By the address of the packet, since a bond reorders those that it leaves.
    requests: Vec<(usize, OffloadRequest)>,
}

impl<const N: usize> BufferedSender<N> {
    /// An empty buffer in front of `queue`.
    pub fn new(queue: TxQueue) -> Self {
        Self {
            waiting: Burst::new(),
            queue,
            sent: 0,
            drops: DropCounts::new(),
            requests: Vec::new(),
        }
    }

    /// Adds a packet, and flushes if that fills the buffer.
    #[doc(alias = "rte_eth_tx_buffer")]
    #[inline]
    pub fn push(&mut self, packet: Mbuf) {
        // Never full here, since a flush leaves it empty.
        let _ = self.waiting.push(packet);
        if self.waiting.is_full() {
            self.flush();
        }
    }

    /// The same, with the device doing for this packet what `offload` asks.
    pub fn push_offloaded(&mut self, packet: Mbuf, offload: OffloadRequest) {
        self.requests.push((packet.as_ptr().addr(), offload));
        self.push(packet);
    }

    /// Sends what is waiting, and says how many the queue took.
    #[doc(alias = "rte_eth_tx_buffer_flush")]
    #[inline]
    pub fn flush(&mut self) -> usize {
        let mut sent = 0;
        while !self.waiting.is_empty() {
            let outcome = match self.requests.is_empty() {
                true => self.queue.send(&mut self.waiting),
                false => self.send_offloaded(),
            };
            match outcome {
                Ok(count @ 1..) => sent += count,
                Ok(_) => self.drop_first(DropReason::NotTaken),
                Err(error) => self.drop_first(DropReason::Refused(error)),
            }
        }
        self.requests.clear();
        self.sent += sent as u64;
        sent
    }

    fn send_offloaded(&mut self) -> Result<usize, SendError> {
        let (requests, mut next) = (&self.requests, 0);
        self.queue.send_offloaded(&mut self.waiting, |packet| {
            // They nearly always come in order, so the search starts after the last that was found.
            let mut order = (next..requests.len()).chain(0..next);
            let found = order.find(|&index| requests[index].0 == packet.as_ptr().addr());
            next = found.map_or(next, |index| index + 1);
            found.map_or(OffloadRequest::new(), |index| requests[index].1)
        })
    }

    /// Only the first is given up: it may be the one that the queue will never take.
    #[cold]
    fn drop_first(&mut self, reason: DropReason) {
        self.waiting.pop_front();
        self.drops.add(reason, 1);
    }

    /// How many packets are waiting.
    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// How many the queue has taken.
    pub fn sent(&self) -> u64 {
        self.sent
    }

    /// How many it has not.
    pub fn dropped(&self) -> u64 {
        self.drops.total()
    }

    /// The same, for each reason that there has been.
    pub fn drops(&self) -> &[(DropReason, u64)] {
        self.drops.by_reason()
    }

    /// The queue.
    pub fn queue(&self) -> &TxQueue {
        &self.queue
    }
}

impl<const N: usize> Drop for BufferedSender<N> {
    fn drop(&mut self) {
        self.flush();
    }
}
