//! A hash table that changes while lcores read it.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard};
use std::{fmt, iter};

use super::index::{Index, Readers, vec_with_room};
use super::key::Key;
use crate::rcu::{Backlog, Rcu, Reader, Reclaiming};
use crate::{Error, Refused, Result, SocketId, ffi};

const LEAST_SPARE_BY_DEFAULT: usize = 1024;
/// More than a change adds to the backlog, and few enough that none takes long.
const RECLAIMED_PER_CHANGE: usize = 2;

/// A map of fixed capacity whose look-ups take no lock, and go on while it changes.
///
/// Any thread can change it through `&self`; writers take turns. A value is never written once it
/// is in, so for counters store atomics. One that is replaced or removed is dropped by a later
/// change or [`reclaim`](SharedHashTable::reclaim), once every [`Reader`] has reported.
///
/// ```
/// use dpdk::hash::SharedHashTable;
/// use dpdk::rcu::Rcu;
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let rcu = Rcu::new(&eal)?;
/// let services = SharedHashTable::new(&rcu, 1024)?;
/// let mut reader = rcu.reader()?;
/// services.insert(80_u16, String::from("web"))?;
///
/// let name = services.get(&reader, &80).unwrap();
/// std::thread::scope(|scope| drop(scope.spawn(|| services.remove(&80))));
/// assert_eq!(name, "web");
///
/// reader.report();
/// assert_eq!(services.get(&reader, &80), None);
/// # Ok::<(), dpdk::Error>(())
/// ```
///
/// Needs the `rcu` feature.
#[doc(alias = "RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF")]
pub struct SharedHashTable<K: Key, V> {
    /// Each key's data is the address of its entry, in `slots`.
    index: Index<K::Bytes>,
    slots: Vec<Slot<K, V>>,
    /// By position: the entry of the key that has it, or null.
    entries: Box<[AtomicPtr<(K, V)>]>,
    capacity: usize,
    rcu: Rcu,
    changing: Changing<K, V>,
}

type Slot<K, V> = MaybeUninit<UnsafeCell<(K, V)>>;
type Entry<K, V> = NonNull<(K, V)>;

/// Apart from the cache lines that look-ups read.
#[repr(align(128))]
struct Changing<K, V> {
    len: AtomicUsize,
    writer: Mutex<Writer<K, V>>,
}

struct Writer<K, V> {
    /// The slots from here on were never used.
    fresh: usize,
    free: Vec<Entry<K, V>>,
    /// Each with its key's position, unless a newer entry has that.
    retired: Backlog<(Entry<K, V>, Option<usize>)>,
    /// The entries that `retain` is showing to its closure. They are not reclaimed meanwhile.
    lent: Vec<Entry<K, V>>,
}

/// Keeps an entry in [`Writer::lent`].
struct Loan<'a, K, V> {
    writer: &'a Mutex<Writer<K, V>>,
    entry: Entry<K, V>,
}

impl<K, V> Drop for Loan<'_, K, V> {
    fn drop(&mut self) {
        let lent = &mut ffi::lock(self.writer).lent;
        if let Some(index) = lent.iter().position(|&it| it == self.entry) {
            lent.swap_remove(index);
        }
    }
}

// SAFETY: its pointers lead to entries that it owns.
unsafe impl<K: Key + Send, V: Send> Send for SharedHashTable<K, V> {}
// SAFETY: through `&self`, entries are read by many threads and dropped by any. A slot is written
// only under the lock, and while no reader can reach it.
unsafe impl<K: Key + Send + Sync, V: Send + Sync> Sync for SharedHashTable<K, V> {}

/// Settings for a [`SharedHashTable`]. From [`SharedHashTable::builder`].
#[must_use]
pub struct SharedHashTableBuilder<K, V> {
    capacity: usize,
    spare: usize,
    socket: Option<SocketId>,
    table: PhantomData<fn() -> (K, V)>,
}

impl<K: Key, V> SharedHashTableBuilder<K, V> {
    /// Sets how many old entries can wait for readers while the table is full. The default is as
    /// many as its capacity, and at least 1024.
    pub fn spare(mut self, entries: usize) -> Self {
        self.spare = entries;
        self
    }

