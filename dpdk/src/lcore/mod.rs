//! DPDK's threads.
//!
//! The thread that starts the [`Eal`] is the *main* lcore. The others are *workers*, which sleep
//! until [`Eal::scope`] gives them work. Any thread may use any part of this crate; one that is an
//! lcore also has a cache in each pool, which makes allocating and freeing much faster.
//!
//! Workers are pinned to their CPUs. Unlike in C, the main lcore is not until it calls
//! [`Eal::pin_thread`].

mod affinity;
mod clock;
pub(crate) mod pools;
mod roles;
mod scope;

use std::marker::PhantomData;

pub use affinity::AffinityGuard;
pub(crate) use clock::Calibration;
pub use clock::{Clock, Tsc, WallClock};
pub use roles::current;
use roles::{ACTIVE, all_ids, role};
pub use scope::{JoinHandle, Scope};

use crate::runtime::fork;
use crate::{Eal, Error, LcoreId, Result, SocketId, ffi};

/// Records that the calling thread has just become the main lcore.
pub(crate) fn adopt_main_thread() {
    struct MainThread(Option<LcoreId>);

    impl Drop for MainThread {
        fn drop(&mut self) {
            if fork::is_child() {
                return;
            }
            pools::flush_own_caches();
            // SAFETY: both only change this thread's idea of its id. Mbufs that later destructors
            // drop then bypass the caches, which is what lets the lcore count as quiet.
            unsafe {
                dpdk_sys::dpdk_rs_forget_lcore_id();
                dpdk_sys::inline::refresh_lcore_id();
            }
            ffi::lock(&ACTIVE).retain(|lcore| Some(*lcore) != self.0);
        }
    }

    thread_local!(static MAIN: MainThread = MainThread(current()));
    ffi::lock(&ACTIVE).extend(current());
    MAIN.with(|_| ());
    // SAFETY: the only later change to this thread's id is above, and refreshes it.
    unsafe { dpdk_sys::inline::refresh_lcore_id() };
}

impl Eal {
    /// The main lcore and the workers, in order.
    #[doc(alias = "RTE_LCORE_FOREACH", alias = "rte_lcore_count")]
    pub fn lcores(&self) -> Vec<LcoreId> {
        let _roles_fixed = (!fork::is_child()).then(|| ffi::lock(&ACTIVE));
        all_ids()
            .filter(|&lcore| role(lcore) == dpdk_sys::ROLE_RTE)
            .collect()
    }

    /// The lcore of the thread that started the EAL.
    #[doc(alias = "rte_get_main_lcore")]
    pub fn main_lcore(&self) -> LcoreId {
        // SAFETY: reads a setting that is fixed once the EAL runs.
        LcoreId::new(unsafe { dpdk_sys::rte_get_main_lcore() })
    }

    /// The lcores that work can be launched on, in order.
    #[doc(alias = "RTE_LCORE_FOREACH_WORKER")]
    pub fn workers(&self) -> Vec<LcoreId> {
        let mut lcores = self.lcores();
        lcores.retain(|&lcore| lcore != self.main_lcore());
        lcores
    }

    /// The NUMA nodes.
    #[doc(alias = "rte_socket_count", alias = "rte_socket_id_by_idx")]
    pub fn sockets(&self) -> Vec<SocketId> {
        // SAFETY: both read a table that is fixed once the EAL runs, and the index is inside it.
        unsafe {
            (0..dpdk_sys::rte_socket_count())
                .filter_map(|index| SocketId::from_raw(dpdk_sys::rte_socket_id_by_idx(index)))
                .collect()
        }
    }

    /// The NUMA node of one of [`Eal::lcores`], unless its CPUs span several.
    #[doc(alias = "rte_lcore_to_socket_id")]
    pub fn socket_of(&self, lcore: LcoreId) -> Option<SocketId> {
        self.lcores().contains(&lcore).then_some(())?;
        // SAFETY: the id is one of the EAL's, whose entries are fixed once it runs.
        let socket = unsafe { dpdk_sys::rte_lcore_to_socket_id(lcore.get()) };
        SocketId::from_raw(socket.cast_signed())
    }

    /// Makes the calling thread an lcore until the result is dropped.
    ///
    /// # Errors
    /// If the thread is one already, no id is left, or the process is a fork of the EAL's.
    #[doc(alias = "rte_thread_register")]
    pub fn register_thread(&self) -> Result<RegisteredThread> {
        /// For a thread that ends with its registration forgotten.
        struct FlushAtEnd;

        impl Drop for FlushAtEnd {
            fn drop(&mut self) {
                pools::flush_own_caches();
            }
        }

        const OPERATION: &str = "register the thread as an lcore";
        thread_local!(static FLUSH_AT_END: FlushAtEnd = const { FlushAtEnd });

        if fork::is_child() {
            return Err(Error::call(OPERATION, 0).remedy(|_, _| Some(fork::NO_LCORES)));
        }
        if let Some(lcore) = current() {
            let reason = "this thread is that lcore already, and cannot be registered";
            return Err(Error::LcoreUnavailable { lcore, reason });
        }
        let _roles_fixed = ffi::lock(&ACTIVE);
        // SAFETY: the EAL runs, and the thread has no id to lose.
        ffi::errno_status(OPERATION, || unsafe { dpdk_sys::rte_thread_register() }).map_err(
            |error| {
                error.remedy(|errno, _| {
                    (errno == libc::ENOMEM)
                        .then_some("every lcore id is taken: register fewer threads at once")
                })
            },
        )?;
        let _ = FLUSH_AT_END.try_with(|_| ());
        // SAFETY: the id changes only when the guard is dropped, which refreshes it.
        let id = unsafe {
            dpdk_sys::inline::refresh_lcore_id();
            dpdk_sys::dpdk_rs_lcore_id()
        };
        Ok(RegisteredThread {
            id: LcoreId::new(id),
            _eal: self.clone(),
            this_thread: PhantomData,
        })
    }
}

/// An ordinary thread's time as an lcore. At its end, the mbufs in the lcore's caches go back to
/// their pools. If it is forgotten, the id stays taken for good.
///
/// ```
/// let eal = dpdk::Eal::builder().lcores(1).init()?;
/// let thread = std::thread::spawn(move || {
///     let registered = eal.register_thread()?;
///     assert_eq!(dpdk::lcore::current(), Some(registered.id()));
///     dpdk::Result::<()>::Ok(())
/// });
/// thread.join().expect("no panic")?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug)]
#[doc(alias = "rte_thread_unregister")]
#[must_use = "the thread is an lcore only until this is dropped"]
pub struct RegisteredThread {
    id: LcoreId,
    _eal: Eal,
    this_thread: PhantomData<*const ()>,
}

impl RegisteredThread {
    /// The id that the thread was given.
    pub fn id(&self) -> LcoreId {
        self.id
    }
}

impl Drop for RegisteredThread {
    fn drop(&mut self) {
        if fork::is_child() {
            return;
        }
        pools::flush_own_caches();
        let _roles_fixed = ffi::lock(&ACTIVE);
        // SAFETY: the guard is not `Send`, so this is the registered thread. The lock keeps the id
        // from going to another before this one has let go of it.
        unsafe {
            dpdk_sys::rte_thread_unregister();
            dpdk_sys::inline::refresh_lcore_id();
        }
    }
}
