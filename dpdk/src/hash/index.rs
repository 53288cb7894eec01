//! `rte_hash` as it is: a map from bytes to positions.

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};
use std::slice;

use dpdk_sys::rte_hash;

use super::key::{Key, KeyBytes};
use crate::{Eal, Error, Result, SocketId, ffi, heap};

/// Bulk look-ups keep this many keys on the stack.
const LONGEST_KEY: u32 = 1024;
/// DPDK takes 64, but with just that many it can miss keys in overflow buckets.
const MOST_AT_ONCE: usize = 32;
/// One bucket.
const LEAST_ENTRIES: u32 = 8;

/// Whether look-ups go on while the table changes.
#[derive(Clone, Copy)]
pub(super) enum Readers {
    Excluded,
    /// A removed key keeps its position until that is freed, so there are some to spare.
    #[cfg(feature = "rcu")]
    Concurrent {
        spare: usize,
    },
}

/// Gives each key a position below [`Index::positions`], which is its own until it is removed.
pub(super) struct Index<B> {
    raw: NonNull<rte_hash>,
    positions: usize,
    _eal: Eal,
    keys: PhantomData<B>,
}

// SAFETY: without the multi-writer flag, the table keeps nothing by thread.
unsafe impl<B> Send for Index<B> {}
// SAFETY: look-ups write nothing, and changes take `&mut self` or are unsafe.
unsafe impl<B> Sync for Index<B> {}

impl<B: KeyBytes> Index<B> {
    pub(super) fn new(
        eal: &Eal,
        capacity: usize,
        socket: Option<SocketId>,
        readers: Readers,
    ) -> Result<Self> {
        let key_len = heap::count("a key's length in bytes", size_of::<B>(), LONGEST_KEY)?;
        // DPDK stores a pointer with each key, has one spare, and finds them by 32-bit offsets.
        let most = u32::MAX / (key_len + 8).next_multiple_of(16) - 1;
        let entries = heap::count("this table's capacity", capacity, most)?;
        let (spare, flags) = match readers {
            Readers::Excluded => (0, 0),
            #[cfg(feature = "rcu")]
            Readers::Concurrent { spare } => (
                heap::count("this table's spare entries", spare, most - entries)?,
                dpdk_sys::RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF,
            ),
        };
        let mut parameters = dpdk_sys::rte_hash_parameters {
            entries: (entries + spare).max(LEAST_ENTRIES),
            key_len,
            // Overflow buckets, so that colliding keys cannot make it full early.
            extra_flag: (dpdk_sys::RTE_HASH_EXTRA_FLAGS_EXT_TABLE | flags) as u8,
            ..Default::default()
        };
        loop {
            parameters.hash_func_init_val += 1;
            let index = Self::create(eal, socket, capacity, parameters)?;
            if index.tells_zeros_from_nothing() {
                return Ok(index);
            }
        }
    }

    fn create(
        eal: &Eal,
        socket: Option<SocketId>,
        capacity: usize,
        mut parameters: dpdk_sys::rte_hash_parameters,
    ) -> Result<Self> {
        let name = ffi::c_string("a table's name", &ffi::unique_name("hash"), 21)?;
        let entries = u64::from(parameters.entries);
        let (slots, buckets) = (entries + 1, entries.next_power_of_two() / 8);
        let keys = slots * u64::from(parameters.key_len + 8).next_multiple_of(16);
        let free_lists = 4 * (slots.next_power_of_two() + (buckets + 1).next_power_of_two());
        let is_concurrent = u32::from(parameters.extra_flag)
            & dpdk_sys::RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF
            != 0;
        let to_free = if is_concurrent { 4 * slots } else { 0 };
        let bucket = u64::from(dpdk_sys::RTE_CACHE_LINE_SIZE);
        let request = heap::Request {
            eal,
            socket,
            what: &format_args!("a hash table of {capacity} entries"),
            bytes: keys + 2 * bucket * buckets + free_lists + to_free,
        };
        let raw = request.allocate(|socket| {
            (parameters.name, parameters.socket_id) = (name.as_ptr(), socket);
            // SAFETY: the EAL runs, the name is a C string, and the sizes were checked.
            unsafe { dpdk_sys::rte_hash_create(&parameters) }
        })?;
        // SAFETY: the table is new, and its keys are the size that the function reads.
        unsafe { dpdk_sys::rte_hash_set_cmp_func(raw.as_ptr(), Some(differ::<B>)) };
        Ok(Self {
            raw,
            positions: entries as usize,
            _eal: eal.clone(),
            keys: PhantomData,
        })
    }

