//! The table that the hosts of all lcores share.

use std::fmt;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError};
use std::time::Duration;

use super::cache::{Cache, Event, Evidence, Held, NeighborState, Peer, Settings, Solicitor};
use super::word::{self, CONFIRMED, USED};
use crate::heap::within;
use crate::lcore::Tsc;
use crate::net::index::{Index, Key, View};
use crate::net::interface::InterfaceId;
use crate::net::path_mtu::PathMtus;
use crate::{Error, MacAddr, Result};

const NEVER: u64 = u64::MAX;

/// The MAC addresses of neighbours, for every interface and both IP versions.
///
/// A clone is the same table. Give it to the [`Host`](crate::net::Host) of each lcore. Look-ups take
/// no lock and never wait. Only learning, holding a packet, and timers take a lock. The table also
/// keeps the path MTUs of up to 4096 destinations.
///
/// Packets that wait for a neighbour are held here, and leave from the host that hears the answer.
/// Any host may send a repeated request. So each host must be able to send on every port.
///
/// When the table is full, a new neighbour replaces one to which nothing was ever sent. One that
/// we need can also replace the oldest unanswered request. A neighbour that is in use is never
/// replaced, so a flood or a scan cannot push it out.
///
/// ```
/// use dpdk::{MacAddr, PortId, net::NeighborTable};
/// use std::net::Ipv4Addr;
///
/// let neighbors = NeighborTable::new(100_000)?;
/// let (port, gateway) = (PortId::new(0), Ipv4Addr::new(192, 0, 2, 1));
/// neighbors.insert(port, gateway, MacAddr::new([2, 0, 0, 0, 0, 1]))?;
/// assert_eq!(neighbors.lookup(port, gateway), Some(MacAddr::new([2, 0, 0, 0, 0, 1])));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Clone)]
pub struct NeighborTable(Arc<Shared>);

struct Shared {
    index: Index,
    path_mtus: PathMtus,
    capacity: usize,
    /// The cycle at which the first timer is due.
    next_due: AtomicU64,
    cache: Mutex<Cache>,
}

/// One entry of a [`NeighborTable`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Neighbor {
    /// The link that it is on.
    pub interface: InterfaceId,
    /// Its IP address.
    pub address: IpAddr,
    /// Its MAC address, once that is known.
    pub mac: Option<MacAddr>,
    /// Its state when its timer last ran, which is every five seconds or sooner.
    pub state: NeighborState,
}

/// Settings for a [`NeighborTable`].
///
/// ```
/// use dpdk::net::NeighborTable;
/// use std::time::Duration;
///
/// let builder = NeighborTable::builder(1000).retransmit_time(Duration::from_millis(200));
/// assert_eq!(builder.build()?.capacity(), 1000);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct NeighborTableBuilder(Settings);

impl NeighborTableBuilder {
    /// Sets how long an answer is trusted, on average. The default is 30 seconds.
    pub fn reachable_time(mut self, time: Duration) -> Self {
        self.0.reachable_time = time;
        self
    }

    /// Sets the time between two requests for one neighbour. The default is one second.
    pub fn retransmit_time(mut self, time: Duration) -> Self {
        self.0.retransmit_time = time;
        self
    }

    /// Sets how many requests go unanswered before a neighbour is unreachable. The default is 3.
    pub fn solicitations(mut self, count: usize) -> Self {
        self.0.solicitations = count;
        self
    }

    /// Sets how long a stale neighbour is kept after its last use. The default is 60 seconds.
    pub fn idle_time(mut self, time: Duration) -> Self {
        self.0.idle_time = time;
        self
    }

    /// Sets how many packets may wait for one neighbour, and for all. The defaults are 64 and 512.
    /// Beyond that, the oldest are dropped. Your pools need this many spare mbufs.
    pub fn held_packets(mut self, per_neighbor: usize, in_all: usize) -> Self {
        (self.0.held_per_neighbor, self.0.held_in_all) = (per_neighbor, in_all);
        self
    }

