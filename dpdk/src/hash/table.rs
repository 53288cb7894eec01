//! A hash table that is changed through `&mut`.

use std::marker::PhantomData;
use std::{fmt, mem};

use super::index::{Index, Readers, vec_with_room};
use super::iter::{Iter, IterMut};
use super::key::Key;
use crate::{Eal, Error, Refused, Result, SocketId};

/// A map of fixed capacity, which allocates nothing once it is made.
///
/// Many lcores can look up through `&self` at once; for per-entry counters, store atomics. The hash
/// is DPDK's CRC, so chosen keys can collide: that slows the table, and never makes it full early.
#[doc(alias = "rte_hash")]
pub struct HashTable<K: Key, V> {
    index: Index<K::Bytes>,
    /// By position. Each one that the index has given to a key is `Some`.
    entries: Vec<Option<(K, V)>>,
    len: usize,
    capacity: usize,
}

/// Settings for a [`HashTable`]. From [`HashTable::builder`].
///
/// ```
/// use dpdk::hash::HashTable;
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let mut table = HashTable::builder(1).socket(eal.sockets()[0]).build(&eal)?;
/// table.insert(1_u32, "one")?;
/// assert_eq!(table.insert(2, "two").unwrap_err().into_inner(), (2, "two"));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[must_use]
pub struct HashTableBuilder<K, V> {
    capacity: usize,
    socket: Option<SocketId>,
    table: PhantomData<fn() -> (K, V)>,
}

impl<K: Key, V> HashTableBuilder<K, V> {
    /// Puts DPDK's part on this NUMA node, or with `None`, the default, on any. The values are on
    /// Rust's heap, first touched by the thread that builds the table.
    pub fn socket(mut self, socket: impl Into<Option<SocketId>>) -> Self {
        self.socket = socket.into();
        self
    }

    /// Makes the table.
    ///
    /// # Errors
    /// If a key is not 1 to 1024 bytes, the capacity is 0 or its keys would pass 4 GiB, there is no
    /// such node, or the table does not fit in memory.
    #[doc(alias = "rte_hash_create")]
    pub fn build(self, eal: &Eal) -> Result<HashTable<K, V>> {
        let index = Index::new(eal, self.capacity, self.socket, Readers::Excluded)?;
        let mut entries = vec_with_room(index.positions())?;
        entries.resize_with(index.positions(), || None);
        Ok(HashTable {
            index,
            entries,
            len: 0,
            capacity: self.capacity,
        })
    }
}

impl<K, V> fmt::Debug for HashTableBuilder<K, V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("HashTableBuilder");
        out.field("capacity", &self.capacity);
        out.field("socket", &self.socket).finish()
    }
}

impl<K: Key, V> HashTable<K, V> {
    /// A table for exactly `capacity` entries.
    ///
    /// # Errors
    /// As [`HashTableBuilder::build`].
    #[doc(alias = "rte_hash_create")]
    pub fn new(eal: &Eal, capacity: usize) -> Result<Self> {
        Self::builder(capacity).build(eal)
    }

    /// Settings for a table of exactly `capacity` entries.
    pub fn builder(capacity: usize) -> HashTableBuilder<K, V> {
        HashTableBuilder {
            capacity,
            socket: None,
            table: PhantomData,
        }
    }

    /// How many entries it can hold.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// How many it holds.
    #[doc(alias = "rte_hash_count")]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether it has this key.
    #[inline]
    pub fn contains_key(&self, key: &K) -> bool {
        self.index.find(&key.to_bytes()).is_some()
    }

    /// The key's value.
    #[doc(alias = "rte_hash_lookup", alias = "rte_hash_lookup_data")]
    #[inline]
    pub fn get(&self, key: &K) -> Option<&V> {
        let position = self.index.find(&key.to_bytes())?;
        self.entries[position].as_ref().map(|(_, value)| value)
    }

