//! The request to stop, and the signals that make it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{io, thread};

use signal_hook::consts::{SIGINT, SIGIO, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

/// A signal repeated sooner than this is the same request: `timeout`, for one, sends two.
const GRACE: Duration = Duration::from_secs(1);

static REQUESTED: AtomicBool = AtomicBool::new(false);
static SIGNALLED: AtomicBool = AtomicBool::new(false);

/// Makes SIGINT and SIGTERM request a stop. Another, later, kills a process that is stuck.
pub fn on_signals() -> io::Result<()> {
    // A TAP raises SIGIO, fatal by default, when its own signals overflow their queue.
    signal_hook::flag::register(SIGIO, Arc::default())?;
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    let listen = move || {
        let mut first = None;
        for signal in &mut signals {
            SIGNALLED.store(true, Ordering::Relaxed);
            request();
            if first.get_or_insert_with(Instant::now).elapsed() > GRACE {
                let _ = emulate_default_handler(signal);
            }
        }
    };
    let thread = thread::Builder::new().name("signals".into());
    thread.spawn(listen).map(drop)
}

/// Asks every loop to end.
pub fn request() {
    REQUESTED.store(true, Ordering::Relaxed);
}

/// Whether loops should end.
#[inline]
pub fn is_requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// Whether somebody is waiting for the process to end.
pub fn was_signalled() -> bool {
    SIGNALLED.load(Ordering::Relaxed)
}

/// Requests a stop when dropped, so that no thread polls on after another has failed.
pub struct OnDrop;

impl Drop for OnDrop {
    fn drop(&mut self) {
        request();
    }
}
