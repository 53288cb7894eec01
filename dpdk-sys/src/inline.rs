//! The common cases of DPDK's inline packet path, in Rust, so that they inline into the caller as
//! they do in C. Each function leaves every other case to DPDK's own, through the shim. On a
//! release later than those that these copies were compared with, every case goes there.

use core::cell::Cell;
use core::mem::offset_of;
use core::{ptr, slice};

use crate::*;

const _: () = {
    assert!(offset_of!(rte_mempool, cache_size) == DPDK_RS_POOL_CACHE_SIZE_OFFSET);
    assert!(offset_of!(rte_mempool, local_cache) == DPDK_RS_POOL_LOCAL_CACHE_OFFSET);
    assert!(offset_of!(rte_mempool_cache, objs) == DPDK_RS_CACHE_OBJS_OFFSET);
    assert!(size_of::<rte_mempool_cache>() == DPDK_RS_CACHE_SIZEOF);
};

const USE_COPIES: bool = DPDK_RS_COPIES_HOLD && !DPDK_RS_INSTRUMENTED;

thread_local! {
    /// A copy of DPDK's thread-local, which stable Rust cannot name.
    static LCORE_ID: Cell<u32> = const { Cell::new(DPDK_RS_LCORE_ID_ANY) };
}

/// Lets this module use the pool caches of the calling thread's lcore. Without it, a thread takes
/// the slower way through the shim.
///
/// # Safety
/// Call it again after any change to this thread's lcore id, before it allocates or frees an mbuf.
pub unsafe fn refresh_lcore_id() {
    // SAFETY: reads a thread-local.
    LCORE_ID.set(unsafe { dpdk_rs_lcore_id() });
}

/// The calling thread's cache of `pool`, if it has one.
#[inline(always)]
unsafe fn own_cache(pool: *mut rte_mempool) -> Option<*mut rte_mempool_cache> {
    let lcore = LCORE_ID.get();
    // SAFETY: the caller's pool is live, and one with caches has `RTE_MAX_LCORE` of them.
    unsafe {
        let cached = USE_COPIES && lcore < RTE_MAX_LCORE && (*pool).cache_size != 0;
        cached.then(|| (*pool).local_cache.add(lcore as usize))
    }
}

/// The slot after the last object in `cache`, which is a stack.
#[inline(always)]
unsafe fn top(cache: *mut rte_mempool_cache) -> *mut *mut rte_mbuf {
    // SAFETY: the caller's cache is live, and its length never passes its array's.
    unsafe {
        let objects = (&raw mut (*cache).objs).cast::<*mut rte_mbuf>();
        objects.add((*cache).len as usize)
    }
}

/// Takes `count` objects off this thread's cache, and gives where they lie.
#[inline(always)]
unsafe fn take_cached(pool: *mut rte_mempool, count: usize) -> Option<*const *mut rte_mbuf> {
    // SAFETY: the caller's pool is live, and no other thread has this lcore id.
    unsafe {
        let cache = own_cache(pool)?;
        (*cache).len = ((*cache).len as usize).checked_sub(count)? as u32;
        Some(top(cache))
    }
}

/// Puts `mbufs` on this thread's cache, unless that would call for a flush.
#[inline(always)]
unsafe fn put_cached(pool: *mut rte_mempool, mbufs: &[*mut rte_mbuf]) -> bool {
    // SAFETY: the caller's pool is live, no other thread has this lcore id, and the cache's
    // limit lies inside its array.
    unsafe {
        let Some(cache) = own_cache(pool) else {
            return false;
        };
        let len = (*cache).len as usize + mbufs.len();
        if len >= *cache.byte_add(DPDK_RS_CACHE_LIMIT_OFFSET).cast::<u32>() as usize {
            return false;
        }
        ptr::copy_nonoverlapping(mbufs.as_ptr(), top(cache), mbufs.len());
        (*cache).len = len as u32;
        true
    }
}

