//! The rules that ports have.
//!
//! The driver's handles are in a table that belongs to one start of one device, which empties it
//! before it stops. A [`Flow`] is only a key into that table, so it cannot lead to a stale handle.

use std::collections::BTreeMap;
use std::ptr::{self, NonNull};
use std::sync::{Arc, Mutex};
use std::{fmt, mem};

use dpdk_sys::{self as sys, rte_flow, rte_flow_error};

use super::error::call;
use super::raw::RawRule;
use crate::port::{Access, DriverObjects, Generation, lock_control, recovering};
use crate::{Error, PortId, Result, ffi};

/// The rules of one device, from a start until it stops.
pub(super) struct Table {
    port: PortId,
    /// `None` once the device has stopped. It is locked after the control path, and never while
    /// the driver is called.
    state: Mutex<Option<State>>,
}

struct State {
    access: Arc<Access>,
    /// That of every handle in `rules`.
    generation: Generation,
    rules: Rules,
    last_serial: Serial,
}

type Rules = BTreeMap<Serial, Installed>;
/// Never used twice in a table.
type Serial = u64;

pub(super) struct Installed {
    handle: NonNull<rte_flow>,
    /// Drivers may keep pointers into it.
    rule: RawRule,
}

// SAFETY: the handle is used only with the control path locked.
unsafe impl Send for Installed {}

/// A rule that a port has. From [`Port::create_flow`](crate::Port::create_flow).
///
/// Dropping it removes the rule. The rule also ends when the port is stopped, closed, flushed or
/// recovered, and when its driver [resets itself](crate::port::PortEvent::Recovering). After that,
/// this stands for nothing.
#[doc(alias = "rte_flow")]
#[must_use = "dropping it removes the rule; call `keep` to leave that in place"]
pub struct Flow {
    table: Arc<Table>,
    /// `None` once there is nothing to remove.
    serial: Option<Serial>,
}

/// What a rule has counted. A device may lack either figure.
#[doc(alias = "rte_flow_query_count")]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Count {
    /// The packets that matched.
    pub packets: Option<u64>,
    /// Their bytes.
    pub bytes: Option<u64>,
}

impl Table {
    pub(super) fn new(access: Access) -> Self {
        Self {
            port: access.port(),
            state: Mutex::new(Some(State {
                generation: access.generation(),
                access: Arc::new(access),
                rules: Rules::new(),
                last_serial: 0,
            })),
        }
    }

    fn with_state<T>(&self, work: impl FnOnce(&mut State) -> T) -> Option<T> {
        ffi::lock(&self.state).as_mut().map(work)
    }

    /// Runs `work` with the control path locked, the driver started, and every handle in the table
    /// valid. Gives `None` if the device has stopped.
    fn with_driver<T>(&self, action: &str, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        let _control = lock_control();
        let Some(access) = self.with_state(|it| it.access.clone()) else {
            return Ok(None);
        };
        let Some(entered) = access.enter() else {
            return Err(recovering(format_args!("{action} port {}", self.port)));
        };
        let stale = self.with_state(|state| {
            let before = mem::replace(&mut state.generation, entered.generation());
            (before != state.generation).then(|| mem::take(&mut state.rules))
        });
        // Some drivers free their rules in a reset, and some restore them. A flush suits both.
        if let Some(stale) = stale.flatten().filter(|rules| !rules.is_empty())
            && (access.needs_reset() || self.flush_driver().is_err())
        {
            mem::forget(stale);
        }
        work().map(Some)
    }

    /// Keeps the rule that `make` gives the driver, if it gives one.
    pub(super) fn add(
        self: &Arc<Self>,
        action: &str,
        make: impl FnOnce() -> Result<Option<Installed>>,
    ) -> Result<Flow> {
        let serial = self.with_driver(action, || {
            Ok(make()?.and_then(|installed| {
                self.with_state(|state| {
                    state.last_serial += 1;
                    state.rules.insert(state.last_serial, installed);
                    state.last_serial
                })
            }))
        })?;
        let (table, serial) = (self.clone(), serial.flatten());
        Ok(Flow { table, serial })
    }

    pub(super) fn flush(&self) -> Result<()> {
        let flushed = self.with_driver(FLUSH, || {
            // One by one first, since not every driver can flush.
            let destroyed = self.destroy_rules();
            match self.flush_driver() {
                Err(error) if error.is_unsupported() => destroyed,
                flushed => flushed,
            }
        });
        flushed.map(drop)
    }

    /// Only inside [`Table::with_driver`].
    fn destroy_rules(&self) -> Result<()> {
        let rules = self.with_state(|it| mem::take(&mut it.rules));
        destroy_all(self.port, rules.unwrap_or_default())
    }

    /// Only inside [`Table::with_driver`], with no rule in the table.
    fn flush_driver(&self) -> Result<()> {
        let said = &mut rte_flow_error::default();
        // SAFETY: the driver is started, and we have no handle left for this to free.
        call(FLUSH, self.port, said, |id, said| unsafe {
            sys::dpdk_rs_flow_flush(id, said)
        })
    }
}

const FLUSH: &str = "flush the flow rules of";
const REMOVE: &str = "remove a flow rule from";

