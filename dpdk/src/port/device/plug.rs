//! Plugging devices in and out.

use std::collections::BTreeSet;
use std::ffi::c_void;
use std::ptr::NonNull;
use std::sync::Mutex;

use dpdk_sys as sys;

use super::gate::Gate;
use super::{events, reserve};
use crate::port::driver::{Part, PortList};
use crate::port::info::PortInfo;
use crate::port::registry::Control;
use crate::{Eal, Error, PortId, Result, ffi};

/// DPDK cuts longer arguments short when it copies them.
const LONGEST_DEVARGS: usize = 4096;

/// Describes a port that programs may use.
pub(in crate::port) fn describe(
    control: &Control,
    list: &PortList,
    port: PortId,
) -> Result<PortInfo> {
    let available = list.usable();
    if let Some(part) = list.part(port).filter(|_| available.contains(&port)) {
        return PortInfo::read(control, port, &part);
    }
    match list.users_of(port).first() {
        Some(user) => Err(Error::call(format_args!("use port {port}"), libc::EBUSY)
            .diagnosed(format_args!("it is a member of port {user}: use that"))),
        None => Err(Error::NoSuchPort { port, available }),
    }
}

pub(super) fn require_memory_for(eal: &Eal, device: &Part) -> Result<()> {
    let bytes = reserve::PER_DEVICE * device.all().len();
    reserve::require(eal, bytes, &format_args!("the device {}", device.name))
}

/// Refuses a device that is built on a port which has an owner, or is part of another.
pub(super) fn require_own_members(control: &Control, list: &PortList, device: &Part) -> Result<()> {
    let within = device.ports();
    for member in device.members.iter().flat_map(Part::ports) {
        let mut users = list.users_of(member).into_iter();
        let problem = match users.find(|user| !within.contains(user)) {
            _ if control.is_claimed(member) => "it is open".to_owned(),
            Some(user) => format!("it is a member of port {user}"),
            None => continue,
        };
        let operation = format_args!("make port {member} a member of {}", device.name);
        return Err(Error::call(operation, libc::EBUSY).diagnosed(problem));
    }
    Ok(())
}

/// Plugs a new device in, and gives those of its ports that programs may use.
pub(in crate::port) fn plug_in(eal: &Eal, control: &Control, devargs: &str) -> Result<Vec<PortId>> {
    let before = PortList::read(control);
    let device = before.planned(devargs);
    // DPDK would give the running device these arguments in place of its own.
    if before.port_named(&device.name).is_some() {
        return Err(Error::call(
            format_args!("attach `{devargs}`"),
            libc::EEXIST,
        ));
    }
    require_own_members(control, &before, &device)?;
    require_memory_for(eal, &device)?;
    probe(control, &device, devargs)?;
    let mut added = PortList::read(control).usable();
    added.retain(|&port| before.part(port).is_none());
    Ok(added)
}

/// Does what the drivers need done before the device is probed.
pub(in crate::port) fn prepare(device: &Part) -> Result<()> {
    let embedded = device.members.iter().filter(|member| member.is_embedded);
    (embedded.chain([device])).try_for_each(|part| (part.driver.before_probe)(&part.args))
}

fn probe(control: &Control, device: &Part, devargs: &str) -> Result<()> {
    let c_devargs = ffi::c_string("a device's arguments", devargs, LONGEST_DEVARGS)?;
    prepare(device)?;
    let gate = Gate::for_quirks(&device.quirks())?;
    let _pass = gate.as_ref().map(Gate::pass);
    // SAFETY: the callers hold the EAL, the control path is locked, and the text is a C string.
    let probed = ffi::status(format_args!("attach `{devargs}`"), || unsafe {
        // Most virtual drivers return -1 for any failure, which would read as "not permitted".
        match sys::rte_dev_probe(c_devargs.as_ptr()) {
            -1 => -libc::ENODEV,
            status => status,
        }
    });
    probed.map(drop).map_err(|error| {
        // SAFETY: the control path is locked, and we have a pass if the driver needs one.
        unsafe { clean_up(control, device) };
        explain(device, error)
    })
}

pub(in crate::port) fn explain(device: &Part, error: Error) -> Error {
    let error = error.remedy(|errno, _| (errno != libc::EEXIST).then(|| device.remedy()));
    device.name_missing_capabilities(error)
}

/// # Safety
/// The caller has a pass of the gate, if one of the device's drivers needs it.
unsafe fn clean_up(control: &Control, device: &Part) {
    let list = PortList::read(control);
    for part in device.all() {
        // SAFETY: the list is fresh, and the caller's promise.
        unsafe { list.clean_up_after(part) };
    }
}

