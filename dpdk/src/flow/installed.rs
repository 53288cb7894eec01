//! The rules that ports have.
//!
//! The driver's handles are all here, and a port takes its own out before it stops. A [`Flow`] is
//! only a key, so it cannot lead to one that is stale.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use dpdk_sys::{self as sys, rte_flow, rte_flow_error};

use super::error::call;
use super::raw::RawRule;
use crate::port::lock_control;
use crate::{Error, PortId, Result, ffi};

/// A port is here only while it is started. Locked after the control path.
static PORTS: Mutex<BTreeMap<PortId, BTreeMap<Serial, Installed>>> = Mutex::new(BTreeMap::new());

/// Never used twice.
type Serial = u64;

struct Installed {
    handle: *mut rte_flow,
    /// Drivers may keep pointers into it.
    rule: RawRule,
}

// SAFETY: the handle is used only with the control path locked.
unsafe impl Send for Installed {}

/// A rule that a port has. From [`Port::create_flow`](crate::Port::create_flow).
///
/// Dropping it removes the rule. So does stopping, closing or flushing the port, after which this
/// stands for nothing.
#[doc(alias = "rte_flow")]
#[derive(Debug)]
#[must_use = "dropping it removes the rule; call `keep` to leave that in place"]
pub struct Flow {
    port: PortId,
    serial: Serial,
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

/// Makes room for the port's rules. If that is new, the caller must have [`close`] run before it stops.
pub(super) fn open(port: PortId) -> bool {
    let mut ports = ffi::lock(&PORTS);
    let is_new = !ports.contains_key(&port);
    ports.entry(port).or_default();
    is_new
}

/// Removes the rules of a port that is about to stop.
pub(super) fn close(port: PortId) {
    let control = lock_control();
    let rules = ffi::lock(&PORTS).remove(&port).unwrap_or_default();
    let outcome = destroy_all(port, rules);
    drop(control);
    warn(outcome);
}

/// The port is started, and the control path locked.
pub(super) fn flush(port: PortId) -> Result<()> {
    let rules = ffi::lock(&PORTS).get_mut(&port).map(mem::take);
    // One by one first, since not every driver can flush.
    let destroyed = destroy_all(port, rules.unwrap_or_default());
    let said = &mut rte_flow_error::default();
    // SAFETY: the caller's promise, and we have no handle left for this to free.
    let flushed = call("flush the flow rules of", port, said, |id, said| unsafe {
        sys::dpdk_rs_flow_flush(id, said)
    });
    flushed.or_else(|error| {
        if error.is_unsupported() {
            destroyed
        } else {
            Err(error)
        }
    })
}

fn destroy_all(port: PortId, rules: BTreeMap<Serial, Installed>) -> Result<()> {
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
    /// The control path is locked. Some drivers free a handle even when they fail, so none is tried twice.
    fn destroy(self, port: PortId) -> Result<()> {
        let said = &mut rte_flow_error::default();
        // SAFETY: the handle was in `PORTS`, so its port has not stopped since it was made.
        let outcome = call("remove a flow rule from", port, said, |id, said| unsafe {
            sys::dpdk_rs_flow_destroy(id, self.handle, said)
        });
        outcome.inspect_err(|_| mem::forget(self.rule))
    }
}

impl Flow {
    /// # Safety
    /// The port is started and [open], and made `handle` from `rule`.
    pub(super) unsafe fn adopt(port: PortId, handle: *mut rte_flow, rule: RawRule) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let serial = NEXT.fetch_add(1, Ordering::Relaxed);
        ffi::lock(&PORTS)
            .entry(port)
            .or_default()
            .insert(serial, Installed { handle, rule });
        Self { port, serial }
    }

    fn with<T>(&self, look: impl FnOnce(&Installed) -> T) -> Option<T> {
        ffi::lock(&PORTS)
            .get(&self.port)?
            .get(&self.serial)
            .map(look)
    }

    /// The port that it was made on.
    pub fn port(&self) -> PortId {
        self.port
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
        let _control = lock_control();
        let refuse = |errno, why| {
            Error::call(format_args!("{ACTION} port {}", self.port), errno).diagnosed(why)
        };
        let is_count = |it: &sys::rte_flow_action| it.type_ == sys::RTE_FLOW_ACTION_TYPE_COUNT;
        let handle = match self.with(|it| (it.handle, it.rule.actions().iter().any(is_count))) {
            Some((handle, true)) => handle,
            Some(_) => return Err(refuse(libc::EINVAL, "the rule has no count action")),
            None => {
                return Err(refuse(
                    libc::ENOENT,
                    "a stop or a flush has removed the rule",
                ));
            }
        };
        let mut count = sys::rte_flow_query_count::default();
        count.set_reset(reset.into());
        let said = &mut rte_flow_error::default();
        // SAFETY: the handle is in `PORTS`, and leaves only with the control path locked.
        call(ACTION, self.port, said, |id, said| unsafe {
            sys::dpdk_rs_flow_query_count(id, handle, &mut count, said)
        })?;
        Ok(Count {
            packets: (count.hits_set() != 0).then_some(count.hits),
            bytes: (count.bytes_set() != 0).then_some(count.bytes),
        })
    }

    /// Leaves the rule in place until the port is stopped or flushed.
    pub fn keep(self) {
        mem::forget(self);
    }

    /// Removes the rule, as dropping does, but tells of a failure.
    ///
    /// # Errors
    /// What the driver reports. The rule may then stay until the port is flushed or closed.
    #[doc(alias = "rte_flow_destroy")]
    pub fn remove(self) -> Result<()> {
        self.uninstall()
    }

    fn uninstall(&self) -> Result<()> {
        let _control = lock_control();
        let installed = ffi::lock(&PORTS)
            .get_mut(&self.port)
            .and_then(|it| it.remove(&self.serial));
        installed.map_or(Ok(()), |it| it.destroy(self.port))
    }

    /// The driver's handle, valid while the rule is installed; after that, null.
    pub fn as_ptr(&self) -> *mut rte_flow {
        self.with(|it| it.handle).unwrap_or_default()
    }
}

impl Drop for Flow {
    fn drop(&mut self) {
        warn(self.uninstall());
    }
}
