//! Calls on the objects that a started driver hands out, such as flow rules and interrupts.
//!
//! A driver frees these when it stops, and when it resets itself after a fault. Their handles must
//! then never reach it again, nor the next device with its port id.

use std::any::Any;
use std::sync::RwLockReadGuard;

use super::events::{self, Call};
use super::gate::Gate;
use crate::PortId;

/// Handles that the device keeps until its driver is about to stop.
#[cfg_attr(not(feature = "flow"), allow(dead_code))]
pub(crate) trait DriverObjects: Any + Send + Sync {
    /// Gives every handle back to the driver. The control path is not locked.
    fn release(&self);
}

/// A way to the driver of one device, for a holder that is gone or released before the device stops.
pub(crate) struct Access {
    port: PortId,
    gate: Option<Gate>,
}

/// Tells apart the spans between the resets that a driver makes by itself. A handle is valid only
/// in the generation that made it.
pub(crate) type Generation = u32;

/// While this exists, a driver that is about to reset itself is kept waiting.
pub(crate) struct Entered {
    call: Call,
    _pass: Option<RwLockReadGuard<'static, ()>>,
}

impl Entered {
    pub(crate) fn generation(&self) -> Generation {
        self.call.generation
    }
}

impl Access {
    pub(super) fn new(port: PortId, gate: Option<Gate>) -> Self {
        Self { port, gate }
    }

    pub(crate) fn port(&self) -> PortId {
        self.port
    }

    /// `None` while the driver is resetting itself, when ethdev allows no call.
    pub(crate) fn enter(&self) -> Option<Entered> {
        let _pass = self.gate.as_ref().and_then(Gate::pass);
        events::begin_call(self.port).map(|call| Entered { call, _pass })
    }

    #[cfg(feature = "flow")]
    pub(crate) fn generation(&self) -> Generation {
        events::generation(self.port)
    }

    /// Whether the driver has asked the program to reset it.
    pub(crate) fn needs_reset(&self) -> bool {
        events::port_needs_reset(self.port)
    }
}