/// `rte_pktmbuf_reset`, less `next`, which every mbuf in a pool has right already.
#[inline(always)]
unsafe fn reset(mbuf: *mut rte_mbuf) {
    let mbuf = mbuf.cast::<dpdk_rs_mbuf>();
    // SAFETY: the caller has just taken this mbuf from its pool, and owns it.
    unsafe {
        (*mbuf).data_off = (*mbuf).buf_len.min(RTE_PKTMBUF_HEADROOM as u16);
        (*mbuf).nb_segs = 1;
        (*mbuf).port = u16::MAX;
        (*mbuf).ol_flags &= DPDK_RS_MBUF_EXTERNAL;
        (*mbuf).packet_type = 0;
        (*mbuf).pkt_len = 0;
        (*mbuf).data_len = 0;
        (*mbuf).vlan_tci = 0;
        (*mbuf).vlan_tci_outer = 0;
        (*mbuf).tx_offload = 0;
    }
}

/// Whether `mbuf` is one segment with a buffer of its own, so that it can go home as it is.
///
/// # Safety
/// `mbuf` is live.
#[inline(always)]
pub unsafe fn is_plain(mbuf: *const rte_mbuf) -> bool {
    let mbuf = mbuf.cast::<dpdk_rs_mbuf>();
    let borrowed = DPDK_RS_MBUF_EXTERNAL | DPDK_RS_MBUF_INDIRECT;
    // SAFETY: the caller's promise.
    unsafe { ((*mbuf).nb_segs == 1) & ((*mbuf).ol_flags & borrowed == 0) }
}

/// `rte_pktmbuf_alloc`.
///
/// # Safety
/// `pool` is a live pool of mbufs.
#[inline(always)]
pub unsafe fn pktmbuf_alloc(pool: *mut rte_mempool) -> *mut rte_mbuf {
    // SAFETY: the pool is live, and what leaves the cache is ours.
    unsafe {
        let mbuf = if let Some(slot) = take_cached(pool, 1) {
            *slot
        } else {
            rarely();
            let mbuf = dpdk_rs_pktmbuf_alloc(pool);
            if mbuf.is_null() {
                return mbuf;
            }
            mbuf
        };
        core::hint::assert_unchecked(!mbuf.is_null());
        // On both paths, so that the caller's code is compiled for an empty packet of one segment.
        if USE_COPIES {
            reset(mbuf);
        }
        mbuf
    }
}

/// `rte_pktmbuf_alloc_bulk`: all or none. Tells which.
///
/// # Safety
/// `pool` is a live pool of mbufs, and `mbufs` has room for `count`.
#[inline(always)]
pub unsafe fn pktmbuf_alloc_bulk(
    pool: *mut rte_mempool,
    mbufs: *mut *mut rte_mbuf,
    count: u16,
) -> bool {
    // SAFETY: the pool is live, what leaves the cache is ours, and there is room for it.
    unsafe {
        let Some(slots) = take_cached(pool, count.into()) else {
            return dpdk_rs_pktmbuf_alloc_bulk(pool, mbufs, count.into()) == 0;
        };
        for index in 0..usize::from(count) {
            let mbuf = *slots.add(index);
            reset(mbuf);
            *mbufs.add(index) = mbuf;
        }
        true
    }
}

/// `rte_pktmbuf_free`.
///
/// # Safety
/// The caller gives up `mbuf`, whose reference count is 1.
#[inline(always)]
pub unsafe fn pktmbuf_free(mbuf: *mut rte_mbuf) {
    // SAFETY: the mbuf is live, so its pool is, and nobody else refers to it.
    unsafe {
        let pool = (*mbuf.cast::<dpdk_rs_mbuf>()).pool;
        if !(is_plain(mbuf) && put_cached(pool, &[mbuf])) {
            dpdk_rs_pktmbuf_free(mbuf);
        }
    }
}

