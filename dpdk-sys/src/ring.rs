//! `rte_ring`'s default protocol in Rust, so that it inlines into the caller as it does in C, for
//! items of any type. It works beside DPDK's own functions on the same ring.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::{hint, ptr};

use crate::{DPDK_RS_COPIES_HOLD, dpdk_rs_ring_dequeue_elem, dpdk_rs_ring_enqueue_elem};
use crate::{DPDK_RS_RING_CONS_OFFSET, DPDK_RS_RING_PROD_OFFSET, DPDK_RS_RING_SIZEOF, rte_ring};

/// The largest capacity that this module takes. It leaves room to tell which of two positions is
/// ahead.
pub const MAX_CAPACITY: u32 = (1 << 30) - 1;

/// Whether DPDK's own functions move the items, as on a release that this module was not compared
/// with. They cannot work on a ring of other sizes, so there is no protocol to agree with there.
const fn is_left_to_dpdk<T>() -> bool {
    let size = size_of::<T>();
    !DPDK_RS_COPIES_HOLD && size != 0 && size.is_multiple_of(4) && size <= u32::MAX as usize
}

/// The count and `bulk` that mean `least` to `most` items to the shim.
fn for_shim([least, most]: [usize; 2]) -> (u32, bool) {
    (most.min(MAX_CAPACITY as usize + 1) as u32, least != 0)
}

/// One end of a ring: slots up to `head` are claimed, and those up to `tail` are done with.
#[repr(C)]
struct End {
    head: AtomicU32,
    tail: AtomicU32,
}

impl End {
    /// Claims `least` to `most` slots, or else none, and gives the first position and the count.
    /// This end may get `lead` ahead of the `other`.
    #[inline(always)]
    fn claim(
        &self,
        other: &Self,
        lead: u32,
        [least, most]: [usize; 2],
        shared: bool,
    ) -> (u32, u32) {
        let take = |room: usize| {
            if room < least {
                0
            } else {
                most.min(room) as u32
            }
        };
        let room_at = |position: u32| {
            let limit = other.tail.load(Acquire).wrapping_add(lead);
            limit.wrapping_sub(position).cast_signed()
        };
        if !shared {
            let head = self.head.load(Relaxed);
            let count = take(room_at(head).cast_unsigned() as usize);
            if count != 0 {
                self.head.store(head.wrapping_add(count), Relaxed);
            }
            return (head, count);
        }
        let mut head = self.head.load(Acquire);
        loop {
            let count = take(room_at(head).max(0) as usize);
            if count == 0 {
                return (head, 0);
            }
            let next = head.wrapping_add(count);
            match self.head.compare_exchange_weak(head, next, AcqRel, Acquire) {
                Ok(_) => {
                    // The exchange also succeeds if just 2^32 items passed while this thread slept.
                    wait_until(|| room_at(next) >= 0);
                    return (head, count);
                }
                Err(moved) => head = moved,
            }
        }
    }

    /// Hands claimed slots to the other end, after those that were claimed before them.
    #[inline(always)]
    fn finish(&self, first: u32, count: u32, shared: bool) {
        if shared {
            wait_until(|| self.tail.load(Acquire) == first);
        }
        self.tail.store(first.wrapping_add(count), Release);
    }
}

#[inline(always)]
fn wait_until(is_ready: impl Fn() -> bool) {
    #[cold]
    fn keep_waiting(is_ready: impl Fn() -> bool) {
        let mut spins = 0..256;
        while !is_ready() {
            match spins.next() {
                Some(_) => hint::spin_loop(),
                // The thread that is waited for may need this CPU.
                None => std::thread::yield_now(),
            }
        }
    }

    if !is_ready() {
        keep_waiting(is_ready);
    }
}

/// # Safety
/// `ring` is live for `'a`.
#[inline(always)]
unsafe fn ends<'a>(ring: *mut rte_ring) -> (&'a End, &'a End) {
    // SAFETY: the offsets are C's, and the shim asserts that each end starts as `End` does.
    unsafe {
        let end = |offset| &*ring.byte_add(offset).cast::<End>();
        (end(DPDK_RS_RING_PROD_OFFSET), end(DPDK_RS_RING_CONS_OFFSET))
    }
}

/// Calls `copy(slot, offset, length)`, in bytes, for each run of the `count` slots from `first`.
///
/// # Safety
/// `ring` is live, its slots are the size of `T`, and it has at least `count`.
#[inline(always)]
unsafe fn for_runs<T>(
    ring: *mut rte_ring,
    first: u32,
    count: u32,
    copy: impl Fn(*mut u8, usize, usize),
) {
    // SAFETY: the slots follow the header, and the mask keeps the index among them.
    unsafe {
        let slots = ring.cast::<u8>().add(DPDK_RS_RING_SIZEOF);
        let (index, count) = ((first & (*ring).mask) as usize, count as usize);
        let (start, item) = (slots.add(index * size_of::<T>()), size_of::<T>());
        // Lengths that are constants need no call to `memcpy`.
        if count == 1 {
            return copy(start, 0, item);
        }
        let before_wrap = (*ring).size as usize - index;
        if count <= before_wrap {
            copy(start, 0, count * item);
        } else {
            copy(start, 0, before_wrap * item);
            copy(slots, before_wrap * item, (count - before_wrap) * item);
        }
    }
}

