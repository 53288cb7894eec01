//! Routes DPDK's log to the `log` crate, or else to standard error, and keeps its errors for ours.

use std::ffi::c_char;
use std::fmt::Display;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use log::{Level, LevelFilter, Metadata};

use super::log_relay;
use crate::{Result, ffi};

/// Whether standard error gets all that DPDK logs, and not only its errors and warnings.
static VERBOSE: AtomicBool = AtomicBool::new(false);

pub(crate) fn install(verbose: bool) -> Result<()> {
    VERBOSE.store(verbose, Ordering::Relaxed);
    log_relay::prepare();
    // SAFETY: called once, before the EAL has threads that could log.
    ffi::status("redirect DPDK's log", || unsafe {
        dpdk_sys::dpdk_rs_log_to(Some(sink))
    })
    .map(drop)
}

/// Gives a line to the program's logger or, if it has none, to standard error.
pub(crate) fn report(level: Level, line: impl Display) {
    let is_handled = has_logger() && (level > log::max_level() || log_relay::pass_on(level, &line));
    if !is_handled && (level <= Level::Warn || VERBOSE.load(Ordering::Relaxed)) {
        // There is nowhere left to report a failure to.
        let _ = io::stderr().write_all(format!("dpdk: {line}\n").as_bytes());
    }
}

/// The `log` crate does not say. Its stand-in has no state, and wants nothing at any level.
fn has_logger() -> bool {
    let error = Metadata::builder().level(Level::Error).build();
    log::max_level() != LevelFilter::Off
        || size_of_val(log::logger()) != 0
        || log::logger().enabled(&error)
}

unsafe extern "C" fn sink(level: u32, text: *const c_char, length: usize) {
    // SAFETY: the shim passes on the buffer and length that stdio gave it.
    let text = unsafe { std::slice::from_raw_parts(text.cast(), length) };
    ffi::swallow_panic(|| {
        let level = match level {
            _ if ffi::expects_errors() => Level::Debug,
            ..=dpdk_sys::RTE_LOG_ERR => Level::Error,
            dpdk_sys::RTE_LOG_WARNING => Level::Warn,
            dpdk_sys::RTE_LOG_NOTICE | dpdk_sys::RTE_LOG_INFO => Level::Info,
            _ => Level::Debug,
        };
        let text = String::from_utf8_lossy(text);
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
            // That is an errno of 0, printed where no system call failed.
            let line = line.strip_suffix(": Success").unwrap_or(line);
            if level == Level::Error {
                ffi::keep_error(line);
            }
            report(level, line);
        }
    });
}