/// `rte_pktmbuf_free_bulk`.
///
/// # Safety
/// The caller gives up the `count` mbufs at `mbufs`, whose reference counts are 1.
#[inline]
pub unsafe fn pktmbuf_free_bulk(mbufs: *mut *mut rte_mbuf, count: u16) {
    // SAFETY: the mbufs are live, so their pools are, and nobody else refers to them.
    unsafe {
        let all = slice::from_raw_parts(mbufs, count.into());
        let pool_of = |mbuf: *mut rte_mbuf| (*mbuf.cast::<dpdk_rs_mbuf>()).pool;
        let Some(pool) = all.first().copied().map(pool_of) else {
            return;
        };
        let alike = all.iter().all(|&m| is_plain(m) && pool_of(m) == pool);
        if !(alike && put_cached(pool, all)) {
            dpdk_rs_pktmbuf_free_bulk(mbufs, count.into());
        }
    }
}

/// Calling this moves a branch out of the straight path.
#[cold]
#[inline(always)]
fn rarely() {}

type WholeBurst = unsafe extern "C" fn(u16, u16, *mut *mut rte_mbuf, u16) -> u16;

/// The driver's own burst function for `queue`, unless DPDK has more to do than call it, or
/// `usual_state` is not the queue's.
///
/// # Safety
/// `queue` came from [`dpdk_rs_rx_queue`] or [`dpdk_rs_tx_queue`] since its port last started, and
/// the port is still started. The result is called at once, as [`rx_burst`] or [`tx_burst`] may be.
#[inline(always)]
pub unsafe fn driver_call(
    queue: &dpdk_rs_queue,
) -> Option<impl FnOnce(*mut *mut rte_mbuf, u16) -> u16 + use<>> {
    if !USE_COPIES {
        return None;
    }
    // SAFETY: the caller's port is started, so these places hold its driver's function and queues.
    // They are read each time, as in C, because a driver may swap them to recover from a fault.
    unsafe {
        let state = *(*queue.queues).add(queue.queue_id.into());
        let is_usual =
            (state.addr() ^ queue.usual_state.addr()) | queue.callback.read_volatile().addr() == 0;
        if !is_usual {
            rarely();
            return None;
        }
        let driver = (*queue.burst).unwrap_unchecked();
        // Our copy, so that the driver need not wait for the chain of loads that checks it.
        let state = (&raw const queue.usual_state).read_volatile();
        Some(move |packets, count| driver(state, packets, count))
    }
}

#[inline(always)]
unsafe fn burst(
    queue: &dpdk_rs_queue,
    packets: *mut *mut rte_mbuf,
    count: u16,
    whole: WholeBurst,
) -> u16 {
    // SAFETY: the caller's promise.
    unsafe {
        match driver_call(queue) {
            Some(driver) => driver(packets, count),
            None => whole(queue.port_id, queue.queue_id, packets, count),
        }
    }
}

/// `rte_eth_rx_burst`.
///
/// # Safety
/// `queue` came from [`dpdk_rs_rx_queue`] since its port last started, the port is still started,
/// no other thread uses the queue, and `packets` has room for `count`.
#[inline(always)]
pub unsafe fn rx_burst(queue: &dpdk_rs_queue, packets: *mut *mut rte_mbuf, count: u16) -> u16 {
    // SAFETY: the caller's promise.
    unsafe { burst(queue, packets, count, dpdk_rs_rx_burst) }
}

/// `rte_eth_tx_burst`.
///
/// # Safety
/// `queue` came from [`dpdk_rs_tx_queue`] since its port last started, the port is still started,
/// no other thread uses the queue, and the `count` packets suit the port's offloads. The caller
/// gives up as many as are returned.
#[inline(always)]
pub unsafe fn tx_burst(queue: &dpdk_rs_queue, packets: *mut *mut rte_mbuf, count: u16) -> u16 {
    // SAFETY: the caller's promise.
    unsafe { burst(queue, packets, count, dpdk_rs_tx_burst) }
}
