//! Keeps the EAL's interrupt thread and the users of a driver out of each other's way, for a driver
//! that does not.
//!
//! That thread is parked in a callback of ours, whose descriptor is always readable. It leaves once a
//! millisecond to serve the other descriptors, and holds a lock for writing while it is away.

use std::cell::Cell;
use std::ffi::c_void;
use std::io;
use std::os::fd::RawFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::Duration;

use crate::port::driver::Quirks;
use crate::runtime::fork;
use crate::{Error, Result, ffi};

const PARKED_FOR: Duration = Duration::from_millis(1);
/// Only a thread that is stuck in some driver takes longer over a round.
const PATIENCE: Duration = Duration::from_secs(30);

static WHILE_AWAY: RwLock<()> = RwLock::new(());
static HAS_LEFT_HANDLERS: AtomicBool = AtomicBool::new(false);
static NEXT_ROUND: Condvar = Condvar::new();
static STATE: Mutex<State> = Mutex::new(State {
    gates: 0,
    rounds: 0,
    doorbell: None,
});

struct State {
    gates: usize,
    rounds: u64,
    /// An eventfd that is never closed.
    doorbell: Option<RawFd>,
}

thread_local! {
    static AWAY: Cell<Option<RwLockWriteGuard<'static, ()>>> = const { Cell::new(None) };
}

/// While one exists, the interrupt thread runs no handler during any [`Gate::pass`].
#[derive(Clone)]
pub(in crate::port) struct Gate {
    _counted: Arc<Counted>,
    is_for_bursts_only: bool,
}

struct Counted;

impl Drop for Counted {
    fn drop(&mut self) {
        ffi::lock(&STATE).gates -= 1;
    }
}

impl Gate {
    pub(super) fn for_quirks(quirks: &Quirks) -> Result<Option<Self>> {
        let life = &quirks.life;
        HAS_LEFT_HANDLERS.fetch_or(life.races_interrupt_thread, Relaxed);
        let is_for_control = life.races_interrupt_thread || life.control_races_interrupt_thread;
        (is_for_control || life.bursts_race_interrupt_thread)
            .then(|| Self::new(!is_for_control))
            .transpose()
    }

    fn new(is_for_bursts_only: bool) -> Result<Self> {
        const OPERATION: &str = "take turns with the EAL's interrupt thread";
        if fork::is_child() {
            return Err(Error::call(OPERATION, 0).remedy(|_, _| Some(fork::NO_LCORES)));
        }
        let mut state = ffi::lock(&STATE);
        if state.doorbell.is_none() {
            // SAFETY: takes no pointer.
            let doorbell = unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) };
            let errno = io::Error::last_os_error().raw_os_error().unwrap_or(0);
            // SAFETY: a port's owner holds the EAL, and the descriptor stays open for good.
            ffi::status(OPERATION, || unsafe {
                match doorbell {
                    -1 => -errno,
                    _ => dpdk_sys::dpdk_rs_interrupt_on(doorbell, Some(park)),
                }
            })?;
            state.doorbell = Some(doorbell);
        }
        // SAFETY: takes no pointer.
        unsafe { libc::eventfd_write(state.doorbell.unwrap_or(-1), 1) };
        state.gates += 1;
        drop(state);
        let _counted = Arc::new(Counted);
        match wait_for_rounds(1) {
            true => Ok(Self {
                _counted,
                is_for_bursts_only,
            }),
            false => Err(Error::call(OPERATION, libc::ETIMEDOUT)),
        }
    }

    /// One thread never holds two: the second would wait behind the interrupt thread.
    pub(in crate::port) fn pass(&self) -> Option<RwLockReadGuard<'static, ()>> {
        // The control calls of some NICs wait for an answer that the interrupt thread delivers.
        (!self.is_for_bursts_only).then(|| self.pass_for_burst())?
    }

    /// The same, for receiving and sending.
    pub(in crate::port) fn pass_for_burst(&self) -> Option<RwLockReadGuard<'static, ()>> {
        // A fork has no such thread, and may have been made while it was away.
        let wait = || {
            (!fork::is_child()).then(|| WHILE_AWAY.read().unwrap_or_else(PoisonError::into_inner))
        };
        WHILE_AWAY.try_read().ok().or_else(wait)
    }

    /// Keeps out the interrupt thread, and every holder of a pass too.
    pub(super) fn close(&self) -> RwLockWriteGuard<'static, ()> {
        WHILE_AWAY.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Stops the interrupt thread for good, if a driver that races it has had a device. Such a driver
    /// never removes its handlers, whose records are in the memory that DPDK's cleanup unmaps.
    pub(in crate::port) fn close_before_cleanup(has_device: bool) {
        let mut quirks = Quirks::SOFTWARE;
        quirks.life.races_interrupt_thread = has_device || HAS_LEFT_HANDLERS.load(Relaxed);
        if let Ok(Some(gate)) = Self::for_quirks(&quirks) {
            std::mem::forget(gate.close());
        }
    }

    /// Lets the interrupt thread see the descriptors that a driver has just opened or closed, before
    /// their numbers are used again.
    pub(super) fn settle(&self) {
        if !fork::is_child() {
            wait_for_rounds(2);
        }
    }
}

fn wait_for_rounds(count: u64) -> bool {
    let state = ffi::lock(&STATE);
    let goal = state.rounds + count;
    let waited = NEXT_ROUND.wait_timeout_while(state, PATIENCE, |state| state.rounds < goal);
    !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out()
}

extern "C" fn park(_: *mut c_void) {
    AWAY.take();
    std::thread::sleep(PARKED_FOR);
    let away = WHILE_AWAY.write().unwrap_or_else(PoisonError::into_inner);
    let mut state = ffi::lock(&STATE);
    state.rounds += 1;
    NEXT_ROUND.notify_all();
    if state.gates > 0 {
        AWAY.set(Some(away));
    } else {
        // SAFETY: fills our counter. The descriptor does not block.
        unsafe { libc::eventfd_read(state.doorbell.unwrap_or(-1), &mut 0) };
    }
}
