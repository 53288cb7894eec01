//! Routes DPDK's log to the `log` crate, and keeps its errors for ours.

use std::ffi::c_char;

use log::Level;

use crate::{Result, ffi};

pub(super) fn install() -> Result<()> {
    // SAFETY: called once, before the EAL has threads that could log.
    ffi::status("redirect DPDK's log", || unsafe {
        dpdk_sys::dpdk_rs_log_to(Some(sink))
    })
    .map(drop)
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
                ffi::keep_error(line);
            }
            log::log!(target: "dpdk", level, "{line}");
        }
    });
}
