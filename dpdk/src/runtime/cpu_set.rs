//! The kernel's sets of CPUs.

use std::{io, mem};

use crate::{CpuId, Error, Result};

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
        let former = Self::of_thread()?;
        let mut all = former.clone();
        for cpu in 0..libc::CPU_SETSIZE as usize {
            // SAFETY: the index is inside the set.
            unsafe { libc::CPU_SET(cpu, &mut all.0) };
        }
        // The kernel leaves out those that are not allowed.
        all.apply()?;
        let allowed = Self::of_thread();
        former.apply().and(allowed)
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