    /// Makes the table.
    ///
    /// # Errors
    /// If the capacity is not 1 to 2²⁴, the solicitations are not 1 to 255, or a time is not between
    /// a millisecond and a day.
    pub fn build(self) -> Result<NeighborTable> {
        let (settings, capacity) = (self.0.clone(), self.0.capacity);
        within("a neighbour table's capacity", capacity, 1, 1 << 24)?;
        within("the number of solicitations", self.0.solicitations, 1, 255)?;
        for (setting, time) in [
            ("the reachable time", self.0.reachable_time),
            ("the retransmit time", self.0.retransmit_time),
            ("the idle time", self.0.idle_time),
        ] {
            if !(Duration::from_millis(1)..=Duration::from_secs(86_400)).contains(&time) {
                let limit = "the range is a millisecond to a day";
                return Err(Error::setting(setting, format_args!("{time:?}"), limit));
            }
        }
        let (index, writer) = Index::new(capacity);
        Ok(NeighborTable(Arc::new(Shared {
            index,
            path_mtus: PathMtus::new(),
            capacity,
            next_due: AtomicU64::new(NEVER),
            cache: Mutex::new(Cache::new(settings, writer)),
        })))
    }
}

impl NeighborTable {
    /// A table for `capacity` neighbours, with the timers of RFC 4861. It needs no EAL.
    ///
    /// # Errors
    /// If the capacity is not 1 to 2²⁴.
    pub fn new(capacity: usize) -> Result<Self> {
        Self::builder(capacity).build()
    }

    /// Settings for a table of `capacity` neighbours.
    pub fn builder(capacity: usize) -> NeighborTableBuilder {
        NeighborTableBuilder(Settings {
            capacity,
            reachable_time: Duration::from_secs(30),
            retransmit_time: Duration::from_secs(1),
            solicitations: 3,
            idle_time: Duration::from_secs(60),
            held_per_neighbor: 64,
            held_in_all: 512,
        })
    }

    /// How many neighbours it can hold.
    pub fn capacity(&self) -> usize {
        self.0.capacity
    }

    /// How many it holds, with those that have not answered yet.
    pub fn len(&self) -> usize {
        self.lock().len()
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The MAC address to send to. The neighbour then counts as in use.
    ///
    /// This asks nobody. If it gives `None`, pass the packet to [`Host::send`](crate::net::Host::send).
    #[inline]
    pub fn lookup(
        &self,
        interface: impl Into<InterfaceId>,
        address: impl Into<IpAddr>,
    ) -> Option<MacAddr> {
        self.reader()
            .lookup(Key::new(interface.into().bits(), address.into()))
    }

    /// Sets `macs[i]` to the [`lookup`](Self::lookup) of `neighbors[i]`. Their cache misses overlap.
    ///
    /// # Panics
    /// If `macs` is shorter than `neighbors`.
    #[inline]
    pub fn lookup_bulk<A: Copy + Into<IpAddr>>(
        &self,
        neighbors: &[(InterfaceId, A)],
        macs: &mut [Option<MacAddr>],
    ) {
        assert!(macs.len() >= neighbors.len(), "more neighbours than places");
        let key =
            |&(interface, address): &(InterfaceId, A)| Key::new(interface.bits(), address.into());
        let reader = self.reader();
        for (neighbors, macs) in neighbors.chunks(32).zip(macs.chunks_mut(32)) {
            for neighbor in neighbors {
                reader.view.prefetch(key(neighbor));
            }
            for (neighbor, mac) in neighbors.iter().zip(macs) {
                *mac = reader.lookup(key(neighbor));
            }
        }
    }

    #[inline(always)]
    pub(in crate::net) fn reader(&self) -> Reader<'_> {
        let index = &self.0.index;
        Reader {
            index,
            view: index.view(),
        }
    }

    /// Notes that a neighbour receives what we send, as a new TCP acknowledgement shows. It then needs
    /// no probe. This takes no lock.
    #[inline]
    pub fn confirm(&self, interface: impl Into<InterfaceId>, address: impl Into<IpAddr>) {
        self.reader()
            .find_and_flag(Key::new(interface.into().bits(), address.into()), CONFIRMED);
    }

    /// Sets a permanent neighbour, which is never asked, changed or aged.
    ///
    /// # Errors
    /// [`Error::TableFull`] if the table is full of neighbours that are in use.
    pub fn insert(
        &self,
        interface: impl Into<InterfaceId>,
        address: impl Into<IpAddr>,
        mac: MacAddr,
    ) -> Result<()> {
        let (interface, address, mut dropped) = (interface.into(), address.into(), Vec::new());
        let peer = Peer { interface, address };
        let fits = self.change(self.lock(), |cache, index| {
            cache.set_permanent(index, peer, mac, &mut dropped)
        });
        let (capacity, what) = (self.capacity(), "neighbours");
        fits.then_some(())
            .ok_or(Error::TableFull { capacity, what })
    }

