//! `rte_rcu_qsbr`: who reads, and how far each has reported.

use std::ptr::NonNull;
use std::sync::atomic::{Ordering, fence};
use std::sync::{Arc, Mutex};
use std::{fmt, thread};

use dpdk_sys::{self as sys, rte_rcu_qsbr};

use crate::{Eal, Error, Result, ffi, heap};

const MOST_READERS: u32 = 1024;

/// The readers of some shared data. Cloning is cheap.
#[doc(alias = "rte_rcu_qsbr")]
#[derive(Clone)]
pub struct Rcu(Arc<Domain>);

struct Domain {
    raw: NonNull<rte_rcu_qsbr>,
    /// The ids that no reader has. Writers lock it too: were a period to start during a check, DPDK
    /// could record it as over without having seen a reader that came online meanwhile.
    free_ids: Mutex<Vec<u32>>,
    eal: Eal,
}

// SAFETY: the variable is made for use from many threads, and keeps nothing by thread.
unsafe impl Send for Domain {}
// SAFETY: as for `Send`.
unsafe impl Sync for Domain {}

/// A time, which is past once every reader has reported since.
#[derive(Clone, Copy)]
pub(super) struct GracePeriod(u64);

impl Rcu {
    /// One with no readers yet. It can have 1024 at a time.
    ///
    /// # Errors
    /// If it does not fit in memory.
    #[doc(alias = "rte_rcu_qsbr_init")]
    pub fn new(eal: &Eal) -> Result<Self> {
        let request = heap::Request {
            eal,
            socket: None,
            what: &"an RCU variable",
            bytes: 128 * u64::from(MOST_READERS),
        };
        // SAFETY: the EAL runs, and the count is not 0.
        let raw =
            request.allocate(|socket| unsafe { sys::dpdk_rs_rcu_create(MOST_READERS, socket) })?;
        Ok(Self(Arc::new(Domain {
            raw,
            free_ids: Mutex::new((0..MOST_READERS).rev().collect()),
            eal: eal.clone(),
        })))
    }

    /// A new reader, for any thread.
    ///
    /// # Errors
    /// If there are 1024 already.
    #[doc(alias = "rte_rcu_qsbr_thread_register")]
    pub fn reader(&self) -> Result<Reader> {
        let Some(id) = ffi::lock(&self.0.free_ids).pop() else {
            let limit = format_args!("the limit is {MOST_READERS}");
            let count = MOST_READERS + 1;
            return Err(Error::setting("the number of RCU readers", count, limit));
        };
        let raw = self.0.raw;
        // SAFETY: the variable is live, and the id is in range and nobody else's.
        unsafe {
            sys::rte_rcu_qsbr_thread_register(raw.as_ptr(), id);
            sys::rte_rcu_qsbr_thread_online(raw.as_ptr(), id);
        }
        let rcu = self.clone();
        Ok(Reader { rcu, id })
    }

    /// Waits until every reader has reported, so that all that was removed so far can be reclaimed.
    ///
    /// A thread that has a reader calls this inside [`Reader::offline`], or it waits for itself.
    #[doc(alias = "rte_rcu_qsbr_synchronize")]
    pub fn synchronize(&self) {
        let period = self.start_period();
        while !self.is_over(period) {
            thread::yield_now();
        }
    }

    /// The C object, valid while a clone or a reader is. Its thread ids belong to the readers.
    #[inline]
    pub fn as_ptr(&self) -> *mut rte_rcu_qsbr {
        self.0.raw.as_ptr()
    }

    pub(crate) fn eal(&self) -> &Eal {
        &self.0.eal
    }

    /// # Panics
    /// If `reader` is another's, whose reports protect nothing here.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn admit(&self, reader: &Reader) {
        let is_ours = Arc::ptr_eq(&self.0, &reader.rcu.0);
        assert!(is_ours, "the reader is from another `Rcu`");
    }

    pub(super) fn start_period(&self) -> GracePeriod {
        let _writers = ffi::lock(&self.0.free_ids);
        // SAFETY: the variable is live.
        let token = unsafe { sys::rte_rcu_qsbr_start(self.as_ptr()) };
        // Pairs with the fence of a reader that comes online: it sees the removal, or a check sees it.
        fence(Ordering::SeqCst);
        GracePeriod(token)
    }

    pub(super) fn is_over(&self, period: GracePeriod) -> bool {
        let _writers = ffi::lock(&self.0.free_ids);
        // SAFETY: the variable is live.
        unsafe { sys::rte_rcu_qsbr_check(self.as_ptr(), period.0, false) == 1 }
    }
}

impl Drop for Domain {
    fn drop(&mut self) {
        // SAFETY: we hold the EAL, and each reader and table held us.
        unsafe { sys::rte_free(self.raw.as_ptr().cast()) }
    }
}

impl fmt::Debug for Rcu {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Rcu").finish_non_exhaustive()
    }
}

/// One thread's right to read. From [`Rcu::reader`].
///
/// Until it reports or is dropped, nothing that it could have seen is freed. So one that never
/// reports costs memory, and in the end makes tables refuse new entries.
#[derive(Debug)]
pub struct Reader {
    rcu: Rcu,
    id: u32,
}

impl Reader {
    /// Says that nothing that was looked up is still in use. Call it once a burst, idle or not.
    #[doc(alias = "rte_rcu_qsbr_quiescent", alias = "quiescent")]
    #[inline]
    pub fn report(&mut self) {
        // SAFETY: the id is ours and online, and `&mut self` has ended every borrow.
        unsafe { sys::rte_rcu_qsbr_quiescent(self.rcu.as_ptr(), self.id) }
    }

    /// Runs `wait`, such as a sleep, during which writers do not wait for this reader.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// let rcu = dpdk::rcu::Rcu::new(&eal)?;
    /// rcu.reader()?.offline(|| rcu.synchronize());
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[doc(alias = "rte_rcu_qsbr_thread_offline")]
    #[doc(alias = "rte_rcu_qsbr_thread_online")]
    pub fn offline<T>(&mut self, wait: impl FnOnce() -> T) -> T {
        /// Also after a panic, since the reader may be used again.
        struct BackOnline<'a>(&'a Reader);

        impl Drop for BackOnline<'_> {
            fn drop(&mut self) {
                // SAFETY: the id is ours and registered.
                unsafe { sys::rte_rcu_qsbr_thread_online(self.0.rcu.as_ptr(), self.0.id) }
            }
        }

        // SAFETY: the id is ours, and `&mut self` keeps it from being used until it is back.
        unsafe { sys::rte_rcu_qsbr_thread_offline(self.rcu.as_ptr(), self.id) };
        let _back = BackOnline(self);
        wait()
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        // SAFETY: the id is ours, and every borrow has ended.
        unsafe {
            sys::rte_rcu_qsbr_thread_offline(self.rcu.as_ptr(), self.id);
            sys::rte_rcu_qsbr_thread_unregister(self.rcu.as_ptr(), self.id);
        }
        ffi::lock(&self.rcu.0.free_ids).push(self.id);
    }
}
