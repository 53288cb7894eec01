//! Sending packets one at a time, in bursts.

use std::collections::VecDeque;
use std::mem::{self, ManuallyDrop};
use std::{iter, panic, ptr, slice, thread};

use super::callbacks::{Callbacks, Outcome, Progress};
use super::drops::{DropCounts, DropReason};
use super::offload::OffloadRequest;
use super::tx::{TxQueue, send_or_drop_with};
use crate::error::SendError;
use crate::port::driver::quirks::Unsent;
use crate::{Burst, Mbuf, SharedBurst, SharedMbuf, ffi};

/// Gathers packets for a queue, and sends them `N` at a time, in the order that they were pushed.
/// What the queue does not take is dropped and counted, as by [`TxQueue::send_or_drop`].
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
///
/// # Callbacks
///
/// The queue's [callbacks](TxQueue::add_callback) see each packet once, during the flush. If any
/// waiting packet asks for an offload, they see the packets one at a time. A packet that a callback
/// puts in the place of another gets that one's offload.
///
/// If a callback panics, the flush panics too, and the packets stay here. The next flush shows them,
/// one at a time, to that callback and the later ones. A packet that causes a further panic is
/// dropped as [`DropReason::CallbackPanicked`].
#[doc(alias = "rte_eth_dev_tx_buffer")]
#[derive(Debug)]
pub struct BufferedSender<const N: usize = 32> {
    buffer: Buffer<N>,
    queue: TxQueue,
}

/// The packets in `shared` are older than those in `held`, and those are older than `unique`.
#[derive(Debug, Default)]
struct Buffer<const N: usize> {
    shared: SharedBurst<N>,
    /// On their way through the queue's callbacks.
    held: VecDeque<(Mbuf, OffloadRequest, Progress)>,
    /// It is full only during a flush.
    unique: Burst<N>,
    /// By position in `unique`, up to the last packet that has one.
    requests: Vec<OffloadRequest>,
    sent: u64,
    drops: DropCounts,
}

impl<const N: usize> BufferedSender<N> {
    /// An empty buffer in front of `queue`.
    pub fn new(queue: TxQueue) -> Self {
        let buffer = Buffer::default();
        Self { buffer, queue }
    }

    /// Adds a packet, and flushes if that fills the buffer.
    #[doc(alias = "rte_eth_tx_buffer")]
    #[inline]
    pub fn push(&mut self, packet: Mbuf) {
        let _has_a_place = self.buffer.unique.push(packet);
        if self.buffer.unique.is_full() {
            self.flush();
        }
    }

    /// Like [`BufferedSender::push`], with the device doing for this packet what `offload` asks.
    pub fn push_offloaded(&mut self, packet: Mbuf, offload: OffloadRequest) {
        self.buffer.request_for_next(offload);
        self.push(packet);
    }

    /// Like [`BufferedSender::push`], for a shared packet, which is sent as
    /// [`TxQueue::send_shared`] describes. To keep the order, it first flushes any packets that are
    /// not shared.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 1023)?;
    /// # let mut port = eal.attach(&dpdk::Vdev::null())?.configure(&dpdk::PortConfig::new(&pool))?.start()?;
    /// let mut sender = dpdk::port::BufferedSender::<32>::new(port.tx_queue(dpdk::QueueId::FIRST)?);
    /// for clone in pool.alloc_from(&[7; 60])?.fan_out(3) {
    ///     sender.push_shared(clone);
    /// }
    /// assert_eq!(sender.flush(), 3);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[inline]
    pub fn push_shared(&mut self, packet: SharedMbuf) {
        if self.queue.has_callbacks() {
            // They may write to it.
            return match packet.deep_copy(self.queue.pool()) {
                Ok(copy) => self.push(copy),
                Err(_) => (self.buffer.drops).add(DropReason::Refused(SendError::NoMbufForCopy), 1),
            };
        }
        if !self.buffer.unique.is_empty() {
            self.flush();
        }
        let _has_a_place = self.buffer.shared.push(packet);
        if self.buffer.shared.is_full() {
            self.flush();
        }
    }

    /// Sends what is waiting, and says how many the queue took.
    #[doc(alias = "rte_eth_tx_buffer_flush")]
    #[inline]
    pub fn flush(&mut self) -> usize {
        let Self { buffer, queue } = self;
        let before = buffer.sent;
        if buffer.shared.is_empty() && buffer.requests.is_empty() && !queue.has_callbacks() {
            buffer.sent += queue.send_or_drop(&mut buffer.unique, &mut buffer.drops) as u64;
        } else {
            buffer.flush_in_steps(queue);
        }
        (buffer.sent - before) as usize
    }

    /// How many packets are waiting.
    pub fn waiting(&self) -> usize {
        self.buffer.shared.len() + self.buffer.held.len() + self.buffer.unique.len()
    }

    /// How many the queue has taken.
    pub fn sent(&self) -> u64 {
        self.buffer.sent
    }

    /// How many were dropped.
    pub fn dropped(&self) -> u64 {
        self.buffer.drops.total()
    }

