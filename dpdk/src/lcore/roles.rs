//! Which lcore a thread is, and which lcores may be running.

use std::collections::BTreeSet;
use std::sync::Mutex;

use crate::{LcoreId, ffi};

/// The EAL's own lcores that may be running Rust code. Holding the lock also keeps threads from
/// being registered or unregistered.
pub(super) static ACTIVE: Mutex<BTreeSet<LcoreId>> = Mutex::new(BTreeSet::new());

/// The calling thread's lcore, if it is one.
#[doc(alias = "rte_lcore_id")]
pub fn current() -> Option<LcoreId> {
    // SAFETY: reads a thread-local.
    let id = unsafe { dpdk_sys::dpdk_rs_lcore_id() };
    (id != dpdk_sys::DPDK_RS_LCORE_ID_ANY).then_some(LcoreId::new(id))
}

pub(super) fn all_ids() -> impl Iterator<Item = LcoreId> {
    (0..dpdk_sys::RTE_MAX_LCORE).map(LcoreId::new)
}

/// Call it with [`ACTIVE`] locked, or in a fork, where no role changes.
pub(super) fn role(lcore: LcoreId) -> dpdk_sys::rte_lcore_role_t {
    // SAFETY: DPDK checks the id, and the lock keeps writers of its table away.
    unsafe { dpdk_sys::rte_eal_lcore_role(lcore.get()) }
}

/// Runs `work` with the lcore ids whose pool caches cannot change until it returns.
pub(super) fn with_quiet_lcores<T>(work: impl FnOnce(&[LcoreId]) -> T) -> T {
    let active = ffi::lock(&ACTIVE);
    let this = current();
    let is_quiet = |lcore: &LcoreId| match role(*lcore) {
        _ if this == Some(*lcore) => true,
        dpdk_sys::ROLE_OFF => true,
        dpdk_sys::ROLE_RTE => !active.contains(lcore),
        _ => false,
    };
    work(&all_ids().filter(is_quiet).collect::<Vec<_>>())
}
