//! What drivers and the kernel have said of each device. They say it on threads of their own.

use std::collections::BTreeSet;
use std::ffi::c_char;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use dpdk_sys as sys;

use crate::port::driver::Part;
use crate::port::registry::Control;
use crate::{PortId, ffi};

static PORTS: [Heard; sys::RTE_MAX_ETHPORTS as usize] = [const { Heard::new() }; _];
/// The names of the devices that the kernel wants back.
static WANTED_BACK: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

struct Heard {
    needs_reset: AtomicBool,
    is_removed: AtomicBool,
    is_recovering: AtomicBool,
    recoveries: AtomicU32,
}

impl Heard {
    const fn new() -> Self {
        Self {
            needs_reset: AtomicBool::new(false),
            is_removed: AtomicBool::new(false),
            is_recovering: AtomicBool::new(false),
            recoveries: AtomicU32::new(0),
        }
    }
}

fn heard(port: PortId) -> &'static Heard {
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
    let Some(heard) = PORTS.get(usize::from(port)) else {
        return;
    };
    match event {
        sys::DPDK_RS_EVENT_RESET => heard.needs_reset.store(true, Relaxed),
        sys::DPDK_RS_EVENT_REMOVED => heard.is_removed.store(true, Relaxed),
        sys::DPDK_RS_EVENT_RECOVERED => drop(heard.recoveries.fetch_add(1, Relaxed)),
        _ => {}
    }
    heard
        .is_recovering
        .store(event == sys::DPDK_RS_EVENT_RECOVERING, Relaxed);
}

unsafe extern "C" fn on_removal(name: *const c_char) {
    // SAFETY: DPDK passes a C string.
    ffi::lock(&WANTED_BACK).insert(unsafe { ffi::owned_string(name) });
}

/// For a device that is as new.
pub(super) fn forget(device: &Part) {
    for heard in device.ports().into_iter().map(heard) {
        for flag in [&heard.needs_reset, &heard.is_removed, &heard.is_recovering] {
            flag.store(false, Relaxed);
        }
    }
}

/// For a device that the kernel has got back.
pub(super) fn forget_removal(device: &Part) {
    ffi::lock(&WANTED_BACK).remove(&device.name);
}

pub(in crate::port) fn needs_reset(device: &Part) -> bool {
    (device.ports().into_iter()).any(|port| heard(port).needs_reset.load(Relaxed))
}

/// A port outlives the removal of its members.
pub(in crate::port) fn is_removed(port: PortId, device: &Part) -> bool {
    heard(port).is_removed.load(Relaxed) || ffi::lock(&WANTED_BACK).contains(&device.name)
}

/// ethdev allows no control call meanwhile.
pub(in crate::port) fn is_recovering(port: PortId) -> bool {
    heard(port).is_recovering.load(Relaxed)
}

pub(in crate::port) fn recoveries(port: PortId) -> u32 {
    heard(port).recoveries.load(Relaxed)
}

pub(super) fn wait_for_recovery(port: PortId) {
    const PATIENCE: Duration = Duration::from_secs(10);
    let start = Instant::now();
    while is_recovering(port) && start.elapsed() < PATIENCE {
        std::thread::sleep(Duration::from_millis(10));
    }
}
