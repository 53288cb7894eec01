//! Sending.

use std::sync::Arc;
use std::{fmt, slice};

use dpdk_sys as sys;

use super::bond::BondRules;
use super::callbacks::{CallbackId, Callbacks};
use super::drops::{DropCounts, DropReason};
use super::handle::{DescriptorStatus, Handle};
use super::rules::Rules;
use crate::error::SendError;
use crate::port::device::{Device, Gate};
use crate::port::driver::quirks::MOST_BURST;
use crate::port::flags::TxOffloads;
use crate::{Burst, Mbuf, Mempool, PortId, QueueId, Result, ffi};

type Callback = dyn FnMut(&mut [Mbuf]) + Send;

/// One transmit queue of a started port, which it keeps started.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 1023)?;
/// # let mut port = eal.attach(&dpdk::Vdev::null())?.configure(&dpdk::PortConfig::new(&pool))?.start()?;
/// let mut tx = port.tx_queue(dpdk::QueueId::FIRST)?;
/// let mut burst = dpdk::Burst::<32>::new();
/// burst.push(pool.alloc_from(&[0xff; 60])?)?;
/// assert_eq!(tx.send(&mut burst)?, 1);
/// assert!(burst.is_empty());
/// # Ok::<(), dpdk::Error>(())
/// ```
pub struct TxQueue {
    pub(super) rules: Rules,
    pub(super) callbacks: Callbacks<Callback>,
    /// The library sends on it too, from another thread.
    takes_turns: bool,
    pub(super) handle: Handle,
}

// SAFETY: a queue may be used from any thread, one at a time, which `&mut self` sees to.
unsafe impl Send for TxQueue {}
// SAFETY: `&self` gives only ids and settings.
unsafe impl Sync for TxQueue {}

impl TxQueue {
    /// # Safety
    /// The port is started and has this queue, and no other value stands for it.
    pub(in crate::port) unsafe fn new(device: Arc<Device>, queue: QueueId) -> Self {
        let setup = &device.setup().tx[usize::from(queue.get())];
        let (descriptors, is_deferred) = (setup.descriptors, setup.config.is_deferred);
        // SAFETY: the caller's promise.
        let raw = unsafe { sys::dpdk_rs_tx_queue(device.id.get(), queue.get()) };
        let mut queue = Self {
            rules: Rules::new(&device.info, setup),
            callbacks: Callbacks::new(),
            takes_turns: queue == QueueId::FIRST && device.info.quirks.sending.needs_empty_sends,
            handle: Handle::new(device, raw, descriptors, is_deferred),
        };
        queue.choose_path();
        queue
    }

    fn choose_path(&mut self) {
        let needs_more =
            self.takes_turns || self.rules.bond.is_some_and(BondRules::needs_own_calls);
        self.handle
            .allow_direct(self.callbacks.is_empty() && !needs_more);
    }

    /// Its port.
    pub fn port(&self) -> PortId {
        self.handle.device.id
    }

    /// Its number on the port.
    pub fn id(&self) -> QueueId {
        self.handle.id()
    }

    /// The MTU that the port was configured with.
    pub fn mtu(&self) -> u16 {
        self.handle.device.setup().mtu
    }

    /// The offloads that the port and the queue were configured with.
    pub fn offloads(&self) -> TxOffloads {
        self.rules.offloads
    }

    /// The size that its ring was given.
    pub fn descriptors(&self) -> u16 {
        self.handle.descriptors()
    }

    /// Sends packets from the front of `burst`, and says how many. Those that the device has no
    /// room for stay in the burst. A bond that spreads packets over its members may send later
    /// packets and leave earlier ones.
    ///
    /// Most programs want [`TxQueue::send_or_drop`]. If you retry instead, limit the number of
    /// tries, because a device whose link is down takes nothing.
    ///
    /// # Errors
    /// If the first packet can never be sent on this queue; [`Burst::pop_front`] removes it. Such
    /// a packet further back ends this call early, and is the next call's error.
    #[doc(alias = "rte_eth_tx_burst")]
    #[inline(always)]
    pub fn send<const N: usize>(&mut self, burst: &mut Burst<N>) -> Result<usize, SendError> {
        match self.send_directly(burst) {
            Some(sent) => Ok(sent),
            None => self.send_slowly(burst),
        }
    }