    /// An empty slot looks like the all-zero key with a signature of 0. If that key's signature
    /// were 0 too, as it is with a seed of 0, DPDK could store it twice.
    fn tells_zeros_from_nothing(&self) -> bool {
        let zeros = [0_u8; LONGEST_KEY as usize];
        // SAFETY: the table is live, and no key is longer.
        unsafe { dpdk_sys::rte_hash_hash(self.as_ptr(), erase(&zeros)) >> 16 != 0 }
    }

    pub(super) fn positions(&self) -> usize {
        self.positions
    }

    #[inline]
    pub(super) fn as_ptr(&self) -> *mut rte_hash {
        self.raw.as_ptr()
    }

    #[inline]
    pub(super) fn find(&self, key: &B) -> Option<usize> {
        // SAFETY: the table is live, and the key is as many initialised bytes as it was made for.
        position(unsafe { dpdk_sys::rte_hash_lookup(self.as_ptr(), erase(key)) })
    }

    /// Tells `found` of each key's index in `keys` and its position, in order.
    #[inline(always)]
    pub(super) fn find_each<K: Key<Bytes = B>>(
        &self,
        keys: &[K],
        mut found: impl FnMut(usize, Option<usize>),
    ) {
        let mut positions = [MaybeUninit::<i32>::uninit(); MOST_AT_ONCE];
        in_rounds(keys, |first, keys| {
            // SAFETY: the table is live, and the pointers, at least one, lead to whole keys. DPDK
            // writes a position for each.
            let positions = unsafe {
                let (count, positions) = (keys.len() as u32, positions.as_mut_ptr().cast());
                dpdk_sys::rte_hash_lookup_bulk(self.as_ptr(), keys.as_mut_ptr(), count, positions);
                slice::from_raw_parts(positions, keys.len())
            };
            for (index, &status) in positions.iter().enumerate() {
                found(first + index, position(status));
            }
        });
    }

    /// Adds a key that is not there.
    #[inline]
    pub(super) fn add(&mut self, key: &B) -> Option<usize> {
        // SAFETY: as for `find`, and nothing else is using the table.
        position(unsafe { dpdk_sys::rte_hash_add_key(self.as_ptr(), erase(key)) })
    }

    #[inline]
    pub(super) fn remove(&mut self, key: &B) -> Option<usize> {
        // SAFETY: as for `find`, and nothing else is using the table.
        position(unsafe { dpdk_sys::rte_hash_del_key(self.as_ptr(), erase(key)) })
    }

    /// The key that has this position, if any has.
    pub(super) fn key_at(&self, position: usize) -> Option<B> {
        (position < self.positions).then_some(())?;
        let mut key = ptr::null_mut();
        // SAFETY: the position is inside the table, and on success `key` leads to a stored `B`.
        unsafe {
            let status =
                dpdk_sys::rte_hash_get_key_with_position(self.as_ptr(), position as i32, &mut key);
            (status == 0).then(|| key.cast::<B>().read())
        }
    }
}

/// For a table with [`Readers::Concurrent`]. Each unsafe function must be the only change under way.
#[cfg(feature = "rcu")]
impl<B: KeyBytes> Index<B> {
    #[inline]
    pub(super) fn find_data(&self, key: &B) -> Option<*mut c_void> {
        let mut data = ptr::null_mut();
        // SAFETY: as for `find`.
        let status =
            unsafe { dpdk_sys::rte_hash_lookup_data(self.as_ptr(), erase(key), &mut data) };
        (status >= 0).then_some(data)
    }

