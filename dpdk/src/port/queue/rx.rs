//! Receiving.

use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, slice};

use dpdk_sys::{self as sys, rte_mbuf};

use super::callbacks::{CallbackId, RxCallbacks};
use super::handle::{DescriptorStatus, Handle};
use super::interrupt::Interrupt;
use super::repair::Repair;
use crate::port::device::{Device, Gate};
use crate::port::driver::quirks::{MOST_BURST, VECTOR_BURST};
use crate::{Burst, Error, Mempool, PortId, QueueId, Result};

/// One receive queue of a started port, which it keeps started.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let config = dpdk::PortConfig::new(&dpdk::Mempool::new(&eal, 1023)?);
/// # let mut port = eal.attach(&dpdk::Vdev::null())?.configure(&config)?.start()?;
/// let mut rx = port.rx_queue(dpdk::QueueId::FIRST)?;
/// let mut burst = dpdk::Burst::<32>::new();
/// rx.receive(&mut burst);
/// for packet in burst.drain() {
///     assert_eq!(packet.len(), 64);
/// }
/// # Ok::<(), dpdk::Error>(())
/// ```
pub struct RxQueue {
    /// The driver is asked for a multiple of this many packets.
    step: usize,
    most_burst: usize,
    /// The driver is asked only for as many packets as this pool has so many mbufs for.
    ration: Option<(Mempool, usize)>,
    repair: Option<Repair>,
    /// Received, and not yet handed over for want of room.
    waiting: Box<Burst>,
    callbacks: RxCallbacks,
    interrupt: Option<Interrupt>,
    handle: Handle,
}

// SAFETY: a queue may be polled from any thread, one at a time, which `&mut self` sees to.
unsafe impl Send for RxQueue {}
// SAFETY: `&self` gives only ids, settings and a descriptor.
unsafe impl Sync for RxQueue {}

impl RxQueue {
    /// # Safety
    /// The port is started and has this queue, and no other value stands for it.
    pub(in crate::port) unsafe fn new(device: Arc<Device>, queue: QueueId) -> Self {
        let (setup, quirks) = (
            &device.setup().rx[usize::from(queue.get())],
            device.info.quirks.receiving,
        );
        let (descriptors, is_deferred) = (setup.descriptors, setup.config.is_deferred);
        // SAFETY: the caller's promise.
        let raw = unsafe { sys::dpdk_rs_rx_queue(device.id.get(), queue.get()) };
        let mut queue = Self {
            step: if quirks.takes_any_room {
                1
            } else {
                VECTOR_BURST
            },
            most_burst: quirks.most_burst,
            ration: (quirks.leaks_chains_of)
                .map(|longest| longest.div_ceil(setup.pool.data_room().max(1)))
                .filter(|&segments| segments > 1)
                .map(|segments| (setup.pool.clone(), segments)),
            repair: Repair::new(&device.info.quirks, &setup.pool),
            waiting: Box::default(),
            callbacks: RxCallbacks::new(),
            interrupt: None,
            handle: Handle::new(device, raw, descriptors, is_deferred),
        };
        queue.follow_state();
        queue
    }

    fn follow_state(&mut self) {
        let handle = &self.handle;
        self.interrupt = handle
            .is_started
            .then(|| Interrupt::find(&handle.device, handle.id()))
            .flatten();
        self.choose_path();
    }

    fn choose_path(&mut self) {
        let is_plain =
            self.repair.is_none() && self.most_burst == MOST_BURST && self.ration.is_none();
        self.handle
            .allow_direct(is_plain && self.waiting.is_empty() && self.callbacks.is_empty());
    }

    /// Its port.
    pub fn port(&self) -> PortId {
        self.handle.device.id
    }

    /// Its number on the port.
    pub fn id(&self) -> QueueId {
        self.handle.id()
    }

    /// The size that its ring was given.
    pub fn descriptors(&self) -> u16 {
        self.handle.descriptors()
    }