    /// How many were dropped, for each reason that has occurred.
    pub fn drops(&self) -> &[(DropReason, u64)] {
        self.buffer.drops.by_reason()
    }

    /// The queue.
    pub fn queue(&self) -> &TxQueue {
        &self.queue
    }

    /// Flushes, and then lends the queue. So nothing that you send on it overtakes a waiting packet.
    pub fn queue_mut(&mut self) -> &mut TxQueue {
        self.flush();
        &mut self.queue
    }

    /// Flushes, and gives the queue back.
    pub fn into_inner(mut self) -> TxQueue {
        self.flush();
        let this = ManuallyDrop::new(self);
        // SAFETY: each field is read once, and `this` is never dropped.
        let (_buffer, queue) = unsafe { (ptr::read(&this.buffer), ptr::read(&this.queue)) };
        queue
    }
}

impl<const N: usize> Buffer<N> {
    fn request_for_next(&mut self, request: OffloadRequest) {
        if request != OffloadRequest::new() {
            (self.requests).resize(self.unique.len(), OffloadRequest::new());
            self.requests.push(request);
        }
    }

    #[inline(never)]
    fn flush_in_steps(&mut self, queue: &mut TxQueue) {
        self.sent += queue.send_shared_or_drop(&mut self.shared, &mut self.drops) as u64;
        if !queue.has_callbacks() {
            return self.send(queue);
        }
        if !self.held.is_empty() || !self.requests.is_empty() {
            self.hold(Progress::default());
            return self.flush_held(queue);
        }
        if self.unique.is_empty() {
            return;
        }
        let mut progress = Progress::default();
        let outcome = (queue.callbacks).run(&mut progress, |callback| callback(&mut self.unique));
        if let Outcome::Panicked(payload) = outcome {
            self.hold(progress);
            panic::resume_unwind(payload);
        }
        self.send(queue);
    }

    fn hold(&mut self, progress: Progress) {
        let requests = (self.requests.drain(..)).chain(iter::repeat(OffloadRequest::new()));
        let packets = self.unique.drain().zip(requests);
        (self.held).extend(packets.map(|(packet, request)| (packet, request, progress)));
    }

    /// A callback that sees one packet cannot part it from its request.
    fn flush_held(&mut self, queue: &mut TxQueue) {
        while let Some((mut packet, request, mut progress)) = self.held.pop_front() {
            let alone = slice::from_mut(&mut packet);
            match (queue.callbacks).run(&mut progress, |callback| callback(alone)) {
                Outcome::Passed => {
                    self.request_for_next(request);
                    let _has_a_place = self.unique.push(packet);
                    if self.unique.is_full() {
                        self.send(queue);
                    }
                }
                Outcome::Panicked(payload) => {
                    self.held.push_front((packet, request, progress));
                    // So that the next flush gets past all of these, and they cannot pile up.
                    (self.held.iter_mut()).for_each(|(.., progress)| progress.note_panic());
                    self.send(queue);
                    panic::resume_unwind(payload);
                }
                Outcome::PanickedAgain => self.drops.add(DropReason::CallbackPanicked, 1),
            }
        }
        self.send(queue);
    }

    /// Empties `unique`, whose packets have passed the callbacks.
    fn send(&mut self, queue: &mut TxQueue) {
        let callbacks = mem::replace(&mut queue.callbacks, Callbacks::new());
        let (drops, requests) = (&mut self.drops, &mut self.requests);
        let sent = if requests.is_empty() {
            queue.send_or_drop(&mut self.unique, drops)
        } else {
            requests.resize(self.unique.len(), OffloadRequest::new());
            // Where a driver reorders the packets that it leaves, a position says nothing about a
            // packet. So it is given only packets with equal requests at a time.
            let keeps_order = queue.handle.device.info.quirks.sending.unsent == Unsent::Kept;
            let mut packets = self.unique.drain();
            let send_run = |requests: &[OffloadRequest]| {
                let mut run = Burst::<N>::new();
                for packet in packets.by_ref().take(requests.len()) {
                    let _has_a_place = run.push(packet);
                }
                send_offloaded_or_drop(queue, &mut run, requests, drops)
            };
            let runs = requests.chunk_by(|one, next| keeps_order || one == next);
            runs.map(send_run).sum()
        };
        requests.clear();
        self.sent += sent as u64;
        queue.callbacks = callbacks;
    }
}

/// `requests` has one for each packet.
fn send_offloaded_or_drop<const N: usize>(
    queue: &mut TxQueue,
    burst: &mut Burst<N>,
    requests: &[OffloadRequest],
    drops: &mut DropCounts,
) -> usize {
    send_or_drop_with(burst, drops, |burst| {
        let mut left = requests[requests.len() - burst.len()..].iter().copied();
        queue.send_offloaded(burst, |_| left.next().unwrap_or_default())
    })
}

impl<const N: usize> Drop for BufferedSender<N> {
    fn drop(&mut self) {
        // A callback's panic would end the process if it came during another.
        if thread::panicking() {
            ffi::swallow_panic(|| _ = self.flush());
        }
        // After a panic in the flush above, this one cannot panic.
        self.flush();
    }
}