    /// Forgets a neighbour, drops the packets that wait for it, and says whether it was there.
    pub fn remove(&self, interface: impl Into<InterfaceId>, address: impl Into<IpAddr>) -> bool {
        let key = Key::new(interface.into().bits(), address.into());
        let held = self.change(self.lock(), |cache, index| {
            Some(cache.remove(index, index.find(key)?.place))
        });
        held.is_some()
    }

    /// A copy of every entry, in no particular order. Nothing is learnt while it is made.
    pub fn entries(&self) -> Vec<Neighbor> {
        let cache = self.lock();
        let neighbors = cache.records().map(|(place, record)| Neighbor {
            interface: record.peer.interface,
            address: record.peer.address,
            mac: word::mac(self.0.index.value(place).load(Relaxed)),
            state: record.state,
        });
        neighbors.collect()
    }

    fn lock(&self) -> MutexGuard<'_, Cache> {
        self.0.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change<T>(
        &self,
        mut cache: MutexGuard<'_, Cache>,
        change: impl FnOnce(&mut Cache, &Index) -> T,
    ) -> T {
        let outcome = change(&mut cache, &self.0.index);
        let due = cache.next_due().map_or(NEVER, Tsc::cycles);
        if self.0.next_due.load(Relaxed) != due {
            self.0.next_due.store(due, Relaxed);
        }
        outcome
    }

    pub(in crate::net) fn path_mtus(&self) -> &PathMtus {
        &self.0.path_mtus
    }

    #[inline]
    pub(in crate::net) fn next_due(&self) -> Option<u64> {
        Some(self.0.next_due.load(Relaxed)).filter(|&it| it != NEVER)
    }

    pub(in crate::net) fn hold(
        &self,
        ends: (Peer, Solicitor),
        frame: Held,
        now: Tsc,
        events: &mut Vec<Event>,
    ) -> Result<(), Held> {
        self.change(self.lock(), |cache, index| {
            cache.hold(index, ends, frame, now, events)
        })
    }

    pub(in crate::net) fn learn(
        &self,
        peer: Peer,
        evidence: &Evidence,
        now: Tsc,
        events: &mut Vec<Event>,
    ) {
        // Most broadcasts teach nothing, and need no lock.
        let is_news = match self.0.index.find(peer.key()) {
            Some(found) => evidence.confirms || word::mac(found.value) != evidence.mac,
            None => evidence.asked_as.is_some(),
        };
        if is_news {
            self.change(self.lock(), |cache, index| {
                cache.learn(index, peer, evidence, now, events);
            });
        }
    }

    /// Does nothing if another lcore has the lock. The timers then stay due.
    pub(in crate::net) fn run_timers(&self, now: Tsc, events: &mut Vec<Event>) {
        let cache = match self.0.cache.try_lock() {
            Ok(cache) => cache,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return,
        };
        self.change(cache, |cache, index| cache.run_timers(index, now, events));
    }
}

impl fmt::Debug for NeighborTable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("NeighborTable");
        out.field("capacity", &self.capacity());
        out.finish_non_exhaustive()
    }
}

/// Looks up many neighbours, with the table's fields read once.
#[derive(Clone, Copy)]
pub(in crate::net) struct Reader<'a> {
    index: &'a Index,
    view: View<'a>,
}

impl Reader<'_> {
    #[inline(always)]
    pub fn lookup(self, key: Key) -> Option<MacAddr> {
        self.find_and_flag(key, USED)
    }

    /// The flag is written only when it changes, so that lcores can share the cache line.
    #[inline(always)]
    fn find_and_flag(self, key: Key, flag: u64) -> Option<MacAddr> {
        let found = self.view.find(key)?;
        if found.value & flag == 0 {
            set_flag(self.index, found.place, flag);
        }
        word::mac(found.value)
    }
}

#[cold]
fn set_flag(index: &Index, place: u32, flag: u64) {
    index.value(place).fetch_or(flag, Relaxed);
}
