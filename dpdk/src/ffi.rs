//! Turns C's conventions into Rust's.

use std::cell::Cell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::fmt::Display;
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{Error, Result};

/// Later errors in one call mostly repeat that it failed.
pub(crate) const MOST_SHOWN: usize = 4;
/// Enough for the start of the EAL, which is one call for every device.
const MOST_KEPT: usize = 256;

thread_local! {
    static ERRORS: Cell<Option<Vec<String>>> = const { Cell::new(None) };
    static EXPECTS_ERRORS: Cell<bool> = const { Cell::new(false) };
}

/// Runs a call that returns a count, or `-errno`.
pub(crate) fn status(operation: impl Display, call: impl FnOnce() -> c_int) -> Result<u32> {
    attempt(operation, || {
        let status = call();
        u32::try_from(status).map_err(|_| status.saturating_neg())
    })
}

/// Runs a call that returns a count, or -1 with `rte_errno` set.
pub(crate) fn errno_status(operation: impl Display, call: impl FnOnce() -> c_int) -> Result<u32> {
    attempt(operation, || {
        let (status, errno) = with_errno(call);
        u32::try_from(status).map_err(|_| errno)
    })
}

/// Runs a call that returns an object, or null with `rte_errno` set.
pub(crate) fn pointer<T>(
    operation: impl Display,
    call: impl FnOnce() -> *mut T,
) -> Result<NonNull<T>> {
    attempt(operation, || {
        let (object, errno) = with_errno(call);
        NonNull::new(object).ok_or(errno)
    })
}

fn attempt<T>(operation: impl Display, call: impl FnOnce() -> Result<T, c_int>) -> Result<T> {
    let (outcome, log) = collect_errors(call);
    outcome.map_err(|errno| Error::call(operation, errno).logged(log))
}

/// Runs `call`, and gives the errors that DPDK logged on this thread meanwhile.
pub(crate) fn collect_errors<T>(call: impl FnOnce() -> T) -> (T, String) {
    let (outcome, lines) = collect_error_lines(call);
    (outcome, digest(&lines))
}

/// The first few of `lines`, as an error shows them.
pub(crate) fn digest(lines: &[String]) -> String {
    lines[..lines.len().min(MOST_SHOWN)].join("; ")
}

/// As [`collect_errors`], but gives each line.
pub(crate) fn collect_error_lines<T>(call: impl FnOnce() -> T) -> (T, Vec<String>) {
    // The thread-local may be gone already if a handle is dropped as its thread ends.
    let swap = |lines| {
        ERRORS
            .try_with(|errors| errors.replace(lines))
            .ok()
            .flatten()
    };
    let outer = swap(Some(Vec::new()));
    let outcome = call();
    (outcome, swap(outer).unwrap_or_default())
}

/// Runs a call that is meant to fail, so that the errors it logs alarm nobody.
pub(crate) fn expecting_errors<T>(call: impl FnOnce() -> T) -> T {
    let outer = EXPECTS_ERRORS.replace(true);
    let outcome = call();
    EXPECTS_ERRORS.set(outer);
    outcome
}

pub(crate) fn expects_errors() -> bool {
    EXPECTS_ERRORS.get()
}

/// Gives a line of DPDK's log to the call that this thread is in, if any.
pub(crate) fn keep_error(line: &str) {
    let _ = ERRORS.try_with(|errors| {
        let mut kept = errors.take();
        if let Some(kept) = kept.as_mut().filter(|kept| kept.len() < MOST_KEPT) {
            kept.push(line.trim_end_matches('.').to_owned());
        }
        errors.set(kept);
    });
}

/// Runs `call`, and gives the `rte_errno` that it set. Some calls fail and set none: that gives 0,
/// and not an earlier call's.
pub(crate) fn with_errno<T>(call: impl FnOnce() -> T) -> (T, c_int) {
    // SAFETY: writes a thread-local.
    unsafe { dpdk_sys::dpdk_rs_clear_errno() };
    let outcome = call();
    // SAFETY: reads a thread-local.
    (outcome, unsafe { dpdk_sys::dpdk_rs_errno() })
}

/// `text` for C, if it has no NUL and at most `longest` bytes.
pub(crate) fn c_string(setting: &'static str, text: &str, longest: usize) -> Result<CString> {
    let refuse = |limit: &dyn Display| Error::setting(setting, format_args!("{text:?}"), limit);
    if text.len() > longest {
        return Err(refuse(&format_args!("the limit is {longest} bytes")));
    }
    CString::new(text).map_err(|_| refuse(&"it holds a NUL"))
}

/// Copies a C string; null gives an empty one.
///
/// # Safety
/// `text` is null or ends in a NUL.
pub(crate) unsafe fn owned_string(text: *const c_char) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: the caller's promise.
    let text = unsafe { CStr::from_ptr(text) };
    text.to_string_lossy().into_owned()
}

/// A name that no other call returns. DPDK wants one for every object.
pub(crate) fn unique_name(kind: &str) -> String {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    format!("{kind}_rs{}", NEXT.fetch_add(1, Ordering::Relaxed))
}

/// Locks state that no panic can leave half changed, so that poisoning means nothing.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` where a panic has nowhere to go, such as in a callback from C.
pub(crate) fn swallow_panic(work: impl FnOnce()) {
    let caught = panic::catch_unwind(AssertUnwindSafe(work));
    // Dropping what it panicked with can panic too, and so on without end.
    mem::forget(panic::catch_unwind(AssertUnwindSafe(|| drop(caught))));
}

/// Drops every item. If a destructor panics, the other items are still dropped, as in a `Vec`.
pub(crate) fn drop_all(items: impl Iterator) {
    struct Rest<I: Iterator>(I);

    impl<I: Iterator> Drop for Rest<I> {
        fn drop(&mut self) {
            self.0.by_ref().for_each(drop);
        }
    }

    Rest(items.fuse()).0.by_ref().for_each(drop);
}
