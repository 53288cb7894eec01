//! Tells the process that started the EAL from its forks.
//!
//! A fork has none of DPDK's threads, may find a lock held for good, and shares DPDK's memory with
//! its parent. So it waits for no lcore, frees no pool, and does not clean up the EAL.

use std::process;
use std::sync::OnceLock;

static STARTER: OnceLock<u32> = OnceLock::new();

/// Why a fork is refused what needs an lcore.
pub(crate) const NO_LCORES: &str =
    "this process was forked after the EAL started, and has none of its threads: fork first";

pub(crate) fn record_starter() {
    STARTER.get_or_init(process::id);
}

/// Whether the EAL was started by an ancestor of this process. It costs a system call.
pub(crate) fn is_child() -> bool {
    STARTER.get().is_some_and(|&pid| pid != process::id())
}
