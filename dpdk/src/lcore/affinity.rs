//! Which CPUs a thread may run on.

use std::fmt;
use std::marker::PhantomData;

use crate::runtime::CpuSet;
use crate::{Eal, Result};

/// Gives the thread back its former CPU affinity when dropped.
///
/// ```
/// # use std::thread::available_parallelism;
/// let eal = dpdk::Eal::builder().init()?;
/// let before = available_parallelism()?;
/// let pinned = eal.pin_thread()?;
/// assert_eq!(available_parallelism()?.get(), 1); // Poll here.
/// drop(pinned);
/// assert_eq!(available_parallelism()?, before);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "the affinity lasts only until this is dropped"]
pub struct AffinityGuard {
    former: CpuSet,
    this_thread: PhantomData<*const ()>,
}

impl AffinityGuard {
    fn set(cpus: &CpuSet) -> Result<Self> {
        let former = CpuSet::of_thread()?;
        cpus.apply()?;
        Ok(Self {
            former,
            this_thread: PhantomData,
        })
    }
}

impl Drop for AffinityGuard {
    fn drop(&mut self) {
        if let Err(error) = self.former.apply() {
            crate::runtime::log::report(log::Level::Warn, error);
        }
    }
}

impl fmt::Debug for AffinityGuard {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("AffinityGuard");
        out.field("former", &self.former.cpus()).finish()
    }
}

impl Eal {
    /// Pins the calling thread to the main lcore's CPU, as a polling loop wants.
    ///
    /// In C the main lcore is pinned from the start, and threads that it spawns are stuck on that
    /// one CPU. Here it is free until this call, so spawn other threads first.
    ///
    /// # Errors
    /// If the kernel refuses.
    pub fn pin_thread(&self) -> Result<AffinityGuard> {
        AffinityGuard::set(self.main_lcore_cpus())
    }

    /// Lets the calling thread run wherever the process could before the EAL started. A worker
    /// lcore holds this while it spawns threads, so that they do not inherit its one CPU.
    ///
    /// # Errors
    /// If the kernel refuses.
    pub fn unpin_thread(&self) -> Result<AffinityGuard> {
        AffinityGuard::set(self.process_cpus())
    }
}
