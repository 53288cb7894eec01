//! Pools whose last handle is gone.
//!
//! An mbuf has no lifetime, so its pool must stay until it is home. `rte_mempool_avail_count`
//! cannot tell: it adds up caches that other lcores are changing, and can count an mbuf twice.

use std::ptr::NonNull;
use std::sync::Mutex;
use std::sync::atomic::{Ordering, fence};

use dpdk_sys::rte_mempool;

use crate::{LcoreId, ffi, lcore};

struct Retired(NonNull<rte_mempool>);

// SAFETY: a pool belongs to no thread.
unsafe impl Send for Retired {}

static RETIRED: Mutex<Vec<Retired>> = Mutex::new(Vec::new());

/// Frees `pool` as soon as all its mbufs are provably home.
///
/// # Safety
/// The pool is live, the EAL runs, and nothing will allocate from the pool again.
pub(super) unsafe fn retire(pool: NonNull<rte_mempool>) {
    ffi::lock(&RETIRED).push(Retired(pool));
    free_retired();
}

/// Frees the retired pools that it can, and says how many are left. The EAL must be running.
pub(crate) fn free_retired() -> usize {
    let mut retired = ffi::lock(&RETIRED);
    if retired.is_empty() {
        return 0;
    }
    let full: Vec<_> = lcore::with_quiet_lcores(|quiet| {
        retired.extract_if(.., |pool| pool.is_full(quiet)).collect()
    });
    for pool in full {
        // SAFETY: no handle and no mbuf of it is left.
        unsafe { dpdk_sys::rte_mempool_free(pool.0.as_ptr()) };
    }
    retired.len()
}

impl Retired {
    /// Counts the common store, which can only grow now, and the caches that cannot change. The
    /// sum may be short, never over. A thread that is flushing its cache into the store keeps an
    /// mbuf back in that cache, so a full count also means that none is still inside the pool.
    fn is_full(&self, quiet: &[LcoreId]) -> bool {
        let pool = self.0.as_ptr();
        // SAFETY: the pool is live. If it has caches it has one for every lcore id, and nothing
        // writes those of quiet lcores.
        unsafe {
            let mut home = dpdk_sys::dpdk_rs_mempool_common_count(pool);
            fence(Ordering::Acquire);
            if (*pool).cache_size != 0 {
                let cached = |lcore: &LcoreId| (*(*pool).local_cache.add(lcore.get() as usize)).len;
                home += quiet.iter().map(cached).sum::<u32>();
            }
            home == (*pool).size
        }
    }
}