    /// The key's value, to change.
    #[inline]
    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        let position = self.index.find(&key.to_bytes())?;
        self.entries[position].as_mut().map(|(_, value)| value)
    }

    /// Sets `values[i]` to the value of `keys[i]`, for any number of keys. It is faster than
    /// [`HashTable::get`] for each, since their memory is fetched together.
    ///
    /// # Panics
    /// If `values` is shorter than `keys`.
    #[doc(alias = "rte_hash_lookup_bulk", alias = "rte_hash_lookup_bulk_data")]
    #[inline]
    pub fn get_bulk<'a>(&'a self, keys: &[K], values: &mut [Option<&'a V>]) {
        assert!(values.len() >= keys.len(), "more keys than places");
        let entries = self.entries.as_slice();
        // SAFETY: the index is one of `keys`, and each position in use has an entry. Checking that
        // would fetch every value, wanted or not.
        self.index.find_each(keys, |index, position| unsafe {
            let entry = position.map(|it| entries.get_unchecked(it).as_ref().unwrap_unchecked());
            *values.get_unchecked_mut(index) = entry.map(|(_, value)| value);
        });
    }

    /// Like [`HashTable::get_bulk`], but lends each value to `update` in turn, with the index of
    /// its key.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// let mut bytes_by_port = dpdk::hash::HashTable::new(&eal, 16)?;
    /// *bytes_by_port.get_or_insert_with(80_u16, || 0)? += 40;
    ///
    /// let (ports, lengths) = ([80, 22, 80], [100, 200, 300]);
    /// bytes_by_port.update_bulk(&ports, |index, bytes| {
    ///     if let Some(bytes) = bytes {
    ///         *bytes += lengths[index];
    ///     }
    /// });
    /// assert_eq!(Vec::from_iter(&bytes_by_port), [(&80, &440)]);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[inline]
    pub fn update_bulk(&mut self, keys: &[K], mut update: impl FnMut(usize, Option<&mut V>)) {
        self.index.find_each(keys, |index, position| {
            let entry = position.and_then(|position| self.entries[position].as_mut());
            update(index, entry.map(|(_, value)| value));
        });
    }

    /// Sets the key's value, and gives the one that it had.
    ///
    /// # Errors
    /// [`Error::TableFull`], with the key and the value.
    #[doc(alias = "rte_hash_add_key", alias = "rte_hash_add_key_data")]
    pub fn insert(&mut self, key: K, value: V) -> Result<Option<V>, Refused<(K, V)>> {
        let bytes = key.to_bytes();
        let found = self.index.find(&bytes);
        match found.and_then(|position| self.entries[position].as_mut()) {
            Some((_, old)) => Ok(Some(mem::replace(old, value))),
            None => self.add(&bytes, key, value).map(|_| None),
        }
    }

    /// The key's value, which is first set to what `make` returns if there is none.
    ///
    /// # Errors
    /// [`Error::TableFull`], with the key and the new value.
    pub fn get_or_insert_with(
        &mut self,
        key: K,
        make: impl FnOnce() -> V,
    ) -> Result<&mut V, Refused<(K, V)>> {
        let bytes = key.to_bytes();
        match self.index.find(&bytes) {
            Some(position) => Ok(&mut self.entries[position]
                .get_or_insert_with(|| (key, make()))
                .1),
            None => self.add(&bytes, key, make()),
        }
    }

    fn add(&mut self, bytes: &K::Bytes, key: K, value: V) -> Result<&mut V, Refused<(K, V)>> {
        let capacity = self.capacity;
        let added = (self.len < capacity).then(|| self.index.add(bytes));
        let Some(position) = added.flatten() else {
            let what = "entries";
            let error = Error::TableFull { capacity, what };
            return Err(Refused::new((key, value), error));
        };
        self.len += 1;
        Ok(&mut self.entries[position].insert((key, value)).1)
    }

    /// Takes the key out, and gives its value.
    #[doc(alias = "rte_hash_del_key")]
    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.take(&key.to_bytes()).map(|(_, value)| value)
    }

    fn take(&mut self, bytes: &K::Bytes) -> Option<(K, V)> {
        let position = self.index.remove(bytes)?;
        self.len -= 1;
        self.entries[position].take()
    }

    /// Drops the entries for which `keep` is false. It takes time in proportion to the capacity, so
    /// on an lcore that forwards packets, let a [`FlowTable`](super::FlowTable) expire them instead.
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        for position in 0..self.entries.len() {
            if let Some((key, value)) = &mut self.entries[position]
                && !keep(key, value)
                // The stored bytes, since the key may give others by now.
                && let Some(bytes) = self.index.key_at(position)
            {
                self.take(&bytes);
            }
        }
    }

    /// Drops every entry.
    #[doc(alias = "rte_hash_reset")]
    pub fn clear(&mut self) {
        self.retain(|_, _| false);
    }

    /// The entries, in no set order. It takes time in proportion to the capacity.
    #[doc(alias = "rte_hash_iterate")]
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter::new(&self.entries, self.len)
    }

    /// Like [`HashTable::iter`], with values that can be changed.
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        IterMut::new(&mut self.entries, self.len)
    }

    /// The C object, valid while the table is, and for look-ups only. Its keys are the
    /// [`Key::Bytes`], and it holds no data.
    pub fn as_ptr(&self) -> *mut dpdk_sys::rte_hash {
        self.index.as_ptr()
    }
}

impl<K: Key + fmt::Debug, V: fmt::Debug> fmt::Debug for HashTable<K, V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_map().entries(self).finish()
    }
}

impl<'a, K: Key, V> IntoIterator for &'a HashTable<K, V> {
    type Item = (&'a K, &'a V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, K: Key, V> IntoIterator for &'a mut HashTable<K, V> {
    type Item = (&'a K, &'a mut V);
    type IntoIter = IterMut<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}
