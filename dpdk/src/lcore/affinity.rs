//! Which CPUs a thread may run on.

use std::marker::PhantomData;
use std::{fmt, io, mem};

use crate::{CpuId, Eal, Error, Result};

#[derive(Clone)]
pub(crate) struct CpuSet(libc::cpu_set_t);

impl CpuSet {
    pub(crate) fn of_thread() -> Result<Self> {
        // SAFETY: the set is an array of integers.
        let mut set = unsafe { mem::zeroed() };
        // SAFETY: the size is the set's.
        let status = unsafe { libc::sched_getaffinity(0, size_of_val(&set), &mut set) };
        check("read the thread's CPU affinity", status).map(|()| Self(set))
    }

    /// Where a thread of this process could be put. That is its cpuset, and may be more than its
    /// affinity: CPUs that are isolated for DPDK are in the one and not the other.
    pub(crate) fn allowed() -> Result<Self> {
        let mut all = Self::of_thread()?;
        for cpu in 0..libc::CPU_SETSIZE as usize {
            // SAFETY: the index is inside the set.
            unsafe { libc::CPU_SET(cpu, &mut all.0) };
        }
        // The kernel leaves out those that are not allowed.
        let _widened = AffinityGuard::set(&all)?;
        Self::of_thread()
    }

    pub(crate) fn apply(&self) -> Result<()> {
        // SAFETY: the size is the set's.
        let status = unsafe { libc::sched_setaffinity(0, size_of_val(&self.0), &self.0) };
        check("set the thread's CPU affinity", status)
    }

    pub(crate) fn cpus(&self) -> Vec<CpuId> {
        (0..libc::CPU_SETSIZE as u32)
            // SAFETY: the index is inside the set.
            .filter(|&cpu| unsafe { libc::CPU_ISSET(cpu as usize, &self.0) })
            .map(CpuId::new)
            .collect()
    }
}

fn check(operation: &str, status: i32) -> Result<()> {
    if status == 0 {
        return Ok(());
    }
    let errno = io::Error::last_os_error().raw_os_error();
    Err(Error::call(operation, errno.unwrap_or(libc::EINVAL)))
}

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
            crate::eal::log::report(log::Level::Warn, error);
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
