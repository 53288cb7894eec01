//! The ring itself, which its ends share.

use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
use std::ptr::NonNull;
use std::sync::atomic::AtomicUsize;

use dpdk_sys::rte_ring;

use crate::{Eal, Result, SocketId, ffi, heap};

pub(super) struct Ring<T> {
    memory: Memory,
    pub(super) producers: AtomicUsize,
    pub(super) consumers: AtomicUsize,
    /// Invariant, or one end could put in shorter borrows than the other takes out.
    items: PhantomData<*mut T>,
}

// SAFETY: items are moved from thread to thread, and never lent.
unsafe impl<T: Send> Send for Ring<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send> Sync for Ring<T> {}

impl<T> Ring<T> {
    /// Unlike `rte_ring_create`, this takes no name, and none of DPDK's few memory zones.
    pub(super) fn new(
        eal: &Eal,
        capacity: usize,
        socket: Option<SocketId>,
        flags: u32,
    ) -> Result<Self> {
        let count = heap::count("a ring's capacity", capacity, dpdk_sys::ring::MAX_CAPACITY)?;
        let slots = (capacity + 1).next_power_of_two();
        // DPDK rounds sizes up, and must not overflow in doing so.
        let bytes = slots.saturating_mul(size_of::<T>()).min(usize::MAX / 2);
        let bytes = dpdk_sys::DPDK_RS_RING_SIZEOF + bytes;
        let what = format_args!("a ring of {capacity} items of {} bytes", size_of::<T>());
        let request = heap::Request {
            eal,
            socket,
            what: &what,
            bytes: bytes as u64,
        };
        // SAFETY: the EAL runs. An alignment of 0 means a cache line's.
        let raw = request.allocate(|socket| unsafe {
            dpdk_sys::rte_malloc_socket(c"ring".as_ptr(), bytes, 0, socket).cast()
        })?;
        let _eal = eal.clone();
        let memory = Memory { raw, _eal };
        let flags = flags | dpdk_sys::RING_F_EXACT_SZ;
        // SAFETY: the memory holds the header, and as many slots as DPDK derives from the count.
        ffi::status("set up a ring", || unsafe {
            dpdk_sys::rte_ring_init(raw.as_ptr(), c"ring".as_ptr(), count, flags)
        })?;
        Ok(Self {
            memory,
            producers: AtomicUsize::new(0),
            consumers: AtomicUsize::new(0),
            items: PhantomData,
        })
    }

    pub(super) fn raw(&self) -> NonNull<rte_ring> {
        self.memory.raw
    }
}

/// Takes the oldest item.
///
/// # Safety
/// `ring` is a live ring of `T`. Unless `shared`, no other thread is dequeueing.
#[inline(always)]
pub(super) unsafe fn dequeue_one<T>(ring: *mut rte_ring, shared: bool) -> Option<T> {
    let mut item = MaybeUninit::<T>::uninit();
    // SAFETY: the caller's promise. There is room for one, which is filled if one is counted.
    unsafe {
        let count = dpdk_sys::ring::dequeue(ring, item.as_mut_ptr(), 1, shared);
        (count == 1).then(|| item.assume_init())
    }
}

impl<T> Drop for Ring<T> {
    fn drop(&mut self) {
        if mem::needs_drop::<T>() {
            // SAFETY: the ring is live, and no end is left.
            let next = || unsafe { dequeue_one::<T>(self.raw().as_ptr(), false) };
            ffi::drop_all(std::iter::from_fn(next));
        }
    }
}

struct Memory {
    raw: NonNull<rte_ring>,
    _eal: Eal,
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: we hold the EAL, and nothing else refers to the memory.
        unsafe { dpdk_sys::rte_free(self.raw.as_ptr().cast()) }
    }
}
