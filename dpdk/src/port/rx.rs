//! Receiving.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::Device;
use super::interrupt::Interrupt;
use super::repair::Repair;
use crate::{Burst, Error, PortId, QueueId, Result};

/// One receive queue of a started port, which it keeps started.
pub struct RxQueue {
    raw: dpdk_sys::dpdk_rs_queue,
    interrupt: Option<Interrupt>,
    /// Before `device`, so that it is dropped first.
    _repair: Option<Repair>,
    device: Arc<Device>,
}

// SAFETY: a queue may be polled from any thread, one at a time, which `&mut self` sees to.
unsafe impl Send for RxQueue {}
// SAFETY: `&self` gives only the ids.
unsafe impl Sync for RxQueue {}

impl RxQueue {
    /// # Safety
    /// The port is started and has this queue, and no other value stands for it.
    pub(super) unsafe fn new(device: Arc<Device>, queue: QueueId) -> Result<Self> {
        Ok(Self {
            // SAFETY: the caller's promise.
            raw: unsafe { dpdk_sys::dpdk_rs_rx_queue(device.id.get(), queue.get()) },
            interrupt: Interrupt::find(&device, queue),
            // SAFETY: the caller's promise, and our clone of the device outlasts it.
            _repair: unsafe { Repair::if_needed(&device, queue)? },
            device,
        })
    }

    /// Its port.
    pub fn port(&self) -> PortId {
        self.device.id
    }

    /// Its number on the port.
    pub fn id(&self) -> QueueId {
        QueueId::new(self.raw.queue_id)
    }

    /// Adds the packets that have arrived to `burst`, as many as fit, and says how many.
    #[doc(alias = "rte_eth_rx_burst")]
    #[inline(always)]
    pub fn receive<const N: usize>(&mut self, burst: &mut Burst<N>) -> usize {
        // SAFETY: our clone of the device keeps the port started, and the queue is ours alone. A
        // driver hands over packets that nothing else refers to; so does the ring driver, since a
        // `TxQueue` takes no others. `Repair` sees to the lengths of those that get them wrong.
        unsafe { burst.fill(|places, room| dpdk_sys::inline::rx_burst(&self.raw, places, room)) }
    }

    /// Whether [`RxQueue::receive_or_wait`] works: the port was configured with
    /// [`rx_interrupts`](super::PortConfig::rx_interrupts), and its driver has them.
    pub fn can_wait(&self) -> bool {
        self.interrupt.is_some()
    }

    /// Like [`RxQueue::receive`], but if nothing has arrived it sleeps until something does, for
    /// at most `timeout`. It may return 0 early, as on a signal.
    ///
    /// # Errors
    /// An [unsupported](Error::is_unsupported) one unless the queue [can wait](RxQueue::can_wait).
    #[doc(alias = "rte_eth_dev_rx_intr_enable", alias = "rte_epoll_wait")]
    pub fn receive_or_wait<const N: usize>(
        &mut self,
        burst: &mut Burst<N>,
        timeout: Duration,
    ) -> Result<usize> {
        let Some(interrupt) = self.interrupt else {
            let operation = format_args!("wait for an rx interrupt on port {}", self.port());
            return Err(Error::call(operation, libc::ENOTSUP));
        };
        let mut received = self.receive(burst);
        if received == 0 && !burst.is_full() {
            interrupt.set_armed(&self.device, true)?;
            // What arrived before that raised no interrupt.
            received = self.receive(burst);
            if received == 0 {
                interrupt.wait(timeout);
                received = self.receive(burst);
            }
            interrupt.set_armed(&self.device, false)?;
        }
        Ok(received)
    }
}

impl fmt::Debug for RxQueue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("RxQueue");
        out.field("port", &self.port()).field("id", &self.id());
        out.finish_non_exhaustive()
    }
}