/// `rte_ring_enqueue_burst_elem`: moves in up to `most` of `items`, and says how many.
///
/// # Safety
/// `ring` is live, in a default sync mode, with slots the size of `T` and a capacity of at most
/// [`MAX_CAPACITY`]. `items` has `most` values. Unless `shared`, no other thread is enqueueing.
#[inline(always)]
pub unsafe fn enqueue<T>(ring: *mut rte_ring, items: *const T, most: usize, shared: bool) -> usize {
    // SAFETY: the caller's promise.
    unsafe { enqueue_between(ring, items, [0, most], shared) }
}

/// `rte_ring_enqueue_bulk_elem`: moves in all `count` of `items` or none, and says how many.
///
/// # Safety
/// As [`enqueue`].
#[inline(always)]
pub unsafe fn enqueue_bulk<T>(
    ring: *mut rte_ring,
    items: *const T,
    count: usize,
    shared: bool,
) -> usize {
    // SAFETY: the caller's promise.
    unsafe { enqueue_between(ring, items, [count, count], shared) }
}

#[inline(always)]
unsafe fn enqueue_between<T>(
    ring: *mut rte_ring,
    items: *const T,
    wanted: [usize; 2],
    shared: bool,
) -> usize {
    // SAFETY: the caller's promise. Claimed slots are this thread's until it finishes.
    unsafe {
        if is_left_to_dpdk::<T>() {
            let (size, (count, bulk)) = (size_of::<T>() as u32, for_shim(wanted));
            return dpdk_rs_ring_enqueue_elem(ring, items.cast(), size, count, bulk, shared)
                as usize;
        }
        let (producers, consumers) = ends(ring);
        let (first, count) = producers.claim(consumers, (*ring).capacity, wanted, shared);
        if count != 0 {
            for_runs::<T>(ring, first, count, |slot, offset, length| {
                ptr::copy_nonoverlapping(items.cast::<u8>().add(offset), slot, length);
            });
            producers.finish(first, count, shared);
        }
        count as usize
    }
}

/// `rte_ring_dequeue_burst_elem`: moves up to `most` items to `places`, and says how many.
///
/// # Safety
/// `ring` is as for [`enqueue`], and `places` has room for `most`. Unless `shared`, no other thread
/// is dequeueing.
#[inline(always)]
pub unsafe fn dequeue<T>(ring: *mut rte_ring, places: *mut T, most: usize, shared: bool) -> usize {
    // SAFETY: the caller's promise.
    unsafe { dequeue_between(ring, places, [0, most], shared) }
}

/// `rte_ring_dequeue_bulk_elem`: moves `count` items to `places` or none, and says how many.
///
/// # Safety
/// As [`dequeue`].
#[inline(always)]
pub unsafe fn dequeue_bulk<T>(
    ring: *mut rte_ring,
    places: *mut T,
    count: usize,
    shared: bool,
) -> usize {
    // SAFETY: the caller's promise.
    unsafe { dequeue_between(ring, places, [count, count], shared) }
}

#[inline(always)]
unsafe fn dequeue_between<T>(
    ring: *mut rte_ring,
    places: *mut T,
    wanted: [usize; 2],
    shared: bool,
) -> usize {
    // SAFETY: the caller's promise. Claimed slots are this thread's until it finishes.
    unsafe {
        if is_left_to_dpdk::<T>() {
            let (size, (count, bulk)) = (size_of::<T>() as u32, for_shim(wanted));
            return dpdk_rs_ring_dequeue_elem(ring, places.cast(), size, count, bulk, shared)
                as usize;
        }
        let (producers, consumers) = ends(ring);
        let (first, count) = consumers.claim(producers, 0, wanted, shared);
        if count != 0 {
            for_runs::<T>(ring, first, count, |slot, offset, length| {
                ptr::copy_nonoverlapping(slot, places.cast::<u8>().add(offset), length);
            });
            consumers.finish(first, count, shared);
        }
        count as usize
    }
}

/// `rte_ring_count`.
///
/// # Safety
/// `ring` is live.
#[inline]
pub unsafe fn count(ring: *mut rte_ring) -> usize {
    // SAFETY: the caller's promise.
    let ((producers, consumers), capacity) = unsafe { (ends(ring), (*ring).capacity) };
    // In this order the difference is never negative.
    let taken = consumers.tail.load(Acquire);
    let held = producers.tail.load(Acquire).wrapping_sub(taken);
    held.min(capacity) as usize
}