    /// Sends every packet of `burst` that can be sent now, and says how many. The burst is empty
    /// afterwards.
    ///
    /// A packet that the queue refuses, or that the device has no room for, is freed and counted in
    /// `drops`. The packets behind it are still sent. The call never waits, and callbacks see each
    /// packet once.
    ///
    /// ```
    /// use dpdk::port::{DropCounts, DropReason, SendError};
    ///
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 1023)?;
    /// # let mut port = eal.attach(&dpdk::Vdev::null())?.configure(&dpdk::PortConfig::new(&pool))?.start()?;
    /// # let (mut tx, mut burst) = (port.tx_queue(dpdk::QueueId::FIRST)?, dpdk::Burst::<8>::new());
    /// let mut drops = DropCounts::new();
    /// burst.push(pool.alloc_from(&[0; 3000])?)?;
    /// burst.push(pool.alloc_from(&[0; 60])?)?;
    /// assert_eq!(tx.send_or_drop(&mut burst, &mut drops), 1);
    /// assert_eq!(drops.by_reason(), [(DropReason::Refused(SendError::Chained), 1)]);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[inline(always)]
    pub fn send_or_drop<const N: usize>(
        &mut self,
        burst: &mut Burst<N>,
        drops: &mut DropCounts,
    ) -> usize {
        match self.send_directly(burst) {
            Some(sent) if burst.is_empty() => sent,
            sent => sent.unwrap_or(0) + self.send_rest_or_drop(burst, drops),
        }
    }

    /// The fast path: one call of the driver, if neither the packets nor the queue need more.
    #[inline(always)]
    fn send_directly<const N: usize>(&mut self, burst: &mut Burst<N>) -> Option<usize> {
        if burst.is_empty() {
            return Some(0);
        }
        if burst.len() > MOST_BURST || !self.rules.are_all_usual(burst) {
            return None;
        }
        // SAFETY: our clone of the device keeps the port started, the queue is ours alone, and the
        // packets suit it. The driver takes over as many as it returns, and may write to them,
        // since an `Mbuf` has one owner. Their pools stay until they are home.
        unsafe { sys::inline::driver_call(&self.handle.direct).map(|driver| burst.give_up(driver)) }
    }

    #[cold]
    fn send_slowly<const N: usize>(&mut self, burst: &mut Burst<N>) -> Result<usize, SendError> {
        self.run_callbacks(burst);
        self.send_checking_each(burst)
    }

    #[cold]
    fn send_rest_or_drop<const N: usize>(
        &mut self,
        burst: &mut Burst<N>,
        drops: &mut DropCounts,
    ) -> usize {
        self.run_callbacks(burst);
        send_or_drop_with(burst, drops, |burst| self.send_checking_each(burst))
    }

    /// Sends the packets up to the first that is refused. It runs no callback.
    fn send_checking_each<const N: usize>(
        &mut self,
        burst: &mut Burst<N>,
    ) -> Result<usize, SendError> {
        let sendable = match self.rules.are_all_usual(burst) {
            true => burst.len(),
            false => count_passing(burst, |_, packet| self.rules.admit(packet, false))?,
        };
        // SAFETY: that many packets suit the queue, and ask for no offload.
        Ok(unsafe { self.transmit(burst, sendable) })
    }

    pub(super) fn has_callbacks(&self) -> bool {
        !self.callbacks.is_empty()
    }

    pub(super) fn run_callbacks(&mut self, packets: &mut [Mbuf]) {
        if !packets.is_empty() {
            self.callbacks.each().for_each(|callback| callback(packets));
        }
    }

    /// # Safety
    /// The first `count` packets of `burst` suit the queue's rules and offloads.
    pub(super) unsafe fn transmit<const N: usize>(
        &mut self,
        burst: &mut Burst<N>,
        count: usize,
    ) -> usize {
        let Handle {
            raw,
            device,
            is_started,
            ..
        } = &self.handle;
        let bond = self.rules.bond;
        let _turn = self.takes_turns.then(|| ffi::lock(&device.first_sender));
        let _pass = device.gate.as_ref().map(Gate::pass_for_burst);
        // SAFETY: as in `send_directly`. No call has no packet, or goes to a stopped queue.
        unsafe {
            burst.give_up(|packets, _| {
                let mut sent = 0;
                while sent < count && *is_started {
                    let (rest, most) = (packets.add(sent), MOST_BURST.min(count - sent));
                    let (offered, taken) = match bond {
                        Some(bond) => bond.offer(raw, slice::from_raw_parts_mut(rest.cast(), most)),
                        None => (most, sys::inline::tx_burst(raw, rest, most as u16).into()),
                    };
                    sent += taken;
                    if taken < offered {
                        break;
                    }
                }
                sent as u16
            })
        }
    }

    /// Whether nothing on the way out writes to a packet, or takes it to have one owner.
    pub(super) fn takes_shared(&self) -> bool {
        let quirks = &self.handle.device.info.quirks.sending;
        quirks.takes_shared && !self.rules.minds_pools() && self.callbacks.is_empty()
    }

    pub(super) fn pool(&self) -> &Mempool {
        &self.rules.pool
    }

    /// Shows `callback` the packets of each send before they are checked, in the order that callbacks
    /// were added. Those that are not sent are shown again with the next try.
    #[doc(alias = "rte_eth_add_tx_callback")]
    pub fn add_callback(
        &mut self,
        callback: impl FnMut(&mut [Mbuf]) + Send + 'static,
    ) -> CallbackId {
        let id = self.callbacks.add(Box::new(callback));
        self.choose_path();
        id
    }

    /// Removes a callback, and says whether the queue had it.
    #[doc(alias = "rte_eth_remove_tx_callback")]
    pub fn remove_callback(&mut self, id: CallbackId) -> bool {
        let had_it = self.callbacks.remove(id);
        self.choose_path();
        had_it
    }

    /// Whether it is neither stopped nor deferred. If it is, it takes no packet.
    pub fn is_started(&self) -> bool {
        self.handle.is_started
    }

    /// Starts a queue that was stopped or deferred.
    ///
    /// # Errors
    /// If the driver cannot.
    #[doc(alias = "rte_eth_dev_tx_queue_start")]
    pub fn start(&mut self) -> Result<()> {
        self.handle
            .switch(true, "start tx", sys::rte_eth_dev_tx_queue_start)?;
        self.choose_path();
        Ok(())
    }

    /// Stops this queue alone.
    ///
    /// # Errors
    /// If the driver cannot.
    #[doc(alias = "rte_eth_dev_tx_queue_stop")]
    pub fn stop(&mut self) -> Result<()> {
        self.handle
            .switch(false, "stop tx", sys::rte_eth_dev_tx_queue_stop)?;
        self.choose_path();
        Ok(())
    }

    /// Frees now the mbufs that the device has sent, and says how many packets that was.
    ///
    /// # Errors
    /// If the driver cannot, or the queue is stopped.
    #[doc(alias = "rte_eth_tx_done_cleanup")]
    pub fn free_sent(&mut self) -> Result<usize> {
        // SAFETY: the queue is ours and started. A count of 0 stands for all.
        let freed = self
            .handle
            .call_on_ring("free the sent mbufs of tx", |port, queue| unsafe {
                sys::rte_eth_tx_done_cleanup(port, queue, 0)
            });
        freed.map(|count| count as usize)
    }

    /// The state of the descriptor that is `offset` after the next to be used.
    ///
    /// # Errors
    /// If that is beyond the ring, the queue is stopped, or the driver cannot say.
    #[doc(alias = "rte_eth_tx_descriptor_status")]
    pub fn descriptor_status(&mut self, offset: u16) -> Result<DescriptorStatus> {
        self.handle
            .descriptor_status(offset, sys::dpdk_rs_tx_descriptor_status)
    }
}

