//! Work on other lcores that may borrow from the caller.

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::{fmt, mem, thread};

use super::pools;
use super::roles::ACTIVE;
use crate::runtime::fork;
use crate::{Eal, Error, LcoreId, Result, ffi};

/// Launches work on worker lcores. See [`Eal::scope`].
///
/// ```
/// let eal = dpdk::Eal::builder().lcores(3).init()?;
/// let mut counts = [0; 2];
/// eal.scope(|scope| {
///     let mut shares = eal.workers().into_iter().zip(&mut counts);
///     shares.try_for_each(|(lcore, count)| scope.launch(lcore, || *count += 1).map(drop))
/// })?;
/// assert_eq!(counts, [1, 1]);
/// # Ok::<(), dpdk::Error>(())
/// ```
pub struct Scope<'scope, 'env: 'scope> {
    eal: &'scope Eal,
    launched: Mutex<Vec<Arc<Finished>>>,
    unjoined_panics: Arc<AtomicUsize>,
    /// Invariant in both, or a closure could borrow for less than the whole scope.
    lifetimes: PhantomData<(&'scope mut &'scope (), &'env mut &'env ())>,
}

/// Set once a worker has let go of everything that its closure borrowed.
type Finished = OnceLock<()>;

struct Job<'scope> {
    work: Box<dyn FnOnce() + Send + 'scope>,
    lcore: LcoreId,
    finished: Arc<Finished>,
}

impl Eal {
    /// Runs `body`, which may launch closures on worker lcores, and waits for them all. Like
    /// [`std::thread::scope`], this lets them borrow.
    ///
    /// ```
    /// let eal = dpdk::Eal::builder().lcores(2).init()?;
    /// let numbers = [1, 2, 3];
    /// let sum = eal.scope(|scope| {
    ///     let worker = scope.launch(eal.workers()[0], || numbers.iter().sum::<i32>())?;
    ///     Ok::<_, dpdk::Error>(worker.join().expect("no panic"))
    /// })?;
    /// assert_eq!(sum, 6);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Panics
    /// Once all have finished, if `body` panicked, or a closure did and was not joined.
    #[doc(alias = "rte_eal_mp_remote_launch", alias = "rte_eal_mp_wait_lcore")]
    pub fn scope<'env, T>(
        &'env self,
        body: impl for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T,
    ) -> T {
        let scope = Scope {
            eal: self,
            launched: Mutex::default(),
            unjoined_panics: Arc::default(),
            lifetimes: PhantomData,
        };
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| body(&scope)));
        // A worker may launch more, but only before it finishes. In a fork, none runs.
        while let Some(finished) = scope.next_launched() {
            finished.wait();
        }
        pools::free_retired();
        let value = outcome.unwrap_or_else(|payload| panic::resume_unwind(payload));
        let panics = scope.unjoined_panics.load(Ordering::Relaxed);
        assert!(panics == 0, "a closure panicked on a worker lcore");
        value
    }
}

impl<'scope> Scope<'scope, '_> {
    fn next_launched(&self) -> Option<Arc<Finished>> {
        (!fork::is_child()).then(|| ffi::lock(&self.launched).pop())?
    }

    /// Starts `work` on `lcore`.
    ///
    /// # Errors
    /// [`Error::LcoreUnavailable`] if it is not one of [`Eal::workers`] or is busy, or if the
    /// process was forked after the EAL started.
    #[doc(alias = "rte_eal_remote_launch")]
    pub fn launch<T: Send + 'scope>(
        &'scope self,
        lcore: LcoreId,
        work: impl FnOnce() -> T + Send + 'scope,
    ) -> Result<JoinHandle<'scope, T>> {
        let refuse = |reason| Err(Error::LcoreUnavailable { lcore, reason });
        if fork::is_child() {
            return refuse(fork::NO_LCORES);
        }
        if !self.eal.workers().contains(&lcore) {
            return refuse("it is not one of the EAL's workers");
        }
        if !ffi::lock(&ACTIVE).insert(lcore) {
            return refuse(crate::error::LCORE_IS_BUSY);
        }
        let handle = JoinHandle {
            lcore,
            finished: Arc::default(),
            outcome: Arc::new(Outcome {
                result: Mutex::new(None),
                unjoined_panics: self.unjoined_panics.clone(),
            }),
            scope: PhantomData,
        };
        let outcome = handle.outcome.clone();
        let job = Box::into_raw(Box::new(Job {
            work: Box::new(move || {
                let result = panic::catch_unwind(AssertUnwindSafe(work));
                *ffi::lock(&outcome.result) = Some(result);
            }),
            lcore,
            finished: handle.finished.clone(),
        }));
        // SAFETY: the lcore is a worker, and marking it active made it ours alone. Its last job may
        // not have returned to DPDK yet, hence the wait. `Eal::scope` does not return before the
        // job is finished, so what it borrows outlives it.
        let launched = ffi::status(format_args!("launch on lcore {lcore}"), || unsafe {
            dpdk_sys::rte_eal_wait_lcore(lcore.get());
            dpdk_sys::rte_eal_remote_launch(Some(run), job.cast(), lcore.get())
        });
        if let Err(error) = launched {
            // The job is leaked: DPDK may have stored the pointer before it failed.
            ffi::lock(&ACTIVE).remove(&lcore);
            return Err(error);
        }
        let mut launched = ffi::lock(&self.launched);
        launched.retain(|finished| finished.get().is_none());
        launched.push(handle.finished.clone());
        Ok(handle)
    }
}