/// Closes the port of a device and detaches it, and then does so with its members.
///
/// # Safety
/// The device is stopped and the caller's alone, and `gate` is the one that its quirks call for.
pub(super) unsafe fn unplug(
    control: &Control,
    device: &Part,
    gate: Option<&Gate>,
    was_started: bool,
) -> Result<()> {
    let pass = gate.map(Gate::pass);
    // SAFETY: the caller's promise. A device is detached only if it has no other port.
    let closed = unsafe {
        device.prepare_to_close(was_started);
        let mut ports = device
            .plugged_by_us()
            .into_iter()
            .filter_map(|part| part.port);
        let closed = ports.try_for_each(|port| {
            let close = || sys::dpdk_rs_port_close(port.get());
            ffi::status(format_args!("close port {port}"), close).map(drop)
        });
        clean_up(control, device);
        closed
    };
    drop(pass);
    gate.inspect(|gate| gate.settle());
    device.all().into_iter().for_each(events::forget_removal);
    closed
}

/// A port id that no device can get.
pub(super) struct IdHold {
    id: PortId,
    /// Released only with the control path locked.
    raw: NonNull<c_void>,
}

// SAFETY: the pointer is only ever handed back to DPDK, by value.
unsafe impl Send for IdHold {}
// SAFETY: as for `Send`.
unsafe impl Sync for IdHold {}

/// The ids that are held, by any port. DPDK shows them as free.
static HELD: Mutex<BTreeSet<PortId>> = Mutex::new(BTreeSet::new());

/// Adds to `holds` every id up to the highest of `device` that is free.
pub(super) fn hold_ids(_control: &Control, device: &Part, holds: &mut Vec<IdHold>) {
    let highest = device
        .ports()
        .into_iter()
        .map(PortId::get)
        .max()
        .unwrap_or(0);
    let mut held = ffi::lock(&HELD);
    for id in (0..=highest).map(PortId::new) {
        let name = ffi::c_string("a name", &ffi::unique_name("held_id"), 63).unwrap_or_default();
        // SAFETY: the control path is locked, and the name is new. A port has been open, so DPDK has
        // its table of them, or the memory that was seen to be free for it. It takes the lowest id.
        let raw = unsafe {
            if held.contains(&id) || sys::rte_eth_dev_is_valid_port(id.get()) != 0 {
                continue;
            }
            sys::dpdk_rs_port_id_hold(name.as_ptr())
        };
        if let Some(raw) = NonNull::new(raw) {
            held.insert(id);
            holds.push(IdHold { id, raw });
        }
    }
}

pub(super) fn release_ids(
    _control: &Control,
    holds: &mut Vec<IdHold>,
    which: impl Fn(PortId) -> bool,
) {
    for hold in holds.extract_if(.., |hold| which(hold.id)) {
        ffi::lock(&HELD).remove(&hold.id);
        // SAFETY: the control path is locked, and the hold is given up.
        unsafe { sys::dpdk_rs_port_id_release(hold.raw.as_ptr()) };
    }
}

/// Plugs in again, members first, a device that was unplugged, each part under the id that it had.
/// On failure none is plugged in, and `holds` has those ids.
pub(super) fn plug_in_again(
    control: &Control,
    device: &Part,
    holds: &mut Vec<IdHold>,
) -> Result<()> {
    let mut plugged = Vec::new();
    hold_ids(control, device, holds);
    let outcome = device
        .plugged_by_us()
        .into_iter()
        .rev()
        .try_for_each(|part| {
            release_ids(control, holds, |id| {
                part.ports_of_its_driver().contains(&id)
            });
            probe(control, part, &part.devargs())?;
            let port = PortList::read(control).port_of_device(&part.name);
            plugged.extend(port);
            let moved = || {
                Error::call(
                    format_args!("give {} its port id back", part.name),
                    libc::EBUSY,
                )
            };
            (port == part.port).then_some(()).ok_or_else(moved)
        });
    if outcome.is_ok() {
        release_ids(control, holds, |_| true);
        return outcome;
    }
    for port in plugged.into_iter().rev() {
        // SAFETY: the port is fresh, and nobody else has seen it.
        unsafe { sys::dpdk_rs_port_close(port.get()) };
    }
    hold_ids(control, device, holds);
    release_ids(control, holds, |id| !device.ports().contains(&id));
    outcome
}
