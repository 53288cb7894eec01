//! The request to stop, and the signals that make it. They count outside `App::run` too: at the
//! start, during a replay, and while the summary waits for its reader.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use dpdk::app::StopHandle;
use signal_hook::consts::{SIGHUP, SIGINT, SIGIO, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

/// A signal repeated sooner than this is the same request: `timeout`, for one, sends two.
const GRACE: Duration = Duration::from_secs(1);

pub static HANDLE: LazyLock<StopHandle> = LazyLock::new(StopHandle::new);
static SIGNALLED: AtomicBool = AtomicBool::new(false);

/// Makes SIGINT, SIGTERM and SIGHUP request a stop. One of the first two, later, kills a process
/// that is stuck.
pub fn on_signals() -> io::Result<()> {
    // A TAP raises SIGIO, fatal by default, when its own signals overflow their queue.
    signal_hook::flag::register(SIGIO, Arc::default())?;
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    if !is_ignored(SIGHUP) {
        signals.add_signal(SIGHUP)?;
    }
    let listen = move || {
        let mut first = None;
        for signal in &mut signals {
            SIGNALLED.store(true, Ordering::Relaxed);
            HANDLE.stop();
            let is_repeated = first.get_or_insert_with(Instant::now).elapsed() > GRACE;
            // A closed terminal sends one through the shell, and another whenever that ends.
            if is_repeated && signal != SIGHUP {
                let _ = emulate_default_handler(signal);
            }
        }
    };
    let thread = thread::Builder::new().name("signals".into());
    thread.spawn(listen).map(drop)
}

/// Whether the process was started with `signal` ignored, as `nohup` has SIGHUP.
fn is_ignored(signal: i32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}

/// Whether loops should end.
#[inline]
pub fn is_requested() -> bool {
    HANDLE.is_stopped()
}

/// Whether somebody is waiting for the process to end.
pub fn was_signalled() -> bool {
    SIGNALLED.load(Ordering::Relaxed)
}