    /// Puts DPDK's part on this NUMA node, or with `None`, the default, on any.
    pub fn socket(mut self, socket: impl Into<Option<SocketId>>) -> Self {
        self.socket = socket.into();
        self
    }

    /// Makes the table, for the readers of `rcu`.
    ///
    /// # Errors
    /// As [`HashTableBuilder::build`](super::HashTableBuilder::build), and if there is no spare.
    pub fn build(self, rcu: &Rcu) -> Result<SharedHashTable<K, V>> {
        let readers = Readers::Concurrent { spare: self.spare };
        let index = Index::new(rcu.eal(), self.capacity, self.socket, readers)?;
        let mut slots = vec_with_room(self.capacity + self.spare)?;
        slots.resize_with(self.capacity + self.spare, MaybeUninit::uninit);
        let mut entries = vec_with_room(index.positions())?;
        entries.resize_with(index.positions(), AtomicPtr::default);
        let writer = Mutex::new(Writer {
            fresh: 0,
            free: Vec::new(),
            retired: Backlog::new(rcu),
            lent: Vec::new(),
        });
        let len = AtomicUsize::new(0);
        Ok(SharedHashTable {
            index,
            slots,
            entries: entries.into(),
            capacity: self.capacity,
            rcu: rcu.clone(),
            changing: Changing { len, writer },
        })
    }
}

impl<K, V> fmt::Debug for SharedHashTableBuilder<K, V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("SharedHashTableBuilder");
        out.field("capacity", &self.capacity);
        out.field("spare", &self.spare).finish_non_exhaustive()
    }
}

impl<K: Key, V> SharedHashTable<K, V> {
    /// A table for exactly `capacity` entries, and the readers of `rcu`.
    ///
    /// # Errors
    /// As [`SharedHashTableBuilder::build`].
    pub fn new(rcu: &Rcu, capacity: usize) -> Result<Self> {
        Self::builder(capacity).build(rcu)
    }

    /// Settings for a table of exactly `capacity` entries.
    pub fn builder(capacity: usize) -> SharedHashTableBuilder<K, V> {
        SharedHashTableBuilder {
            capacity,
            spare: capacity.max(LEAST_SPARE_BY_DEFAULT),
            socket: None,
            table: PhantomData,
        }
    }