    /// Adds the packets that have arrived to `burst`, as many as fit, and says how many.
    ///
    /// Any room will do. It is fastest with a multiple of 8, up to 512.
    #[doc(alias = "rte_eth_rx_burst")]
    #[inline(always)]
    pub fn receive<const N: usize>(&mut self, burst: &mut Burst<N>) -> usize {
        let room = N - burst.len();
        if (1..=MOST_BURST).contains(&room) && (room.is_multiple_of(VECTOR_BURST) || self.step == 1)
        {
            // SAFETY: our clone of the device keeps the port started, and the queue is ours alone. A
            // driver hands over packets that nothing else refers to; so does the ring driver, since a
            // `TxQueue` gives it no others. One that gets lengths wrong is never called this way.
            unsafe {
                if let Some(driver) = sys::inline::driver_call(&self.handle.direct) {
                    return burst.fill(driver);
                }
            }
        }
        self.receive_in_steps(burst)
    }

    #[cold]
    fn receive_in_steps<const N: usize>(&mut self, burst: &mut Burst<N>) -> usize {
        let before = burst.len();
        burst.append(&mut self.waiting);
        while !burst.is_full() && self.callbacks.run_held(&mut self.waiting) {
            burst.append(&mut self.waiting);
        }
        // Callbacks that keep nothing must not keep us here.
        let mut wanted = N - burst.len();
        while wanted > 0 && !burst.is_full() && self.handle.is_started {
            let most = self.most_to_ask_for();
            if most < self.step {
                break;
            }
            let whole_steps = wanted.min(N - burst.len()).min(most) / self.step * self.step;
            let (asked, got) = if whole_steps > 0 && self.callbacks.is_empty() {
                // SAFETY: the burst has room for that many.
                (whole_steps, unsafe {
                    burst.fill(|places, _| poll(&self.handle, self.repair, places, whole_steps))
                })
            } else {
                let asked = whole_steps.clamp(self.step, self.waiting.capacity());
                // SAFETY: it is empty, or `burst` would be full, and so has room for that many.
                let got = unsafe {
                    self.waiting
                        .fill(|places, _| poll(&self.handle, self.repair, places, asked))
                };
                if got > 0 {
                    self.callbacks.run(&mut self.waiting);
                }
                burst.append(&mut self.waiting);
                (asked, got)
            };
            wanted = if got < asked {
                0
            } else {
                wanted.saturating_sub(got)
            };
        }
        self.choose_path();
        burst.len() - before
    }

    fn most_to_ask_for(&self) -> usize {
        let affordable = |(pool, each): &(Mempool, usize)| pool.available() / each;
        (self.ration.as_ref()).map_or(self.most_burst, |it| affordable(it).min(self.most_burst))
    }

    /// Shows `callback` each batch of packets before [`RxQueue::receive`] hands it over, in the order
    /// that callbacks were added. It may change, drop or add packets.
    ///
    /// If a callback panics, `receive` panics too, and the queue keeps the batch. The next `receive`
    /// shows its packets, one at a time, to that callback and the later ones. A packet that causes a
    /// second panic is dropped, with a warning in the log. No packet ever skips a callback.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let config = dpdk::PortConfig::new(&dpdk::Mempool::new(&eal, 1023)?);
    /// # let mut port = eal.attach(&dpdk::Vdev::null())?.configure(&config)?.start()?;
    /// # let (mut rx, mut burst) = (port.rx_queue(dpdk::QueueId::FIRST)?, dpdk::Burst::<8>::new());
    /// let only_long = rx.add_callback(|packets| packets.retain(|it| it.len() > 100));
    /// assert_eq!(rx.receive(&mut burst), 0);
    /// rx.remove_callback(only_long);
    /// assert_eq!(rx.receive(&mut burst), 8);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[doc(alias = "rte_eth_add_rx_callback")]
    pub fn add_callback(
        &mut self,
        callback: impl FnMut(&mut Burst) + Send + 'static,
    ) -> CallbackId {
        let id = self.callbacks.add(Box::new(callback), &mut self.waiting);
        self.choose_path();
        id
    }

    /// Removes a callback, and says whether the queue had it.
    #[doc(alias = "rte_eth_remove_rx_callback")]
    pub fn remove_callback(&mut self, id: CallbackId) -> bool {
        self.callbacks.remove(id)
    }

