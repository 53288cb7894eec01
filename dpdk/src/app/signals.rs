//! SIGINT and SIGTERM, caught for as long as a run lasts.

use std::ffi::c_int;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{mem, ptr};

use crate::ffi;

const SIGNALS: [c_int; 2] = [libc::SIGINT, libc::SIGTERM];
/// A signal that is repeated sooner than this is the same request: `timeout`, for one, sends two.
const GRACE_MS: u64 = 1000;

/// When the first signal came, in milliseconds of the monotonic clock, or 0 if none has.
static SIGNALLED_AT: AtomicU64 = AtomicU64::new(0);
/// How many runs catch the signals, and the actions that were there before the first.
static CATCHERS: Mutex<(usize, Option<[libc::sigaction; 2]>)> = Mutex::new((0, None));

/// The former actions come back when the last of these is dropped.
pub(super) struct Signals(());

impl Signals {
    pub(super) fn catch() -> Self {
        let (count, former) = &mut *ffi::lock(&CATCHERS);
        if *count == 0 {
            SIGNALLED_AT.store(0, Relaxed);
            *former = Some(SIGNALS.map(|signal| set_action(signal, Some(&action(on_signal)))));
        }
        *count += 1;
        Self(())
    }

    pub(super) fn have_come(&self) -> bool {
        SIGNALLED_AT.load(Relaxed) != 0
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        let (count, former) = &mut *ffi::lock(&CATCHERS);
        *count -= 1;
        if let Some(former) = former.take_if(|_| *count == 0) {
            for (signal, action) in SIGNALS.into_iter().zip(former) {
                set_action(signal, Some(&action));
            }
        }
    }
}

/// A TAP raises SIGIO, which kills by default, when its own signals overflow their queue. That can
/// happen for as long as the port is open, so this is not undone.
pub(super) fn survive_sigio() {
    extern "C" fn ignore(_: c_int) {}
    if set_action(libc::SIGIO, None).sa_sigaction == libc::SIG_DFL {
        set_action(libc::SIGIO, Some(&action(ignore)));
    }
}

fn action(handler: extern "C" fn(c_int)) -> libc::sigaction {
    // SAFETY: all zeros is an action with an empty mask and no flags.
    let mut action: libc::sigaction = unsafe { mem::zeroed() };
    action.sa_sigaction = handler as libc::sighandler_t;
    action.sa_flags = libc::SA_RESTART;
    action
}

/// Gives the former action. It cannot fail for the signals of this file.
fn set_action(signal: c_int, action: Option<&libc::sigaction>) -> libc::sigaction {
    // SAFETY: the action is one that was installed before, or has a handler of this file, which
    // makes only calls that are safe in a handler. The kernel fills `former`.
    unsafe {
        let mut former = mem::zeroed();
        libc::sigaction(
            signal,
            action.map_or(ptr::null(), ptr::from_ref),
            &mut former,
        );
        former
    }
}

/// A later signal kills a program that is stuck.
extern "C" fn on_signal(signal: c_int) {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: it fills a value of ours, and is safe in a handler.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    let now = 1 + time.tv_sec as u64 * 1000 + time.tv_nsec as u64 / 1_000_000;
    let first = SIGNALLED_AT
        .compare_exchange(0, now, Relaxed, Relaxed)
        .err();
    if first.is_some_and(|first| now.saturating_sub(first) > GRACE_MS) {
        // SAFETY: both are safe in a handler.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
}
