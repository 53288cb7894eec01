//! The table of datagrams that are still arriving, bounded in memory and time.

mod datagram;

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::clock::Clock;
use super::verdict::DropReason;
use datagram::Datagram;
pub(super) use datagram::{Ecn, Fragment, Reassembled};

/// The most that an IP header's length field can say.
pub(super) const MAX_IP_LEN: usize = u16::MAX as usize;

/// What the fragments of one datagram have in common. IPv4's protocol is left out, as only ICMP
/// is held.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub(super) id: u32,
    pub(super) source: IpAddr,
    pub(super) destination: IpAddr,
}

/// A handle to the fragments held. Clones share one table, so a datagram may arrive on any queues.
#[derive(Clone, Default)]
pub struct Reassembly(Arc<Shared>);

#[derive(Default)]
struct Shared {
    table: Mutex<Table>,
    fragmented_replies: AtomicU32,
}

/// What reassembly holds, and how the datagrams that it no longer holds ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReassemblyStats {
    /// Datagrams that are incomplete now.
    pub datagrams_held: usize,
    /// The memory that those take, bookkeeping included.
    pub bytes_held: usize,
    /// Datagrams completed.
    pub reassembled: u64,
    /// Datagrams given up because their fragments contradicted each other or were too long.
    pub discarded: u64,
    /// Datagrams given up to stay within [`Reassembly::MEMORY_LIMIT`].
    pub evicted: u64,
    /// Datagrams given up after [`Reassembly::TIMEOUT`].
    pub timed_out: u64,
}

impl Reassembly {
    /// The most bytes held, for IPv4 and IPv6 together. Past it the oldest datagrams are evicted.
    pub const MEMORY_LIMIT: usize = 4 << 20;
    /// How long after its earliest fragment a datagram is given up.
    pub const TIMEOUT: Duration = Duration::from_secs(30);

    /// An empty table.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives up the datagrams whose time is over. Each arriving fragment does so too, so this only
    /// frees memory, and updates [`stats`](Self::stats), sooner.
    pub fn expire(&self, clock: &dyn Clock) {
        let now = clock.monotonic();
        self.table().expire(now);
    }

    /// The counters at this moment.
    pub fn stats(&self) -> ReassemblyStats {
        let table = self.table();
        ReassemblyStats {
            datagrams_held: table.entries.len(),
            ..table.stats
        }
    }

    /// Takes in a fragment, and gives back its datagram if that is now whole.
    pub(super) fn add(
        &self,
        fragment: &Fragment<'_>,
        clock: &dyn Clock,
    ) -> Result<Option<Reassembled>, DropReason> {
        let now = clock.monotonic();
        let complete = self.table().add(fragment, now)?;
        // Joined here, with the lock released.
        Ok(complete.map(Datagram::join))
    }

    /// An id for a fragmented reply, which no other queue is using.
    pub(super) fn next_datagram_id(&self) -> u32 {
        let earlier = self.0.fragmented_replies.fetch_add(1, Ordering::Relaxed);
        earlier.wrapping_add(1)
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.0.table.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Reassembly {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Reassembly").field(&self.stats()).finish()
    }
}

/// B-trees, as they give memory back when they empty, and no choice of keys makes them slow.
#[derive(Default)]
struct Table {
    entries: BTreeMap<Key, Box<Entry>>,
    oldest_first: BTreeMap<Age, Key>,
    started: u64,
    stats: ReassemblyStats,
}

/// When a datagram began, and a serial number to order those that began together.
type Age = (Duration, u64);

struct Entry {
    age: Age,
    datagram: Datagram,
}

impl Entry {
    /// Covers the entry, its share of two half-empty B-trees, and the allocator's headers.
    const OVERHEAD: usize = 640;

    fn cost(&self) -> usize {
        Self::OVERHEAD + self.datagram.heap_size()
    }
}

impl Table {
    fn add(
        &mut self,
        fragment: &Fragment<'_>,
        now: Duration,
    ) -> Result<Option<Datagram>, DropReason> {
        self.expire(now);
        let entry = self.entries.entry(fragment.key).or_insert_with(|| {
            self.started += 1;
            self.stats.bytes_held += Entry::OVERHEAD;
            let (age, datagram) = ((now, self.started), Datagram::default());
            self.oldest_first.insert(age, fragment.key);
            Box::new(Entry { age, datagram })
        });
        let cost_before = entry.cost();
        let outcome = entry.datagram.add(fragment);
        self.stats.bytes_held += entry.cost() - cost_before;
        match outcome {
            Ok(true) => {
                self.stats.reassembled += 1;
                Ok(self.remove(fragment.key))
            }
            Ok(false) => {
                self.evict();
                Ok(None)
            }
            Err(DropReason::DuplicateFragment) => Err(DropReason::DuplicateFragment),
            Err(reason) => {
                self.stats.discarded += 1;
                self.remove(fragment.key);
                Err(reason)
            }
        }
    }

    fn expire(&mut self, now: Duration) {
        while let Some((&(began, _), &key)) = self.oldest_first.first_key_value()
            && now.saturating_sub(began) >= Reassembly::TIMEOUT
        {
            self.stats.timed_out += 1;
            self.remove(key);
        }
    }

    fn evict(&mut self) {
        while self.stats.bytes_held > Reassembly::MEMORY_LIMIT
            && let Some((_, &key)) = self.oldest_first.first_key_value()
        {
            self.stats.evicted += 1;
            self.remove(key);
        }
    }

    fn remove(&mut self, key: Key) -> Option<Datagram> {
        let entry = self.entries.remove(&key)?;
        self.oldest_first.remove(&entry.age);
        self.stats.bytes_held -= entry.cost();
        Some(entry.datagram)
    }
}