    /// Whether it is neither stopped nor deferred. If it is, the driver is not polled.
    pub fn is_started(&self) -> bool {
        self.handle.is_started
    }

    /// Starts a queue that was stopped or deferred.
    ///
    /// # Errors
    /// If the driver cannot.
    #[doc(alias = "rte_eth_dev_rx_queue_start")]
    pub fn start(&mut self) -> Result<()> {
        self.handle
            .switch(true, "start rx", sys::rte_eth_dev_rx_queue_start)?;
        self.follow_state();
        Ok(())
    }

    /// Stops this queue alone. Packets in its ring are freed.
    ///
    /// # Errors
    /// If the driver cannot.
    #[doc(alias = "rte_eth_dev_rx_queue_stop")]
    pub fn stop(&mut self) -> Result<()> {
        self.handle
            .switch(false, "stop rx", sys::rte_eth_dev_rx_queue_stop)?;
        self.follow_state();
        Ok(())
    }

    /// About how many packets are waiting.
    ///
    /// # Errors
    /// If the driver cannot say, or the queue is stopped.
    #[doc(alias = "rte_eth_rx_queue_count")]
    pub fn depth(&mut self) -> Result<usize> {
        // SAFETY: the queue is ours and started.
        let in_ring = self
            .handle
            .call_on_ring("count the packets in rx", |port, queue| unsafe {
                sys::dpdk_rs_rx_queue_count(port, queue)
            })?;
        Ok(in_ring as usize + self.waiting.len() + self.callbacks.held())
    }

    /// The state of the descriptor that is `offset` after the next to be received.
    ///
    /// # Errors
    /// If that is beyond the ring, the queue is stopped, or the driver cannot say.
    #[doc(alias = "rte_eth_rx_descriptor_status")]
    pub fn descriptor_status(&mut self, offset: u16) -> Result<DescriptorStatus> {
        self.handle
            .descriptor_status(offset, sys::dpdk_rs_rx_descriptor_status)
    }

    /// Whether [`RxQueue::receive_or_wait`] works: the port was configured with
    /// [`rx_interrupts`](crate::PortConfig::rx_interrupts), and its driver has them.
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
        self.interrupt()?;
        let mut received = self.receive(burst);
        if received == 0 && !burst.is_full() {
            self.set_armed(true)?;
            // What arrived before that raised no interrupt.
            received = self.receive(burst);
            if received == 0 {
                self.interrupt()?.wait(timeout);
                received = self.receive(burst);
            }
            self.set_armed(false)?;
        }
        Ok(received)
    }

    fn interrupt(&self) -> Result<&Interrupt> {
        let none = || {
            Error::call(
                format_args!("wait for an rx interrupt on port {}", self.port()),
                libc::ENOTSUP,
            )
        };
        self.interrupt.as_ref().ok_or_else(none)
    }

    /// Readable when packets have come since the queue was armed, until it is drained.
    pub(crate) fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.interrupt.as_ref().map(Interrupt::descriptor)
    }

    pub(crate) fn set_armed(&mut self, armed: bool) -> Result<()> {
        self.interrupt()?.set_armed(&self.handle.device, armed)
    }

    pub(crate) fn drain(&mut self) {
        self.interrupt.iter().for_each(Interrupt::drain);
    }
}

/// One call to the driver.
///
/// # Safety
/// The queue is started and the caller's, and `places` has `room`, which the driver takes.
unsafe fn poll(
    handle: &Handle,
    repair: Option<Repair>,
    places: *mut *mut rte_mbuf,
    room: usize,
) -> u16 {
    let _pass = handle.device.gate.as_ref().map(Gate::pass_for_burst);
    // SAFETY: the caller's promise. The driver has then given up that many packets.
    unsafe {
        let count = sys::inline::rx_burst(&handle.raw, places, room as u16);
        match repair {
            Some(repair) => repair.apply(
                slice::from_raw_parts_mut(places, count.into()),
                &handle.device.drops,
            ),
            None => count,
        }
    }
}

impl fmt::Debug for RxQueue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.handle.debug("RxQueue", out)
    }
}
