//! `rte_hash` as it is: a map from bytes to positions.

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};
use std::slice;

use dpdk_sys::rte_hash;

use super::{Key, KeyBytes};
use crate::{Eal, Result, SocketId, ffi, heap};

/// Bulk look-ups keep this many keys on the stack.
const LONGEST_KEY: u32 = 1024;
/// DPDK takes 64, but with just that many it can miss keys in overflow buckets.
const MOST_AT_ONCE: usize = 32;
/// One bucket.
const LEAST_ENTRIES: u32 = 8;

/// Gives each key a position below [`Index::positions`], which is its own until it is removed.
pub(super) struct Index<B> {
    raw: NonNull<rte_hash>,
    positions: usize,
    _eal: Eal,
    keys: PhantomData<B>,
}

// SAFETY: without the multi-writer flag, the table keeps nothing by thread.
unsafe impl<B> Send for Index<B> {}
// SAFETY: look-ups write nothing, and changes take `&mut self`.
unsafe impl<B> Sync for Index<B> {}

impl<B: KeyBytes> Index<B> {
    pub(super) fn new(eal: &Eal, capacity: usize, socket: Option<SocketId>) -> Result<Self> {
        let key_len = heap::count("a key's length in bytes", size_of::<B>(), LONGEST_KEY)?;
        // DPDK stores a pointer with each key, has one spare, and finds them by 32-bit offsets.
        let most = u32::MAX / (key_len + 8).next_multiple_of(16) - 1;
        let entries = heap::count("this table's capacity", capacity, most)?.max(LEAST_ENTRIES);
        let name = ffi::c_string("a table's name", &ffi::unique_name("hash"), 21)?;
        let what = format_args!("a hash table of {capacity} entries");
        let raw = heap::allocate(eal, socket, what, |socket_id| {
            let parameters = dpdk_sys::rte_hash_parameters {
                name: name.as_ptr(),
                entries,
                key_len,
                socket_id,
                // Overflow buckets, so that colliding keys cannot make it full early.
                extra_flag: dpdk_sys::RTE_HASH_EXTRA_FLAGS_EXT_TABLE as u8,
                ..Default::default()
            };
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
        let mut bytes = [MaybeUninit::<B>::uninit(); MOST_AT_ONCE];
        let mut pointers = [MaybeUninit::<*const c_void>::uninit(); MOST_AT_ONCE];
        let mut positions = [MaybeUninit::<i32>::uninit(); MOST_AT_ONCE];
        for (round, keys) in keys.chunks(MOST_AT_ONCE).enumerate() {
            for ((key, place), pointer) in keys.iter().zip(&mut bytes).zip(&mut pointers) {
                pointer.write(erase(place.write(key.to_bytes())));
            }
            // SAFETY: the table is live, and that many pointers, at least one, lead to whole keys.
            // DPDK writes a position for each.
            let positions = unsafe {
                let (pointers, positions) = (pointers.as_mut_ptr(), positions.as_mut_ptr().cast());
                let count = keys.len() as u32;
                dpdk_sys::rte_hash_lookup_bulk(self.as_ptr(), pointers.cast(), count, positions);
                slice::from_raw_parts(positions, keys.len())
            };
            for (index, &status) in positions.iter().enumerate() {
                found(round * MOST_AT_ONCE + index, position(status));
            }
        }
    }

    /// Adds a key that is not there. DPDK cannot be left to see to that: it takes an empty slot for
    /// the all-zero key, and may then store that key twice.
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

impl<B> Drop for Index<B> {
    fn drop(&mut self) {
        // SAFETY: we hold the EAL, and nothing else refers to the table.
        unsafe { dpdk_sys::rte_hash_free(self.raw.as_ptr()) }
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
