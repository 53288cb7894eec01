//! One thread's share of the ports.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, mem};

use super::counters::Counter;
use super::idle::{Idle, Sleep};
use super::interval::Interval;
use super::mail::{Mailbox, Share};
use super::port::AppPort;
use super::receiver::Receiver;
use super::sender::{Access, BURST, Sender};
use super::shared::Shared;
use crate::lcore::{Clock, Tsc};
use crate::port::OffloadRequest;
use crate::{Burst, Mbuf, Mempool, PortId, QueueId, RxQueue, SharedBurst, SharedMbuf, TxQueue};

/// What the closures of a program return. `?` converts any error into it, and so does `.into()` for
/// a string.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// A busy turn polls each queue this many times, so that its housekeeping costs almost nothing.
const ROUNDS_PER_TURN: u32 = 32;

/// The receive queues of one thread, a way to send to every port, a pool and counters.
///
/// [`App::run`](super::App::run) puts one on each lcore. It is also a plain `Send` value that works
/// on any thread, and this is its loop:
///
/// ```
/// # let eal = dpdk::Eal::builder().lcores(1).vdev(dpdk::Vdev::null()).init()?;
/// let app = dpdk::app::App::builder().start(&eal)?;
/// let mut worker = app.take_workers()?.remove(0);
/// let thread = std::thread::spawn(move || {
///     let mut burst = dpdk::Burst::<32>::new();
///     while worker.next_turn() {
///         while let Some(from) = worker.receive(&mut burst) {
///             worker.send_burst(from, &mut burst);
///         }
///     }
/// });
/// app.stop_handle().stop();
/// thread.join().expect("no panic");
/// # Ok::<(), dpdk::Error>(())
/// ```
///
/// Only [`next_turn`](Self::next_turn) ever sleeps, and with
/// [`busy_poll`](super::AppBuilder::busy_poll) it does not, which suits an async task.
pub struct Worker {
    receivers: Vec<Receiver>,
    /// The receiver that is polled next in this round.
    next: usize,
    rounds_left: u32,
    round_had_packets: bool,
    /// Whether this turn has received or sent, or was told to stay awake.
    is_busy: bool,
    /// Whether this turn has found every queue empty.
    found_empty: bool,
    lacp: LacpPolling,
    /// Whether a sender may have packets waiting.
    has_waiting: bool,
    /// By port id. The ids that the app does not have are filled in, and count drops.
    senders: Box<[Sender]>,
    /// For ids beyond those.
    no_port: Sender,
    /// By port id: the place among the app's ports, and the peer.
    places: Box<[Option<(usize, PortId)>]>,
    deadline: Option<Tsc>,
    idle: Idle,
    clock: Clock,
    pool: Mempool,
    index: usize,
    pub(super) mailbox: Arc<Mailbox>,
    /// Runs before each turn, and says whether to go on.
    #[cfg(feature = "testing")]
    between_turns: Option<Box<dyn FnMut() -> bool + Send>>,
    shared: Arc<Shared>,
}

/// Whether the worker must poll an LACP bond, because the program's loop does not receive.
#[derive(Clone, Copy, PartialEq, Eq)]
enum LacpPolling {
    NotNeeded,
    BeforeFirstTurn,
    Needed,
}

impl Worker {
    /// It has no queues until it reads its mail.
    pub(super) fn new(shared: Arc<Shared>, index: usize, pool: Mempool) -> Self {
        let (ports, counts) = (&shared.ports, &shared.counts[index]);
        let ids = ports
            .iter()
            .map(|port| usize::from(port.id().get()) + 1)
            .max();
        let mut places = vec![None; ids.unwrap_or(0)];
        for (place, port) in ports.iter().enumerate() {
            let peer = ports.get(place ^ 1).unwrap_or(port);
            places[usize::from(port.id().get())] = Some((place, peer.id()));
        }
        let sender = |place: &Option<(usize, _)>| match place {
            Some((place, _)) => Sender::new(Access::NO_QUEUE, counts.ports[*place].clone()),
            None => Sender::new(Access::NO_SUCH_PORT, counts.no_port.clone()),
        };
        let queues = ports.iter().map(|port| usize::from(port.queues())).sum();
        let clock = shared.eal.clock();
        Self {
            receivers: Vec::new(),
            next: 0,
            rounds_left: ROUNDS_PER_TURN,
            round_had_packets: false,
            is_busy: true,
            found_empty: false,
            lacp: match ports.iter().any(|port| port.info().needs_polling()) {
                true => LacpPolling::BeforeFirstTurn,
                false => LacpPolling::NotNeeded,
            },
            has_waiting: false,
            senders: places.iter().map(sender).collect(),
            no_port: sender(&None),
            places: places.into(),
            deadline: None,
            idle: Idle::new(clock, queues),
            clock,
            pool,
            index,
            mailbox: Arc::default(),
            #[cfg(feature = "testing")]
            between_turns: None,
            shared,
        }
    }

