//! A hash table from addresses to words, which one thread changes while others read it with no lock.
//!
//! Entries never move and are never freed, so a reader can only go wrong by reading an entry that is
//! being reused for another key. The writer counts a new generation before it reuses any, and a reader
//! that sees the generation change looks again. It never waits for the writer.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};

/// Ends a chain.
const NONE: u32 = u32::MAX;
/// Entries are reused in batches of this many, so that the generation seldom changes.
const BATCH: usize = 64;
const IPV6: u32 = 1 << 31;

/// An address, and 31 bits that say where it is valid.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Key {
    scope: u32,
    high: u64,
    low: u64,
}

impl Key {
    #[inline(always)]
    pub fn new(scope: u32, address: IpAddr) -> Self {
        let (scope, bits) = match address {
            IpAddr::V4(address) => (scope & !IPV6, address.to_bits().into()),
            IpAddr::V6(address) => (scope | IPV6, address.to_bits()),
        };
        let (high, low) = ((bits >> 64) as u64, bits as u64);
        Self { scope, high, low }
    }
}

/// Two fit in a cache line.
#[derive(Default)]
#[repr(align(32))]
struct Entry {
    scope: AtomicU32,
    next: AtomicU32,
    high: AtomicU64,
    low: AtomicU64,
    value: AtomicU64,
}

impl Entry {
    #[inline(always)]
    fn has(&self, key: Key) -> bool {
        self.low.load(Relaxed) == key.low
            && self.scope.load(Relaxed) == key.scope
            && (key.scope & IPV6 == 0 || self.high.load(Relaxed) == key.high)
    }
}

/// It has its cache lines to itself, since every look-up reads them.
#[repr(align(128))]
pub(super) struct Index {
    /// A power of two of them.
    heads: Box<[AtomicU32]>,
    entries: Box<[Entry]>,
    /// Keeps a sender from choosing addresses that collide.
    secret: [u64; 2],
    generation: AtomicU64,
}

/// The right to change an [`Index`], and the places that are not in use.
#[derive(Default)]
pub(super) struct Writer {
    /// Places from this one on were never used.
    fresh: u32,
    free: Vec<u32>,
    /// Removed in this generation, so a reader may still be there.
    retired: Vec<u32>,
}

impl Writer {
    pub fn len(&self) -> usize {
        self.fresh as usize - self.free.len() - self.retired.len()
    }
}

/// What a look-up found.
pub(super) struct Found {
    pub place: u32,
    pub value: u64,
}

/// What look-ups read of an [`Index`]. A loop can keep this copy in registers.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    heads: &'a [AtomicU32],
    entries: &'a [Entry],
    secret: [u64; 2],
    generation: &'a AtomicU64,
}

impl<'a> View<'a> {
    /// The addresses of a /24 get heads that lie side by side, so a full subnet takes few cache lines.
    #[inline(always)]
    fn head(self, key: Key) -> &'a AtomicU32 {
        let block = key.low >> 8 ^ u64::from(key.scope) << 32;
        let product = u128::from(block ^ self.secret[0]) * u128::from(key.high ^ self.secret[1]);
        let hash = ((product >> 64) as u64 ^ product as u64).wrapping_add(key.low);
        &self.heads[hash as usize & (self.heads.len() - 1)]
    }

    #[inline(always)]
    pub fn find(self, key: Key) -> Option<Found> {
        let head = self.head(key);
        loop {
            let generation = self.generation.load(Acquire);
            let mut place = head.load(Acquire);
            let found = loop {
                match self.entries.get(place as usize) {
                    Some(entry) if entry.has(key) => {
                        let value = entry.value.load(Relaxed);
                        break Some(Found { place, value });
                    }
                    Some(entry) => place = entry.next.load(Acquire),
                    None => break None,
                }
            };
            fence(Acquire);
            if self.generation.load(Relaxed) == generation {
                return found;
            }
        }
    }

    /// Starts to fetch what [`View::find`] will read.
    #[inline(always)]
    pub fn prefetch(self, key: Key) {
        let place = self.head(key).load(Relaxed) as usize;
        crate::cache::prefetch(self.entries.as_ptr().wrapping_add(place));
    }
}

impl Index {
    pub fn new(capacity: usize) -> (Self, Writer) {
        let random = RandomState::new();
        let heads = 0..(2 * capacity).next_power_of_two();
        let index = Self {
            heads: heads.map(|_| AtomicU32::new(NONE)).collect(),
            entries: (0..capacity + BATCH).map(|_| Entry::default()).collect(),
            secret: [0, 1].map(|it: u8| random.hash_one(it)),
            generation: AtomicU64::new(0),
        };
        (index, Writer::default())
    }

    #[inline(always)]
    pub fn view(&self) -> View<'_> {
        View {
            heads: &self.heads,
            entries: &self.entries,
            secret: self.secret,
            generation: &self.generation,
        }
    }

    #[inline(always)]
    pub fn find(&self, key: Key) -> Option<Found> {
        self.view().find(key)
    }

    /// Unless the caller is the writer, the place may belong to another key by now.
    #[inline]
    pub fn value(&self, place: u32) -> &AtomicU64 {
        &self.entries[place as usize].value
    }

    /// Adds a key that is absent to an index that is under its capacity, and gives its place.
    pub fn insert(&self, writer: &mut Writer, key: Key, value: u64) -> u32 {
        if writer.free.is_empty() && writer.retired.len() >= BATCH {
            std::mem::swap(&mut writer.free, &mut writer.retired);
            self.generation.fetch_add(1, Release);
        }
        // A reader that sees any of the stores below also sees the new generation.
        fence(Release);
        let place = writer.free.pop().unwrap_or_else(|| {
            writer.fresh += 1;
            writer.fresh - 1
        });
        let (entry, head) = (&self.entries[place as usize], self.view().head(key));
        entry.scope.store(key.scope, Relaxed);
        entry.high.store(key.high, Relaxed);
        entry.low.store(key.low, Relaxed);
        entry.value.store(value, Relaxed);
        entry.next.store(head.load(Relaxed), Release);
        head.store(place, Release);
        place
    }

    /// Removes the key that is at `place`. Its entry still leads a reader on to the rest of the chain.
    pub fn remove(&self, writer: &mut Writer, place: u32) {
        let entry = &self.entries[place as usize];
        let mut link = self.view().head(Key {
            scope: entry.scope.load(Relaxed),
            high: entry.high.load(Relaxed),
            low: entry.low.load(Relaxed),
        });
        while link.load(Relaxed) != place {
            link = &self.entries[link.load(Relaxed) as usize].next;
        }
        link.store(entry.next.load(Relaxed), Release);
        writer.retired.push(place);
    }
}