unsafe extern "C" fn run(job: *mut c_void) -> c_int {
    // SAFETY: `launch` gave up this box to us.
    let job = *unsafe { Box::from_raw(job.cast::<Job<'_>>()) };
    // SAFETY: a worker's id never changes.
    unsafe { dpdk_sys::inline::refresh_lcore_id() };
    // The closure catches its own panic; this is for one from dropping a result nobody wants.
    ffi::swallow_panic(job.work);
    if fork::is_child() {
        // SAFETY: ends a fork whose only thread this is. DPDK's loop would read the parent's pipe.
        unsafe { libc::_exit(0) };
    }
    pools::flush_own_caches();
    ffi::lock(&ACTIVE).remove(&job.lcore);
    let _ = job.finished.set(());
    0
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Scope").finish_non_exhaustive()
    }
}

struct Outcome<T> {
    result: Mutex<Option<thread::Result<T>>>,
    unjoined_panics: Arc<AtomicUsize>,
}

impl<T> Drop for Outcome<T> {
    fn drop(&mut self) {
        if matches!(*ffi::lock(&self.result), Some(Err(_))) {
            self.unjoined_panics.fetch_add(1, Ordering::Relaxed);
        }
    }
}

/// A closure that was launched on an lcore. Dropping this does not wait; the scope's end does.
///
/// ```
/// let eal = dpdk::Eal::builder().lcores(2).init()?;
/// eal.scope(|scope| {
///     let handle = scope.launch(eal.workers()[0], dpdk::lcore::current)?;
///     let lcore = handle.lcore();
///     assert_eq!(handle.join().expect("no panic"), Some(lcore));
///     Ok::<(), dpdk::Error>(())
/// })?;
/// # Ok::<(), dpdk::Error>(())
/// ```
pub struct JoinHandle<'scope, T> {
    lcore: LcoreId,
    finished: Arc<Finished>,
    outcome: Arc<Outcome<T>>,
    scope: PhantomData<&'scope mut &'scope ()>,
}

impl<T> JoinHandle<'_, T> {
    /// Where it runs.
    pub fn lcore(&self) -> LcoreId {
        self.lcore
    }

    /// Whether [`JoinHandle::join`] would return at once.
    pub fn is_finished(&self) -> bool {
        self.finished.get().is_some()
    }

    /// Waits, asleep, for the closure's value. The lcore is then free for more work.
    ///
    /// # Errors
    /// What the closure panicked with. In a fork that was made while it ran, an [`Error`].
    #[doc(alias = "rte_eal_wait_lcore")]
    pub fn join(self) -> thread::Result<T> {
        if fork::is_child() && !self.is_finished() {
            let (lcore, reason) = (self.lcore, fork::NO_LCORES);
            return Err(Box::new(Error::LcoreUnavailable { lcore, reason }));
        }
        self.finished.wait();
        let result = mem::take(&mut *ffi::lock(&self.outcome.result));
        result.unwrap_or_else(|| unreachable!("a job stores its result before it finishes"))
    }
}

impl<T> fmt::Debug for JoinHandle<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("JoinHandle");
        out.field("lcore", &self.lcore).finish_non_exhaustive()
    }
}