    /// Does the housekeeping between bursts, and returns `false` when the worker should stop.
    ///
    /// It sends the packets that are waiting, and hands back the queues of a port that needs a reset.
    /// If nothing was received or sent for 500 µs, it sleeps: until a packet arrives where every
    /// queue has interrupts, for at most 50 ms, and otherwise for at most 1 ms.
    #[inline]
    #[must_use = "the worker must stop when this is false"]
    pub fn next_turn(&mut self) -> bool {
        if let Some(sleep) = self.end_turn() {
            self.idle.sleep(sleep, &mut self.receivers);
        }
        self.begin_turn()
    }

    /// Like [`Worker::next_turn`], and also [reports](crate::rcu::Reader::report) that `reader` holds
    /// nothing. Writers do not wait for the reader while the worker sleeps.
    ///
    /// Needs the `rcu` feature.
    ///
    /// ```
    /// use dpdk::rcu::{Rcu, RcuCell};
    ///
    /// # let eal = dpdk::Eal::builder().vdev(dpdk::Vdev::null()).init()?;
    /// # let app = dpdk::app::App::builder().start(&eal)?;
    /// # app.stop_handle().stop();
    /// let rcu = Rcu::new(&eal)?;
    /// let longest = RcuCell::new(&rcu, 1514);
    /// app.run_workers(|worker| {
    ///     let (mut reader, mut burst) = (rcu.reader()?, dpdk::Burst::<32>::new());
    ///     while worker.next_turn_reporting(&mut reader) {
    ///         while let Some(from) = worker.receive(&mut burst) {
    ///             burst.retain(|packet| packet.len() <= *longest.get(&reader));
    ///             worker.send_burst(from, &mut burst);
    ///         }
    ///     }
    ///     Ok(())
    /// })?;
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[cfg(feature = "rcu")]
    #[inline]
    #[must_use = "the worker must stop when this is false"]
    pub fn next_turn_reporting(&mut self, reader: &mut crate::rcu::Reader) -> bool {
        match self.end_turn() {
            Some(sleep) => reader.offline(|| self.idle.sleep(sleep, &mut self.receivers)),
            None => reader.report(),
        }
        self.begin_turn()
    }

    #[inline]
    fn end_turn(&mut self) -> Option<Sleep> {
        self.flush();
        if self.lacp != LacpPolling::NotNeeded {
            self.keep_lacp_up();
        }
        let (found_empty, deadline) = (mem::take(&mut self.found_empty), self.deadline.take());
        if mem::take(&mut self.is_busy) || self.round_had_packets {
            self.idle.end(&mut self.receivers);
            None
        } else if self.shared.busy_poll || !self.is_running() {
            std::hint::spin_loop();
            None
        } else {
            self.idle.choose(&mut self.receivers, found_empty, deadline)
        }
    }

    #[cold]
    fn keep_lacp_up(&mut self) {
        match self.lacp {
            _ if self.next != 0 => self.lacp = LacpPolling::NotNeeded,
            LacpPolling::Needed => self.poll_lacp_bonds(),
            _ => self.lacp = LacpPolling::Needed,
        }
    }

    /// Frees what they have received.
    pub(super) fn poll_lacp_bonds(&mut self) {
        for Receiver { queue, port, .. } in &mut self.receivers {
            let is_lacp = |it: &AppPort| it.id() == *port && it.info().needs_polling();
            if self.shared.ports.iter().any(is_lacp) {
                queue.receive(&mut Burst::<BURST>::new());
            }
        }
    }

