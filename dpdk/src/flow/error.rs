//! Why a rule was refused.

use std::ffi::c_int;
use std::fmt::Display;

use dpdk_sys::rte_flow_error;

use crate::{Error, PortId, Result, ffi};

/// The part of a rule that was refused.
#[doc(alias = "rte_flow_error_type")]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Culprit {
    /// The item at this index of [`Rule::items`](super::Rule::items).
    Item(usize),
    /// The items, or one that the driver did not point to.
    Pattern,
    /// The action at this index of [`Rule::actions`](super::Rule::actions).
    Action(usize),
    /// The actions, or one that the driver did not point to.
    Actions,
    /// The group.
    Group,
    /// The priority.
    Priority,
    /// Ingress or egress.
    Direction,
}

/// The refusal of a rule. Its text names the part at fault and has the driver's words, and `?`
/// turns it into an [`Error`].
#[doc(alias = "rte_flow_error")]
#[derive(thiserror::Error)]
#[error("{error}")]
pub struct FlowError {
    culprit: Option<Culprit>,
    error: Box<Error>,
}

crate::macros::debug_as_display!(FlowError);

impl FlowError {
    pub(super) fn new(culprit: Option<Culprit>, error: Error) -> Self {
        let error = Box::new(error);
        Self { culprit, error }
    }

    /// The part at fault, if that is known.
    pub fn culprit(&self) -> Option<Culprit> {
        self.culprit
    }

    /// Whether the driver has no flow rules, or not this one.
    pub fn is_unsupported(&self) -> bool {
        self.error.is_unsupported()
    }

    /// See [`Error::is_transient`].
    pub fn is_transient(&self) -> bool {
        self.error.is_transient()
    }

    /// The failure.
    pub fn error(&self) -> &Error {
        &self.error
    }
}

impl From<FlowError> for Error {
    fn from(refusal: FlowError) -> Self {
        *refusal.error
    }
}

/// Makes one of the shim's flow calls, with the control path locked. `said` gets the driver's report.
pub(super) fn call(
    action: impl Display,
    port: PortId,
    said: &mut rte_flow_error,
    call: impl FnOnce(u16, *mut rte_flow_error) -> c_int,
) -> Result<()> {
    let mut is_absent = false;
    let outcome = ffi::status(format_args!("{action} port {port}"), || {
        let status = call(port.get(), said);
        // The rest of ethdev says that with ENOTSUP.
        is_absent = status == -libc::ENOSYS;
        if is_absent { -libc::ENOTSUP } else { status }
    });
    outcome.map(drop).map_err(|error| match is_absent {
        true => error.diagnosed("its driver lacks that part of rte_flow, or all of it"),
        false if said.message.is_null() => error,
        // SAFETY: the message is a C string that lasts until the driver's next call.
        false => error.diagnosed(unsafe { ffi::owned_string(said.message) }),
    })
}
