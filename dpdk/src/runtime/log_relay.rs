//! Runs the program's logger on a thread of its own.
//!
//! A line is made while DPDK's locks or ours are held, or even inside the logger, which holds its
//! own. A logger that used the library on that thread would wait for itself.

use std::cell::Cell;
use std::collections::VecDeque;
use std::fmt::Display;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;
use std::{process, ptr, thread};

use log::Level;

use super::cpu_set::CpuSet;
use crate::ffi;

/// How long a line's maker waits for the logger, which may be waiting for one of the maker's locks.
const PATIENCE: Duration = Duration::from_millis(200);
/// The thread ends when it has had no line for this long.
const MOST_IDLE: Duration = Duration::from_secs(1);
const MOST_LINES: usize = 4096;

/// The CPUs that the program had before the EAL pinned any thread.
static CPUS: OnceLock<CpuSet> = OnceLock::new();
/// Null, or a leaked box.
static RELAY: AtomicPtr<Relay> = AtomicPtr::new(ptr::null_mut());

thread_local! {
    static RUNS_LOGGER: Cell<bool> = const { Cell::new(false) };
}

#[derive(Default)]
struct Relay {
    /// A fork has neither the thread nor a lock that it can trust, so it makes a relay of its own.
    process: u32,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    lines: VecDeque<(Level, String)>,
    queued: u64,
    logged: u64,
    has_thread: bool,
    /// A wait has timed out, so nobody waits until the logger has caught up.
    is_behind: bool,
}

/// Call it once, before the EAL starts.
pub(super) fn prepare() {
    if let Ok(cpus) = CpuSet::of_thread() {
        CPUS.get_or_init(|| cpus);
    }
    // SAFETY: the function takes nothing, and does not panic.
    unsafe { libc::atexit(wait_at_exit) };
}

/// Gives the logger a line, and waits a while for it, so that the line keeps its place among the
/// program's own. Says whether the logger will get the line.
///
/// It does not get a line that it has caused itself, since that could go on without end.
pub(super) fn pass_on(level: Level, line: &dyn Display) -> bool {
    if RUNS_LOGGER.get() {
        return false;
    }
    let (relay, line) = (Relay::of_this_process(), line.to_string());
    let mut state = ffi::lock(&relay.state);
    if !state.has_thread {
        let thread = thread::Builder::new().name("dpdk-log".into());
        state.has_thread = thread.spawn(|| relay.serve()).is_ok();
    }
    if !state.has_thread || state.lines.len() == MOST_LINES {
        return false;
    }
    state.lines.push_back((level, line));
    state.queued += 1;
    relay.changed.notify_all();
    if !state.is_behind {
        relay.wait_for_logger(state);
    }
    true
}

extern "C" fn wait_at_exit() {
    let relay = Relay::of_this_process();
    relay.wait_for_logger(ffi::lock(&relay.state));
}

impl Relay {
    fn of_this_process() -> &'static Self {
        let process = process::id();
        loop {
            let known = RELAY.load(Ordering::Acquire);
            // SAFETY: a relay is never freed.
            if let Some(relay) = unsafe { known.as_ref() }.filter(|it| it.process == process) {
                return relay;
            }
            let new = Box::leak(Box::new(Self {
                process,
                ..Self::default()
            }));
            let _ = RELAY.compare_exchange(known, new, Ordering::Release, Ordering::Relaxed);
        }
    }

    fn wait_for_logger(&self, state: MutexGuard<'_, State>) {
        let goal = state.queued;
        let waited = (self.changed).wait_timeout_while(state, PATIENCE, |it| it.logged < goal);
        let (mut state, wait) = waited.unwrap_or_else(PoisonError::into_inner);
        state.is_behind |= wait.timed_out();
    }

    fn serve(&self) {
        RUNS_LOGGER.set(true);
        // The thread that started this one may be polling on its only CPU. If this fails they share it.
        let _ = CPUS.get().map(CpuSet::apply);
        while let Some((level, line)) = self.next_line() {
            ffi::swallow_panic(|| log::log!(target: "dpdk", level, "{line}"));
            let mut state = ffi::lock(&self.state);
            state.logged += 1;
            state.is_behind &= state.logged < state.queued;
            self.changed.notify_all();
        }
    }

    fn next_line(&self) -> Option<(Level, String)> {
        let state = ffi::lock(&self.state);
        let waited = (self.changed).wait_timeout_while(state, MOST_IDLE, |it| it.lines.is_empty());
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.has_thread = !state.lines.is_empty();
        state.lines.pop_front()
    }
}