    /// Tells `found` of each key's index in `keys` and its data, or null, in order.
    #[inline(always)]
    pub(super) fn find_each_data<K: Key<Bytes = B>>(
        &self,
        keys: &[K],
        mut found: impl FnMut(usize, *mut c_void),
    ) {
        in_rounds(keys, |first, keys| {
            let (mut data, mut hits) = ([ptr::null_mut(); MOST_AT_ONCE], 0);
            // SAFETY: as for `find_each`. DPDK writes the data of the keys that it finds, only.
            unsafe {
                let (count, keys, data) = (keys.len() as u32, keys.as_mut_ptr(), data.as_mut_ptr());
                dpdk_sys::rte_hash_lookup_bulk_data(self.as_ptr(), keys, count, &mut hits, data);
            }
            for (index, &data) in data[..keys.len()].iter().enumerate() {
                found(first + index, data);
            }
        });
    }

    /// Adds the key if it is new, and gives its position.
    pub(super) unsafe fn set_data(&self, key: &B, data: *mut c_void) -> Option<usize> {
        // SAFETY: as for `find`, and the caller's promise.
        let status = unsafe { dpdk_sys::rte_hash_add_key_data(self.as_ptr(), erase(key), data) };
        position(status).and_then(|_| self.find(key))
    }

    /// Removes the key, and gives the position that it keeps.
    pub(super) unsafe fn unlink(&self, key: &B) -> Option<usize> {
        // SAFETY: as for `find`, and the caller's promise.
        position(unsafe { dpdk_sys::rte_hash_del_key(self.as_ptr(), erase(key)) })
    }

    /// The position must be from `unlink`, and no look-up from before that may be under way.
    pub(super) unsafe fn free_position(&self, position: usize) {
        // SAFETY: the caller's promise.
        unsafe { dpdk_sys::rte_hash_free_key_with_position(self.as_ptr(), position as i32) };
    }
}

impl<B> Drop for Index<B> {
    fn drop(&mut self) {
        // SAFETY: we hold the EAL, and nothing else refers to the table.
        unsafe { dpdk_sys::rte_hash_free(self.raw.as_ptr()) }
    }
}

/// An empty vector that `len` values fit in, or an error where Rust would abort.
pub(super) fn vec_with_room<T>(len: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(len).map_err(|_| {
        let operation = format_args!("allocate {len} values for a hash table");
        Error::call(operation, libc::ENOMEM)
    })?;
    Ok(values)
}

/// Gives `round` pointers to the bytes of as many keys as DPDK takes, and the index of the first.
#[inline(always)]
fn in_rounds<K: Key>(keys: &[K], mut round: impl FnMut(usize, &mut [*const c_void])) {
    let mut bytes = [MaybeUninit::<K::Bytes>::uninit(); MOST_AT_ONCE];
    let mut pointers = [MaybeUninit::<*const c_void>::uninit(); MOST_AT_ONCE];
    for (number, keys) in keys.chunks(MOST_AT_ONCE).enumerate() {
        for ((key, place), pointer) in keys.iter().zip(&mut bytes).zip(&mut pointers) {
            pointer.write(erase(place.write(key.to_bytes())));
        }
        // SAFETY: that many were just written.
        let written =
            unsafe { slice::from_raw_parts_mut(pointers.as_mut_ptr().cast(), keys.len()) };
        round(number * MOST_AT_ONCE, written);
    }
}

#[inline(always)]
fn erase<B>(key: &B) -> *const c_void {
    ptr::from_ref(key).cast()
}

#[inline(always)]
fn position(status: i32) -> Option<usize> {
    usize::try_from(status).ok()
}

/// Compiles to a few loads, where DPDK calls `memcmp` for most lengths.
unsafe extern "C" fn differ<B>(one: *const c_void, other: *const c_void, _len: usize) -> c_int {
    // SAFETY: DPDK passes two keys of the table's length.
    let bytes =
        |key: *const c_void| unsafe { slice::from_raw_parts(key.cast::<u8>(), size_of::<B>()) };
    (bytes(one) != bytes(other)).into()
}