    #[inline]
    fn begin_turn(&mut self) -> bool {
        if self.mailbox.has_mail() {
            self.read_mail();
        }
        #[cfg(feature = "testing")]
        if self.between_turns.as_mut().is_some_and(|go_on| !go_on()) {
            self.stop();
        }
        self.is_running()
    }

    #[cfg(feature = "testing")]
    pub(crate) fn begin_test(&mut self, between_turns: Box<dyn FnMut() -> bool + Send>) {
        self.shared.set_ending(false);
        (self.between_turns, self.next) = (Some(between_turns), 0);
    }

    #[cold]
    pub(super) fn read_mail(&mut self) {
        for (place, share) in self.mailbox.take() {
            self.replace_share(place, share);
        }
    }

    fn replace_share(&mut self, place: usize, share: Share) -> Share {
        self.flush();
        self.idle.end(&mut self.receivers);
        let port = self.shared.ports[place].id();
        let counts = &self.shared.counts[self.index].ports[place];
        let old = self.receivers.extract_if(.., |it| it.port == port);
        let rx = old.map(|it| it.queue).collect();
        self.receivers
            .extend(share.rx.into_iter().map(|queue| Receiver {
                queue,
                port,
                counts: counts.clone(),
            }));
        (self.next, self.round_had_packets) = (0, false);
        let tx = mem::replace(&mut self.sender(port).queue.access, share.tx);
        Share { rx, tx }
    }

    /// Fills `burst` from the next queue that has packets, and says which port they came from.
    /// Packets that were still in `burst` are freed first.
    ///
    /// `None` ends the turn: every queue is empty, or it is time for [`Worker::next_turn`].
    #[inline(always)]
    pub fn receive<const N: usize>(&mut self, burst: &mut Burst<N>) -> Option<PortId> {
        loop {
            // Written as a loop, so that the compiler knows below that the whole burst is free.
            while !burst.is_empty() {
                burst.clear();
            }
            if self.next >= self.receivers.len() && !self.next_round() {
                return None;
            }
            let receiver = self.receivers.get_mut(self.next)?;
            self.next += 1;
            let received = receiver.queue.receive(burst);
            if received != 0 {
                receiver.counts.received.add(received as u64);
                self.round_had_packets = true;
                return Some(receiver.port);
            }
        }
    }

    /// Says whether this turn has another round.
    #[inline(always)]
    fn next_round(&mut self) -> bool {
        self.flush();
        self.next = 0;
        if !mem::take(&mut self.round_had_packets) {
            (self.found_empty, self.lacp) = (true, LacpPolling::NotNeeded);
            return false;
        }
        self.is_busy = true;
        self.rounds_left -= 1;
        if self.rounds_left == 0 {
            (self.rounds_left, self.lacp) = (ROUNDS_PER_TURN, LacpPolling::NotNeeded);
            return false;
        }
        true
    }

    /// The queue that the last burst came from, until [`Worker::receive`] returns `None`.
    pub fn last_queue(&self) -> Option<QueueId> {
        Some(self.receivers.get(self.next.checked_sub(1)?)?.queue.id())
    }

    /// Runs the worker's loop, and calls `handle` for each burst of up to 32 packets with the port
    /// that it came from. Packets that `handle` leaves in the burst are freed.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().vdev(dpdk::Vdev::null()).init()?;
    /// # let app = dpdk::app::App::builder().start(&eal)?;
    /// # app.stop_handle().stop();
    /// app.run_workers(|worker| {
    ///     let bytes = worker.counter("bytes")?;
    ///     worker.for_each_burst(|_, _, burst| {
    ///         burst.iter().for_each(|packet| bytes.add(packet.len() as u64));
    ///         Ok(())
    ///     })
    /// })?;
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Errors
    /// The first error that `handle` returns.
    #[inline]
    pub fn for_each_burst(
        &mut self,
        mut handle: impl FnMut(&mut Self, PortId, &mut Burst) -> Result,
    ) -> Result {
        self.lacp = LacpPolling::NotNeeded;
        // This is the loop over `receive`, with its place kept in registers.
        while self.next_turn() {
            for _ in 0..ROUNDS_PER_TURN {
                let (mut next, mut had_packets) = (0, false);
                while let Some(receiver) = self.receivers.get_mut(next) {
                    next += 1;
                    let mut burst = Burst::<BURST>::new();
                    let received = receiver.queue.receive(&mut burst);
                    if received != 0 {
                        receiver.counts.received.add(received as u64);
                        let from = receiver.port;
                        (self.next, self.is_busy, had_packets) = (next, true, true);
                        handle(self, from, &mut burst)?;
                    }
                }
                self.flush();
                if !had_packets {
                    self.found_empty = true;
                    break;
                }
            }
            self.next = 0;
        }
        Ok(())
    }

