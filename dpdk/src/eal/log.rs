//! Routes DPDK's log to the `log` crate, and keeps its errors for ours.

use std::cell::Cell;
use std::ffi::c_char;

use log::Level;

use crate::{Result, ffi};

/// Later errors in one call mostly repeat that it failed.
const MOST_KEPT: usize = 4;

thread_local! {
    static ERRORS: Cell<Option<Vec<String>>> = const { Cell::new(None) };
}

pub(super) fn install() -> Result<()> {
    // SAFETY: called once, before the EAL has threads that could log.
    ffi::status("redirect DPDK's log", || unsafe {
        dpdk_sys::dpdk_rs_log_to(Some(sink))
    })
    .map(drop)
}

/// Runs `call`, and gives the errors that DPDK logged on this thread meanwhile.
pub(crate) fn collect_errors<T>(call: impl FnOnce() -> T) -> (T, String) {
    // The thread-local may be gone already if a handle is dropped as its thread ends.
    let swap = |lines| {
        ERRORS
            .try_with(|errors| errors.replace(lines))
            .ok()
            .flatten()
    };
    let outer = swap(Some(Vec::new()));
    let outcome = call();
    (outcome, swap(outer).unwrap_or_default().join("; "))
}

unsafe extern "C" fn sink(level: u32, text: *const c_char, length: usize) {
    // SAFETY: the shim passes on the buffer and length that stdio gave it.
    let text = unsafe { std::slice::from_raw_parts(text.cast(), length) };
    ffi::swallow_panic(|| {
        let level = match level {
            ..=dpdk_sys::RTE_LOG_ERR => Level::Error,
            dpdk_sys::RTE_LOG_WARNING => Level::Warn,
            dpdk_sys::RTE_LOG_NOTICE | dpdk_sys::RTE_LOG_INFO => Level::Info,
            _ => Level::Debug,
        };
        // A copy: a logger that calls into DPDK may have it log into the same buffer.
        let text = String::from_utf8_lossy(text).into_owned();
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
            if level == Level::Error {
                keep(line);
            }
            log::log!(target: "dpdk", level, "{line}");
        }
    });
}

fn keep(line: &str) {
    let _ = ERRORS.try_with(|errors| {
        let mut kept = errors.take();
        if let Some(kept) = kept.as_mut().filter(|kept| kept.len() < MOST_KEPT) {
            kept.push(line.trim_end_matches('.').to_owned());
        }
        errors.set(kept);
    });
}