/// The send policy: calls `send` until `burst` is empty, and returns how many packets it took.
pub(super) fn send_or_drop_with<const N: usize>(
    burst: &mut Burst<N>,
    drops: &mut DropCounts,
    mut send: impl FnMut(&mut Burst<N>) -> Result<usize, SendError>,
) -> usize {
    let mut total = 0;
    while !burst.is_empty() {
        let reason = match send(burst) {
            Ok(0) => DropReason::NotTaken,
            Ok(sent) => {
                total += sent;
                continue;
            }
            Err(error) => DropReason::Refused(error),
        };
        // Only the first is dropped: a driver gives the same answer for a packet that it will
        // never take as for a full ring.
        burst.pop_front();
        drops.add(reason, 1);
    }
    total
}

/// How many packets from the front pass `check`, or its error if the very first does not.
#[inline(never)]
pub(super) fn count_passing(
    packets: &mut [Mbuf],
    mut check: impl FnMut(usize, &mut Mbuf) -> Result<(), SendError>,
) -> Result<usize, SendError> {
    for (index, packet) in packets.iter_mut().enumerate() {
        if let Err(error) = check(index, packet) {
            return if index == 0 { Err(error) } else { Ok(index) };
        }
    }
    Ok(packets.len())
}

impl fmt::Debug for TxQueue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.handle.debug("TxQueue", out)
    }
}
