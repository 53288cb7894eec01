//! Sending packets one at a time, in bursts.

use super::TxQueue;
use crate::{Burst, Mbuf};

/// Gathers packets for a queue, and sends them `N` at a time. What the queue does not take is
/// dropped and counted.
///
/// Call [`BufferedSender::flush`] when no more are coming, or the last ones wait. Dropping flushes.
#[doc(alias = "rte_eth_dev_tx_buffer")]
#[derive(Debug)]
pub struct BufferedSender<const N: usize = 32> {
    waiting: Burst<N>,
    queue: TxQueue,
    sent: u64,
    dropped: u64,
}

impl<const N: usize> BufferedSender<N> {
    /// An empty buffer in front of `queue`.
    pub fn new(queue: TxQueue) -> Self {
        Self {
            waiting: Burst::new(),
            queue,
            sent: 0,
            dropped: 0,
        }
    }

    /// Adds a packet, and flushes if that fills the buffer.
    #[doc(alias = "rte_eth_tx_buffer")]
    #[inline]
    pub fn push(&mut self, packet: Mbuf) {
        // Never full here, since a flush leaves it empty.
        self.dropped += u64::from(self.waiting.push(packet).is_err());
        if self.waiting.is_full() {
            self.flush();
        }
    }

    /// Sends what is waiting, and says how many the queue took.
    #[doc(alias = "rte_eth_tx_buffer_flush")]
    #[inline]
    pub fn flush(&mut self) -> usize {
        let mut sent = 0;
        while !self.waiting.is_empty() {
            match self.queue.send(&mut self.waiting) {
                Ok(count @ 1..) => sent += count,
                // Only the first is given up: it may be the one that the queue will never take.
                _ => self.dropped += u64::from(self.waiting.pop_front().is_some()),
            }
        }
        self.sent += sent as u64;
        sent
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
        self.dropped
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