    #[inline(always)]
    fn sender(&mut self, port: PortId) -> &mut Sender {
        sender_of(&mut self.senders, &mut self.no_port, port)
    }

    /// The sender, with nothing waiting in it.
    #[inline(always)]
    fn flushed_sender(&mut self, port: PortId) -> &mut Sender {
        let has_waiting = self.has_waiting;
        let sender = self.sender(port);
        if has_waiting {
            rarely();
            sender.flush();
        }
        sender
    }

    /// Sends a packet to a port.
    ///
    /// It waits with others until there are 32, or until each receive queue has been polled once.
    /// If it cannot be sent then, it is dropped and [counted](super::Traffic::drops). Packets for one
    /// port leave in the order in which they were given, whichever method was used.
    #[inline(always)]
    pub fn send(&mut self, to: PortId, packet: Mbuf) {
        sender_of(&mut self.senders, &mut self.no_port, to).push(packet, &mut self.has_waiting);
    }

    /// Like [`Worker::send`], for a packet that has other owners too.
    #[inline]
    pub fn send_shared(&mut self, to: PortId, packet: SharedMbuf) {
        self.has_waiting = true;
        self.sender(to).push_shared(packet);
    }

    /// Sends a whole burst now, and says how many packets the device took. The others are dropped
    /// and [counted](super::Traffic::drops), so `burst` is empty afterwards.
    #[inline(always)]
    pub fn send_burst<const N: usize>(&mut self, to: PortId, burst: &mut Burst<N>) -> usize {
        if burst.is_empty() {
            return 0;
        }
        self.is_busy = true;
        self.flushed_sender(to).send_burst(burst)
    }

    /// Like [`Worker::send_burst`], for packets that have other owners too.
    #[inline]
    pub fn send_shared_burst<const N: usize>(
        &mut self,
        to: PortId,
        burst: &mut SharedBurst<N>,
    ) -> usize {
        self.is_busy |= !burst.is_empty();
        self.flushed_sender(to).send_shared_burst(burst)
    }

    /// Like [`Worker::send_burst`], with the device doing for each packet what `offload` asks. See
    /// [`TxQueue::send_offloaded`] and [`Feature::TxOffloads`](super::Feature::TxOffloads).
    pub fn send_burst_offloaded<const N: usize>(
        &mut self,
        to: PortId,
        burst: &mut Burst<N>,
        offload: impl FnMut(&Mbuf) -> OffloadRequest,
    ) -> usize {
        self.is_busy |= !burst.is_empty();
        let sent = (self.flushed_sender(to).queue).send(burst.len(), |queue, drops| {
            queue.send_offloaded_or_drop(burst, drops, offload)
        });
        burst.clear();
        sent
    }

    /// Sends the packets that are waiting. The worker's loop does this by itself.
    #[inline(always)]
    pub fn flush(&mut self) {
        if self.has_waiting {
            self.flush_senders();
        }
    }

    fn flush_senders(&mut self) {
        (self.has_waiting, self.is_busy) = (false, true);
        self.senders.iter_mut().for_each(Sender::flush);
        self.no_port.flush();
    }

    /// Its number among the app's workers, from 0.
    #[inline]
    pub fn index(&self) -> usize {
        self.index
    }

    /// The app's ports. The worker can send to all of them.
    #[inline]
    pub fn ports(&self) -> &[AppPort] {
        &self.shared.ports
    }

    /// One of the app's ports, for its MAC address or MTU.
    #[inline]
    pub fn port(&self, id: PortId) -> Option<&AppPort> {
        self.shared.ports.get(self.place(id)?.0)
    }

