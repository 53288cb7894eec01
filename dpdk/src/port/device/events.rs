//! What drivers and the kernel have said of each device. They say it on threads of their own.

use std::collections::BTreeSet;
use std::ffi::c_char;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use dpdk_sys as sys;

use crate::port::driver::Part;
use crate::port::registry::Control;
use crate::{PortId, ffi};

static PORTS: [EventState; sys::RTE_MAX_ETHPORTS as usize] = [const { EventState::new() }; _];
/// The names of the devices that the kernel wants back.
static WANTED_BACK: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// An eventfd that is written to whenever a port has recovered, and never read.
static RECOVERED: OnceLock<OwnedFd> = OnceLock::new();

/// Aligned, since lcores that wait on different ports write to `calls`.
#[repr(align(64))]
struct EventState {
    needs_reset: AtomicBool,
    is_removed: AtomicBool,
    is_recovering: AtomicBool,
    recoveries: AtomicU32,
    /// How often a driver has begun to reset itself.
    generation: AtomicU32,
    /// How many [`Call`]s there are.
    calls: AtomicU32,
}

impl EventState {
    const fn new() -> Self {
        Self {
            needs_reset: AtomicBool::new(false),
            is_removed: AtomicBool::new(false),
            is_recovering: AtomicBool::new(false),
            recoveries: AtomicU32::new(0),
            generation: AtomicU32::new(0),
            calls: AtomicU32::new(0),
        }
    }

    /// The driver frees its objects once this returns, so the calls that use them must end first.
    fn begin_recovery(&self) {
        self.is_recovering.store(true, SeqCst);
        self.generation.fetch_add(1, SeqCst);
        // The event may come from inside such a call, or on a thread that the call waits for.
        wait_while(Duration::from_secs(1), || self.calls.load(SeqCst) > 0);
    }
}

/// A call to a driver that is under way.
pub(super) struct Call {
    state: &'static EventState,
    pub(super) generation: u32,
}

impl Drop for Call {
    fn drop(&mut self) {
        self.state.calls.fetch_sub(1, SeqCst);
    }
}

/// `None` while the port is recovering.
pub(super) fn begin_call(port: PortId) -> Option<Call> {
    let state = state_of(port);
    state.calls.fetch_add(1, SeqCst);
    let generation = state.generation.load(SeqCst);
    let call = Call { state, generation };
    let is_quiet = !state.is_recovering.load(SeqCst) && state.generation.load(SeqCst) == generation;
    is_quiet.then_some(call)
}

fn state_of(port: PortId) -> &'static EventState {
    &PORTS[usize::from(port.get())]
}

/// With DPDK's memory used up this fails, and the next port to be opened tries again.
pub(super) fn listen(_control: &Control) {
    static IS_LISTENING: AtomicBool = AtomicBool::new(false);
    if !IS_LISTENING.load(Relaxed) {
        // SAFETY: the control path is locked, and both functions take a call from any thread.
        let status = unsafe { sys::dpdk_rs_events_to(Some(on_port_event), Some(on_removal)) };
        IS_LISTENING.store(status == 0, Relaxed);
    }
}

extern "C" fn on_port_event(port: u16, event: u32) {
    let Some(state) = PORTS.get(usize::from(port)) else {
        return;
    };
    match event {
        sys::DPDK_RS_EVENT_RESET => state.needs_reset.store(true, Relaxed),
        sys::DPDK_RS_EVENT_REMOVED => state.is_removed.store(true, Relaxed),
        sys::DPDK_RS_EVENT_RECOVERED => drop(state.recoveries.fetch_add(1, Relaxed)),
        sys::DPDK_RS_EVENT_RECOVERING => return state.begin_recovery(),
        _ => {}
    }
    if state.is_recovering.swap(false, SeqCst)
        && let Some(signal) = RECOVERED.get()
    {
        // SAFETY: takes no pointer.
        unsafe { libc::eventfd_write(signal.as_raw_fd(), 1) };
    }
}

/// Has an edge each time that any port has recovered, which leaves its interrupts off.
pub(in crate::port) fn recovery_signal() -> Option<BorrowedFd<'static>> {
    if RECOVERED.get().is_none() {
        // SAFETY: takes no pointer, and the new descriptor is ours.
        let signal = unsafe {
            let raw = libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK);
            (raw >= 0).then(|| OwnedFd::from_raw_fd(raw))?
        };
        RECOVERED.get_or_init(|| signal);
    }
    RECOVERED.get().map(AsFd::as_fd)
}

unsafe extern "C" fn on_removal(name: *const c_char) {
    // SAFETY: DPDK passes a C string.
    ffi::lock(&WANTED_BACK).insert(unsafe { ffi::owned_string(name) });
}

/// For a device that is as new.
pub(super) fn forget(device: &Part) {
    for state in device.ports().into_iter().map(state_of) {
        for flag in [&state.needs_reset, &state.is_removed, &state.is_recovering] {
            flag.store(false, Relaxed);
        }
    }
}

/// For a device that the kernel has got back.
pub(super) fn forget_removal(device: &Part) {
    ffi::lock(&WANTED_BACK).remove(&device.name);
}

pub(in crate::port) fn needs_reset(device: &Part) -> bool {
    device.ports().into_iter().any(port_needs_reset)
}

pub(super) fn port_needs_reset(port: PortId) -> bool {
    state_of(port).needs_reset.load(Relaxed)
}

#[cfg(feature = "flow")]
pub(super) fn generation(port: PortId) -> u32 {
    state_of(port).generation.load(SeqCst)
}

/// A port outlives the removal of its members.
pub(in crate::port) fn is_removed(port: PortId, device: &Part) -> bool {
    state_of(port).is_removed.load(Relaxed) || ffi::lock(&WANTED_BACK).contains(&device.name)
}

/// ethdev allows no control call meanwhile.
pub(in crate::port) fn is_recovering(port: PortId) -> bool {
    state_of(port).is_recovering.load(Relaxed)
}

pub(in crate::port) fn recoveries(port: PortId) -> u32 {
    state_of(port).recoveries.load(Relaxed)
}

pub(super) fn wait_for_recovery(port: PortId) {
    wait_while(Duration::from_secs(10), || is_recovering(port));
}

fn wait_while(limit: Duration, condition: impl Fn() -> bool) {
    let start = Instant::now();
    while condition() && start.elapsed() < limit {
        std::thread::sleep(Duration::from_millis(1));
    }
}
