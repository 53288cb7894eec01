//! `rte_timer` as it is: a list that says which timers have expired.
//!
//! DPDK keeps a list for each lcore id. Ours are in an instance that no other code has, and are
//! dealt out whatever the ids of the threads, so they do not care when those change.

use std::collections::BTreeSet;
use std::ptr::{self, NonNull};
use std::sync::Mutex;

use dpdk_sys::dpdk_rs_timer;

use crate::{Eal, Error, Result, ffi};

/// DPDK adds the time now to a delay, and would wrap. This is decades.
const MOST_CYCLES: u64 = 1 << 62;

struct Lists {
    instance: Option<u32>,
    taken: BTreeSet<u32>,
}

static LISTS: Mutex<Lists> = Mutex::new(Lists {
    instance: None,
    taken: BTreeSet::new(),
});

pub(super) struct List {
    instance: u32,
    index: u32,
    _eal: Eal,
}

impl List {
    pub(super) fn new(eal: &Eal) -> Result<Self> {
        let mut lists = ffi::lock(&LISTS);
        let instance = lists.instance.map_or_else(|| new_instance(eal), Ok)?;
        lists.instance = Some(instance);
        let most = dpdk_sys::RTE_MAX_LCORE;
        let index = (0..most).find(|&index| lists.taken.insert(index));
        let index = index.ok_or_else(|| {
            let limit =
                format_args!("this DPDK allows {most}, and each holds any number of timers");
            Error::setting("the number of timer sets", most + 1, limit)
        })?;
        Ok(Self {
            instance,
            index,
            _eal: eal.clone(),
        })
    }

    /// A stopped timer.
    ///
    /// # Safety
    /// It is used and dropped only by the thread that has this list, and not after the list is gone.
    pub(super) unsafe fn timer(&self, tag: u64) -> Timer {
        let timer = dpdk_rs_timer {
            tag,
            ..Default::default()
        };
        let raw = NonNull::from(Box::leak(Box::new(timer)));
        // SAFETY: the struct starts with an `rte_timer`.
        unsafe { dpdk_sys::rte_timer_init(raw.as_ptr().cast()) };
        Timer {
            raw,
            instance: self.instance,
            list: self.index,
        }
    }

    /// Stops the timers that have expired, and adds their tags to `tags`, earliest first.
    #[inline]
    pub(super) fn take_expired(&mut self, tags: &mut impl Extend<u64>) {
        // SAFETY: the list is ours alone, and a timer leaves it before it is freed.
        unsafe {
            let mut next = dpdk_sys::dpdk_rs_timer_take_expired(self.instance, self.index);
            while !next.is_null() {
                tags.extend([(*next).tag]);
                next = (*next).next_expired;
            }
        }
    }
}

impl Drop for List {
    fn drop(&mut self) {
        ffi::lock(&LISTS).taken.remove(&self.index);
    }
}

/// It lasts as long as the EAL, which never starts again.
fn new_instance(_eal: &Eal) -> Result<u32> {
    let mut instance = 0;
    // SAFETY: the EAL runs, and the caller's lock keeps out a second allocation.
    ffi::status("set up timers", || unsafe {
        match dpdk_sys::rte_timer_subsystem_init() {
            status if status != 0 && status != -libc::EALREADY => status,
            _ => dpdk_sys::rte_timer_data_alloc(&mut instance),
        }
    })?;
    Ok(instance)
}

/// On the heap, so that it stays valid for DPDK if it is leaked.
pub(super) struct Timer {
    raw: NonNull<dpdk_rs_timer>,
    instance: u32,
    list: u32,
}

impl Timer {
    /// Whether it has been started since it last expired.
    pub(super) fn is_started(&self) -> bool {
        // SAFETY: only reads the timer, which is live.
        unsafe { dpdk_sys::rte_timer_pending(self.raw.as_ptr().cast()) != 0 }
    }

    /// Makes it expire once, `cycles` from now, whether it was running or not.
    pub(super) fn start(&mut self, cycles: u64) {
        // SAFETY: the list is this thread's. That also means that no callback is running, which is
        // the only way for this to fail.
        unsafe {
            dpdk_sys::rte_timer_alt_reset(
                self.instance,
                self.raw.as_ptr().cast(),
                cycles.min(MOST_CYCLES),
                dpdk_sys::SINGLE,
                self.list,
                None,
                ptr::null_mut(),
            );
        }
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        // SAFETY: as for `start`. Once it is stopped DPDK has no pointer to it, and it was a box.
        unsafe {
            dpdk_sys::rte_timer_alt_stop(self.instance, self.raw.as_ptr().cast());
            drop(Box::from_raw(self.raw.as_ptr()));
        }
    }
}