impl DriverObjects for Table {
    fn release(&self) {
        let destroyed = self.with_driver(REMOVE, || self.destroy_rules());
        // A call that is under way ends before the driver stops, which locks the control path.
        // Rules are left only if the driver is resetting itself, and it may still read them.
        if let Some(state) = ffi::lock(&self.state).take() {
            mem::forget(state.rules);
        }
        warn(destroyed.map(drop));
    }
}

fn destroy_all(port: PortId, rules: Rules) -> Result<()> {
    // Newest first, as a rule may jump to a group of older ones. A failure does not end it.
    let outcomes = Vec::from_iter(rules.into_values().rev().map(|it| it.destroy(port)));
    outcomes.into_iter().collect()
}

fn warn(outcome: Result<()>) {
    if let Err(error) = outcome {
        crate::runtime::log::report(log::Level::Warn, error);
    }
}

impl Installed {
    /// # Safety
    /// The driver has just made `handle` from `rule`.
    pub(super) unsafe fn new(handle: NonNull<rte_flow>, rule: RawRule) -> Self {
        Self { handle, rule }
    }

    /// Only inside [`Table::with_driver`]. Some drivers free a handle even when they fail, so none
    /// is tried twice.
    fn destroy(self, port: PortId) -> Result<()> {
        let said = &mut rte_flow_error::default();
        // SAFETY: the handle was in the table, so the driver has not freed it.
        let outcome = call(REMOVE, port, said, |id, said| unsafe {
            sys::dpdk_rs_flow_destroy(id, self.handle.as_ptr(), said)
        });
        outcome.inspect_err(|_| mem::forget(self.rule))
    }
}

impl Flow {
    fn with<T>(&self, look: impl FnOnce(&Installed) -> T) -> Option<T> {
        self.table.with_state(|state| {
            let is_current = state.generation == state.access.generation();
            state
                .rules
                .get(&self.serial?)
                .filter(|_| is_current)
                .map(look)
        })?
    }

    /// The port that it was made on.
    pub fn port(&self) -> PortId {
        self.table.port
    }

    /// Whether the port still has the rule.
    pub fn is_installed(&self) -> bool {
        self.with(|_| ()).is_some()
    }

    /// What the rule's [`Action::Count`](super::Action::Count) has counted.
    ///
    /// # Errors
    /// If it has no such action, is not installed any more, or the driver cannot tell.
    #[doc(alias = "rte_flow_query")]
    pub fn count(&self) -> Result<Count> {
        self.query(false)
    }

    /// Like [`Flow::count`], and starts again from 0.
    ///
    /// # Errors
    /// As [`Flow::count`].
    pub fn take_count(&self) -> Result<Count> {
        self.query(true)
    }

    fn query(&self, reset: bool) -> Result<Count> {
        const ACTION: &str = "read the count of a flow rule on";
        let port = self.port();
        let refuse =
            |errno, why| Error::call(format_args!("{ACTION} port {port}"), errno).diagnosed(why);
        let gone = || {
            refuse(
                libc::ENOENT,
                "a stop, a reset or a flush has removed the rule",
            )
        };
        let is_count = |it: &sys::rte_flow_action| it.type_ == sys::RTE_FLOW_ACTION_TYPE_COUNT;
        let mut count = sys::rte_flow_query_count::default();
        count.set_reset(reset.into());
        let asked = self.table.with_driver(ACTION, || {
            let found = self.with(|it| (it.handle, it.rule.actions().iter().any(is_count)));
            let (handle, true) = found.ok_or_else(gone)? else {
                return Err(refuse(libc::EINVAL, "the rule has no count action"));
            };
            let said = &mut rte_flow_error::default();
            // SAFETY: the handle is in the table, and leaves only with the control path locked.
            call(ACTION, port, said, |id, said| unsafe {
                sys::dpdk_rs_flow_query_count(id, handle.as_ptr(), &mut count, said)
            })
        });
        asked?.ok_or_else(gone)?;
        Ok(Count {
            packets: (count.hits_set() != 0).then_some(count.hits),
            bytes: (count.bytes_set() != 0).then_some(count.bytes),
        })
    }

    /// Leaves the rule in place until the port is stopped or flushed.
    pub fn keep(mut self) {
        self.serial = None;
    }

    /// Removes the rule, as dropping does, but tells of a failure.
    ///
    /// # Errors
    /// What the driver reports. The rule may then stay until the port is flushed or closed.
    #[doc(alias = "rte_flow_destroy")]
    pub fn remove(mut self) -> Result<()> {
        self.uninstall()
    }

    fn uninstall(&mut self) -> Result<()> {
        let Some(serial) = self.serial.take() else {
            return Ok(());
        };
        let table = &self.table;
        let removed = table.with_driver(REMOVE, || {
            let installed = table.with_state(|it| it.rules.remove(&serial)).flatten();
            Ok(installed.map_or(Ok(()), |it| it.destroy(table.port)))
        });
        // If the driver is resetting itself, the rule has ended already.
        removed.ok().flatten().unwrap_or(Ok(()))
    }

    /// The driver's handle, valid while the rule is installed; after that, null.
    pub fn as_ptr(&self) -> *mut rte_flow {
        self.with(|it| it.handle.as_ptr())
            .unwrap_or(ptr::null_mut())
    }
}

impl fmt::Debug for Flow {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("Flow");
        out.field("port", &self.port())
            .field("serial", &self.serial);
        out.finish()
    }
}

impl Drop for Flow {
    fn drop(&mut self) {
        warn(self.uninstall());
    }
}
