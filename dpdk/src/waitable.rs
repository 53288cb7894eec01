//! A receive queue for an event loop of any kind.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};

use crate::{Burst, Error, Refused, Result, RxQueue};

/// A receive queue with a descriptor, for `poll`, `epoll` or a runtime to sleep on.
///
/// Call [`receive_or_arm`](Self::receive_or_arm) until it gives 0, then sleep until the descriptor
/// is readable. Watch its level, not its edges: it can be readable a little before the driver has
/// the packet. Never read from it.
///
/// ```
/// use std::os::fd::AsFd;
///
/// use dpdk::{Burst, Eal, Mempool, PortConfig, QueueId, Vdev, WaitableRxQueue};
///
/// let eal = Eal::builder().init()?;
/// let config = PortConfig::new(&Mempool::new(&eal, 1023)?);
/// let mut port = eal.attach(&Vdev::null())?.configure(&config)?.start()?;
/// let mut burst = Burst::<32>::new();
///
/// match WaitableRxQueue::new(port.rx_queue(QueueId::FIRST)?) {
///     Ok(mut queue) => {
///         if queue.receive_or_arm(&mut burst)? == 0 {
///             println!("wait for {:?}", queue.as_fd());
///         }
///     }
///     // Most virtual drivers can only be polled.
///     Err(refused) => assert_eq!(refused.into_inner().receive(&mut burst), 32),
/// }
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_dev_rx_intr_ctl_q_get_fd")]
#[derive(Debug)]
pub struct WaitableRxQueue {
    queue: RxQueue,
    is_armed: bool,
}

impl WaitableRxQueue {
    /// Takes a queue that [can wait](RxQueue::can_wait).
    ///
    /// # Errors
    /// An [unsupported](Error::is_unsupported) one, with the queue, if it cannot.
    #[allow(clippy::result_large_err, reason = "it hands the queue back, once")]
    pub fn new(queue: RxQueue) -> Result<Self, Refused<RxQueue>> {
        if queue.descriptor().is_some() {
            let is_armed = false;
            return Ok(Self { queue, is_armed });
        }
        let operation = format_args!("get a descriptor for a queue of port {}", queue.port());
        let error = Error::call(operation, libc::ENOTSUP).remedy(|_, _| {
            Some("configure the port with `rx_interrupts`, or poll it if its driver has none")
        });
        Err(Refused::new(queue, error))
    }

    /// Like [`RxQueue::receive`]. If it gives 0 though `burst` has room, the next packet to arrive
    /// makes the descriptor readable.
    ///
    /// # Errors
    /// If the driver cannot switch its interrupt. What was received is in `burst` even so.
    pub fn receive_or_arm<const N: usize>(&mut self, burst: &mut Burst<N>) -> Result<usize> {
        let mut received = self.queue.receive(burst);
        if received == 0 && !burst.is_full() {
            self.queue.drain();
            // Even if it was armed: on some NICs an interrupt that fires masks itself.
            self.queue.set_armed(true)?;
            self.is_armed = true;
            // What arrived before that raised no interrupt.
            received = self.queue.receive(burst);
        }
        if received > 0 {
            self.disarm()?;
        }
        Ok(received)
    }

    /// Like [`RxQueue::receive`], for a few more polls before the cost of arming.
    #[inline(always)]
    pub fn receive<const N: usize>(&mut self, burst: &mut Burst<N>) -> usize {
        let received = self.queue.receive(burst);
        if self.is_armed && received > 0 {
            // An interrupt that stays on costs only time.
            let _ = self.disarm();
        }
        received
    }

    /// The queue, for its ids.
    pub fn get_ref(&self) -> &RxQueue {
        &self.queue
    }

    /// Gives the queue back.
    pub fn into_inner(mut self) -> RxQueue {
        let _ = self.disarm();
        self.queue
    }

    fn disarm(&mut self) -> Result<()> {
        match std::mem::take(&mut self.is_armed) {
            true => self.queue.set_armed(false),
            false => Ok(()),
        }
    }
}

impl AsFd for WaitableRxQueue {
    fn as_fd(&self) -> BorrowedFd<'_> {
        let descriptor = self.queue.descriptor();
        descriptor.unwrap_or_else(|| unreachable!("`new` saw the descriptor"))
    }
}

impl AsRawFd for WaitableRxQueue {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}
