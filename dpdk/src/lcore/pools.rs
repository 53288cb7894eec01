//! Every pool, so that an lcore can empty its caches, and a pool can outlive its last handle.
//!
//! An mbuf has no lifetime, so its pool must stay until it is home. `rte_mempool_avail_count`
//! cannot tell: it adds up caches that other lcores are changing, and can count an mbuf twice.

use std::ptr::NonNull;
use std::sync::atomic::{Ordering, fence};
use std::sync::{Mutex, MutexGuard};

use dpdk_sys::rte_mempool;

use super::roles;
use crate::runtime::fork;
use crate::{LcoreId, ffi};

struct Pool(NonNull<rte_mempool>);

// SAFETY: a pool belongs to no thread.
unsafe impl Send for Pool {}

struct Pools {
    in_use: Vec<Pool>,
    /// Those whose last handle is gone.
    retired: Vec<Pool>,
}

/// A fork has none to look after: they are its parent's.
fn pools() -> Option<MutexGuard<'static, Pools>> {
    static POOLS: Mutex<Pools> = Mutex::new(Pools {
        in_use: Vec::new(),
        retired: Vec::new(),
    });
    (!fork::is_child()).then(|| ffi::lock(&POOLS))
}

/// # Safety
/// The pool is live, and is freed only by [`retire`].
pub(crate) unsafe fn add(pool: NonNull<rte_mempool>) {
    if let Some(mut pools) = pools() {
        pools.in_use.push(Pool(pool));
    }
}

/// Frees `pool` as soon as every mbuf has been returned to it.
///
/// # Safety
/// The pool is live, the EAL runs, and nothing will allocate from the pool again.
pub(crate) unsafe fn retire(pool: NonNull<rte_mempool>) {
    if let Some(mut pools) = pools() {
        pools.in_use.retain(|other| other.0 != pool);
        pools.retired.push(Pool(pool));
    }
    free_retired();
}

/// Frees the retired pools that it can, and says how many are left. The EAL must be running.
pub(crate) fn free_retired() -> usize {
    let Some(mut pools) = pools().filter(|pools| !pools.retired.is_empty()) else {
        return 0;
    };
    let retired = &mut pools.retired;
    let full: Vec<_> = roles::with_quiet_lcores(|quiet| {
        retired.extract_if(.., |pool| pool.is_full(quiet)).collect()
    });
    for pool in full {
        // SAFETY: no handle and no mbuf of it is left.
        unsafe { dpdk_sys::rte_mempool_free(pool.0.as_ptr()) };
    }
    retired.len()
}

/// Puts the mbufs that the calling lcore has cached where any thread can have them.
pub(crate) fn flush_own_caches() {
    let Some(pools) = pools() else { return };
    for pool in pools.in_use.iter().chain(&pools.retired) {
        // SAFETY: a listed pool is live, and the EAL is not cleaned up while there is one. The lock
        // keeps it from being counted or freed meanwhile, and the cache is this thread's alone.
        unsafe { dpdk_sys::dpdk_rs_mempool_flush_own_cache(pool.0.as_ptr()) };
    }
}

impl Pool {
    /// Counts a retired pool's common store, which can only grow,
    /// and the caches that cannot change. The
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