    /// The other port of a pair: the first and the second port are peers, then the third and the
    /// fourth, and so on. A port that is left over is its own peer.
    #[inline(always)]
    pub fn peer(&self, port: PortId) -> PortId {
        self.place(port).map_or(port, |(_, peer)| peer)
    }

    #[inline(always)]
    fn place(&self, port: PortId) -> Option<(usize, PortId)> {
        *self.places.get(usize::from(port.get()))?
    }

    /// The queues that it receives from. There may be none, if the devices have few.
    pub fn rx_queues(&self) -> impl Iterator<Item = (PortId, QueueId)> {
        self.receivers.iter().map(|it| (it.port, it.queue.id()))
    }

    /// Takes a pair of queues out of the worker, for code that drives them itself, such as a TCP
    /// stack. It returns `None` unless the worker has one receive queue on the port, and a transmit
    /// queue that no other worker uses.
    ///
    /// The app no longer counts their packets, and cannot recover the port while you have them. Call
    /// [`Worker::stay_awake`] when they move packets.
    pub fn take_queues(&mut self, port: PortId) -> Option<(RxQueue, TxQueue)> {
        let (place, _) = self.place(port)?;
        let mut share = self.replace_share(place, Share::NONE);
        match share.tx {
            Access::Own(tx) if share.rx.len() == 1 => Some((share.rx.pop()?, tx)),
            _ => {
                self.replace_share(place, share);
                None
            }
        }
    }

    /// A pool to make packets from, on the worker's NUMA node if the app has one there.
    #[inline]
    pub fn pool(&self) -> &Mempool {
        &self.pool
    }

    /// Makes a counter of your own. Do this once, before the loop.
    ///
    /// # Errors
    /// [`Error::Setting`](crate::Error::Setting) unless `name` is a letter followed by letters,
    /// digits and `_`.
    pub fn counter(&self, name: &str) -> crate::Result<Counter> {
        self.shared.counts[self.index].counter(name)
    }

    /// Reads the clock, which takes a few nanoseconds.
    #[inline]
    pub fn now(&self) -> Tsc {
        self.clock.now()
    }

    /// Returns `true` once in each period of `interval`. Call it in every turn: it also makes the
    /// worker wake in time.
    #[inline]
    pub fn is_due(&mut self, interval: &mut Interval) -> bool {
        let (is_due, next) = interval.advance(self.now());
        self.wake_at(next);
        is_due
    }

    /// Makes the next [`Worker::next_turn`] return by `deadline`, if it sleeps.
    #[inline]
    pub fn wake_at(&mut self, deadline: Tsc) {
        self.deadline = Some(self.deadline.map_or(deadline, |it| it.min(deadline)));
    }

    /// Makes the next [`Worker::next_turn`] return within `time` from now, if it sleeps. A loop that
    /// also polls a ring or timers calls this in every turn.
    #[inline]
    pub fn wake_within(&mut self, time: Duration) {
        self.wake_at(self.now() + time);
    }

    /// Counts this turn as busy, for work that the worker does not see, such as packets from a ring.
    #[inline]
    pub fn stay_awake(&mut self) {
        self.is_busy = true;
    }

    /// Whether the worker should go on. Unlike [`Worker::next_turn`], this does nothing else.
    #[inline]
    pub fn is_running(&self) -> bool {
        self.shared.is_running()
    }

    /// Ends the run: every worker of the app stops, as on Ctrl-C.
    pub fn stop(&self) {
        self.shared.set_ending(true);
    }
}

#[inline(always)]
fn sender_of<'a>(
    senders: &'a mut [Sender],
    no_port: &'a mut Sender,
    port: PortId,
) -> &'a mut Sender {
    senders.get_mut(usize::from(port.get())).unwrap_or_else(|| {
        rarely();
        no_port
    })
}

/// C's `unlikely`.
#[cold]
#[inline(always)]
fn rarely() {}

impl Drop for Worker {
    fn drop(&mut self) {
        self.flush();
        self.idle.end(&mut self.receivers);
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Worker")
            .field("index", &self.index)
            .field("rx_queues", &Vec::from_iter(self.rx_queues()))
            .finish_non_exhaustive()
    }
}