    /// How many entries it can hold.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// How many it holds.
    pub fn len(&self) -> usize {
        self.changing.len.load(Ordering::Relaxed)
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The key's value.
    ///
    /// # Panics
    /// If the reader is from another [`Rcu`], here and wherever else one is taken.
    #[doc(alias = "rte_hash_lookup_data")]
    #[inline]
    pub fn get<'a>(&'a self, reader: &'a Reader, key: &K) -> Option<&'a V> {
        self.rcu.admit(reader);
        let entry = self.index.find_data(&key.to_bytes())?;
        // SAFETY: an entry stays until the reader reports, which ends this borrow.
        Some(unsafe { &(*entry.cast::<(K, V)>()).1 })
    }

    /// Sets `values[i]` to the value of `keys[i]`, for any number of keys.
    ///
    /// # Panics
    /// If `values` is shorter than `keys`.
    #[doc(alias = "rte_hash_lookup_bulk_data")]
    #[inline]
    pub fn get_bulk<'a>(&'a self, reader: &'a Reader, keys: &[K], values: &mut [Option<&'a V>]) {
        self.rcu.admit(reader);
        assert!(values.len() >= keys.len(), "more keys than places");
        // SAFETY: the index is one of `keys`, and entries stay as for `get`.
        self.index.find_each_data(keys, |index, entry| unsafe {
            let entry = entry.cast::<(K, V)>().as_ref();
            *values.get_unchecked_mut(index) = entry.map(|(_, value)| value);
        });
    }

    /// The entries, in no set order. Those that change meanwhile may be missed, or seen twice. It
    /// takes time in proportion to the capacity.
    #[doc(alias = "rte_hash_iterate")]
    pub fn iter<'a>(&'a self, reader: &'a Reader) -> impl Iterator<Item = (&'a K, &'a V)> {
        self.rcu.admit(reader);
        // SAFETY: entries stay as for `get`.
        let read = |it: &AtomicPtr<(K, V)>| unsafe { it.load(Ordering::Acquire).as_ref() };
        let entries = self.entries.iter().filter_map(read);
        entries.map(|(key, value)| (key, value))
    }

    /// Sets the key's value, and says whether it had one. A reader finds the old or the new.
    ///
    /// # Errors
    /// [`Error::TableFull`], with the key and the value, if it is full or its
    /// [spare](SharedHashTableBuilder::spare) entries all wait for a reader.
    #[doc(alias = "rte_hash_add_key_data")]
    pub fn insert(&self, key: K, value: V) -> Result<bool, Refused<(K, V)>> {
        let bytes = key.to_bytes();
        let mut writer = self.lock_to_change();
        let had_one = self.index.find(&bytes).is_some();
        self.put(&mut writer, &bytes, (key, value), had_one)?;
        Ok(had_one)
    }

    /// The key's value, which is first set to what `make` returns if there is none. Of threads that
    /// race to do so, all get the same value, though more than one may have made one.
    ///
    /// # Errors
    /// As [`SharedHashTable::insert`].
    pub fn get_or_insert_with<'a>(
        &'a self,
        reader: &'a Reader,
        key: K,
        make: impl FnOnce() -> V,
    ) -> Result<&'a V, Refused<(K, V)>> {
        if let Some(value) = self.get(reader, &key) {
            return Ok(value);
        }
        let (bytes, new) = (key.to_bytes(), (key, make()));
        let mut writer = self.lock_to_change();
        let entry = match self.index.find_data(&bytes) {
            Some(entry) => entry.cast(),
            None => self.put(&mut writer, &bytes, new, false)?.as_ptr(),
        };
        // SAFETY: `get` admitted the reader, and entries stay as they do there.
        Ok(unsafe { &(*entry).1 })
    }

    /// Takes the key out, and says whether it was in.
    #[doc(alias = "rte_hash_del_key")]
    pub fn remove(&self, key: &K) -> bool {
        let bytes = key.to_bytes();
        self.take(&mut self.lock_to_change(), &bytes)
    }

    /// Takes out the entries for which `keep` is false. It takes time in proportion to the capacity.
    ///
    /// No lock is held while `keep` runs, so it may change the table, and so may other threads. If
    /// an entry gets a new value while `keep` looks at the old one, the new value stays.
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        for (position, current) in self.entries.iter().enumerate() {
            let Some(loan) = self.lend(current) else {
                continue;
            };
            // SAFETY: an entry is not reclaimed while it is lent.
            let (key, value) = unsafe { loan.entry.as_ref() };
            if keep(key, value) {
                continue;
            }
            let mut writer = self.lock_to_change();
            if current.load(Ordering::Relaxed) == loan.entry.as_ptr()
                && let Some(bytes) = self.index.key_at(position)
            {
                self.take(&mut writer, &bytes);
            }
        }
    }

    fn lend(&self, current: &AtomicPtr<(K, V)>) -> Option<Loan<'_, K, V>> {
        NonNull::new(current.load(Ordering::Relaxed))?;
        let writer = &self.changing.writer;
        // An entry is retired only under this lock.
        let lent = &mut ffi::lock(writer).lent;
        let entry = NonNull::new(current.load(Ordering::Acquire))?;
        lent.push(entry);
        Some(Loan { writer, entry })
    }

    /// Takes out every entry.
    pub fn clear(&self) {
        self.retain(|_, _| false);
    }

    /// Drops the old entries that no reader can have, and says how many are left.
    #[doc(alias = "rte_hash_free_key_with_position")]
    pub fn reclaim(&self) -> usize {
        self.lock_after_reclaiming(usize::MAX).retired.len()
    }

    /// The C object, valid while the table is, and for look-ups by its readers only. Its keys are
    /// the [`Key::Bytes`], and their data the addresses of `(K, V)`s.
    pub fn as_ptr(&self) -> *mut dpdk_sys::rte_hash {
        self.index.as_ptr()
    }

    fn lock_to_change(&self) -> MutexGuard<'_, Writer<K, V>> {
        self.lock_after_reclaiming(RECLAIMED_PER_CHANGE)
    }

    fn lock_after_reclaiming(&self, most: usize) -> MutexGuard<'_, Writer<K, V>> {
        let mut writer = ffi::lock(&self.changing.writer);
        // Entries that the destructors retire wait for a later call, so that this one ends.
        let most = most.min(writer.retired.len());
        let Some(_reclaiming) = (most > 0).then(|| Reclaiming::begin(self)).flatten() else {
            return writer;
        };
        for _ in 0..most {
            let Some((entry, position)) = writer.retired.pop_unused() else {
                break;
            };
            if writer.lent.contains(&entry) {
                writer.retired.push((entry, position));
                continue;
            }
            // SAFETY: we hold the lock, no reader has the entry or the position, and each was
            // retired once.
            let old = unsafe {
                position.inspect(|&position| self.index.free_position(position));
                entry.read()
            };
            writer.free.push(entry);
            // Its destructor may use the table.
            drop(writer);
            drop(old);
            writer = ffi::lock(&self.changing.writer);
        }
        writer
    }

    fn put(
        &self,
        writer: &mut Writer<K, V>,
        bytes: &K::Bytes,
        new: (K, V),
        replaces: bool,
    ) -> Result<Entry<K, V>, Refused<(K, V)>> {
        let refuse = |new, capacity, what| Refused::new(new, Error::TableFull { capacity, what });
        let stalled = |new| {
            let what = "spare entries, and old ones fill them until every reader has reported";
            refuse(new, self.slots.len() - self.capacity, what)
        };
        if !replaces && self.len() == self.capacity {
            return Err(refuse(new, self.capacity, "entries"));
        }
        let Some(entry) = writer.free.pop().or_else(|| self.fresh_slot(writer)) else {
            return Err(stalled(new));
        };
        // SAFETY: the slot is empty and out of readers' reach, and we hold the lock.
        let position = unsafe {
            entry.write(new);
            self.index.set_data(bytes, entry.as_ptr().cast())
        };
        let Some(position) = position else {
            writer.free.push(entry);
            // SAFETY: it was just written, and DPDK has shown it to nobody.
            return Err(stalled(unsafe { entry.read() }));
        };
        match NonNull::new(self.entries[position].swap(entry.as_ptr(), Ordering::AcqRel)) {
            Some(old) => writer.retired.push((old, None)),
            None => self.changing.len.store(self.len() + 1, Ordering::Relaxed),
        }
        Ok(entry)
    }

    fn fresh_slot(&self, writer: &mut Writer<K, V>) -> Option<Entry<K, V>> {
        let slot = self.slots.get(writer.fresh)?;
        writer.fresh += 1;
        NonNull::new(UnsafeCell::raw_get(slot.as_ptr()))
    }

    fn take(&self, writer: &mut Writer<K, V>, bytes: &K::Bytes) -> bool {
        // SAFETY: we hold the lock.
        let Some(position) = (unsafe { self.index.unlink(bytes) }) else {
            return false;
        };
        if let Some(old) =
            NonNull::new(self.entries[position].swap(ptr::null_mut(), Ordering::AcqRel))
        {
            writer.retired.push((old, Some(position)));
            self.changing.len.store(self.len() - 1, Ordering::Relaxed);
        }
        true
    }
}

impl<K: Key, V> Drop for SharedHashTable<K, V> {
    fn drop(&mut self) {
        let mut writer = ffi::lock(&self.changing.writer);
        let retired = iter::from_fn(|| writer.retired.pop_any()).map(|(entry, _)| entry);
        let live = self.entries.iter_mut();
        let entries = retired.chain(live.filter_map(|it| NonNull::new(*it.get_mut())));
        // SAFETY: each entry is in just one of the two, and whoever read it borrowed the table.
        ffi::drop_all(entries.map(|entry| unsafe { entry.read() }));
    }
}

impl<K: Key, V> fmt::Debug for SharedHashTable<K, V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("SharedHashTable");
        out.field("len", &self.len());
        out.field("capacity", &self.capacity)
            .finish_non_exhaustive()
    }
}
