//! A port's life in DPDK: claimed, configured, started, stopped, closed.
//!
//! Drivers are well tested only on the calls that testpmd makes, in its order, so that is all that
//! they get. One that has failed, or would be configured twice, is first made new.

mod caretaker;
pub(super) mod events;
mod gate;
mod life;
pub(super) mod plug;
mod refill;
mod renew;
mod set_up;
pub(super) mod settings;

use std::any::Any;
use std::collections::BTreeMap;
use std::ffi::c_int;
use std::fmt::Display;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use caretaker::Caretaker;
pub(super) use gate::Gate;
use plug::IdHold;
use settings::Kept;

use super::config::Setup;
use super::driver::{Census, Part};
use super::info::PortInfo;
use super::registry::{Control, lock_control};
use crate::{Eal, Error, Mempool, PortId, Result, ffi};

/// Whatever a driver refers to that is not its own.
pub(crate) type Backing = Arc<dyn Any + Send + Sync>;
pub(crate) type ConfigureHook = fn(PortId) -> Result<()>;

/// The one owner of a port id. While it is open, the id cannot go to another device.
pub(super) struct Device {
    pub(super) id: PortId,
    pub(super) info: PortInfo,
    /// The last that succeeded.
    setup: Option<Setup>,
    phase: Phase,
    past: Past,
    /// Whether closing the driver as it is might free mbufs that it has handed over.
    may_have_gaps: AtomicBool,
    /// The device as it first was, once it has been plugged in with other arguments.
    original: Option<Part>,
    /// Checks what is sent as a NIC with this limit on a chain would.
    pub(super) strictness: Option<u16>,
    kept: Mutex<Kept>,
    pub(super) before_configure: BTreeMap<&'static str, ConfigureHook>,
    before_stop: Mutex<Vec<Box<dyn FnOnce() + Send>>>,
    caretaker: Option<Caretaker>,
    /// Held for each send on the first queue, if the caretaker sends there too.
    pub(super) first_sender: Arc<Mutex<()>>,
    pub(super) gate: Option<Gate>,
    /// Drivers keep pointers to pools, also from settings that failed or were replaced, so all stay
    /// until the device is unplugged.
    pools: Vec<Mempool>,
    pub(super) backing: Vec<Backing>,
    pub(super) eal: Eal,
}

enum Phase {
    Stopped,
    Started,
    /// It was to be plugged in anew, and that failed half-way.
    Unplugged(Vec<IdHold>),
    /// This failure left the driver with pointers that even closing it would follow.
    Ruined(String),
    Closed,
}

/// What the driver has been through since the device was plugged in or reset.
#[derive(Default, Clone, Copy)]
struct Past {
    was_configured: bool,
    was_started: bool,
    has_failed: bool,
    interrupts: Interrupts,
}

/// What came of configuring the driver with rx interrupts.
#[derive(Default, Clone, Copy, PartialEq, Eq)]
enum Interrupts {
    #[default]
    None,
    Refused,
    Granted,
}

impl Device {
    pub(super) fn claim(eal: &Eal, control: &mut Control, id: PortId) -> Result<Self> {
        let census = Census::take(control);
        if control.is_claimed(id) {
            return Err(Error::PortInUse(id));
        }
        let info = plug::describe(control, &census, id)?;
        let gate = Gate::for_quirks(&info.quirks)?;
        events::listen(control);
        events::forget(&info.part);
        control.claim(id);
        Ok(Self {
            id,
            info,
            setup: None,
            phase: Phase::Stopped,
            past: Past::default(),
            may_have_gaps: AtomicBool::new(false),
            original: None,
            strictness: None,
            kept: Mutex::default(),
            before_configure: BTreeMap::new(),
            before_stop: Mutex::default(),
            caretaker: None,
            first_sender: Arc::default(),
            gate,
            pools: Vec::new(),
            backing: Vec::new(),
            eal: eal.clone(),
        })
    }

    /// The settings of a port that the type of its `Port` shows to be configured.
    #[inline]
    pub(super) fn setup(&self) -> &Setup {
        let setup = self.setup.as_ref();
        setup.unwrap_or_else(|| unreachable!("the port's type says that it is configured"))
    }

    pub(super) fn is_started(&self) -> bool {
        matches!(self.phase, Phase::Started)
    }

    pub(super) fn is_removed(&self) -> bool {
        let ask = || {
            // SAFETY: a control call that only reads.
            self.call("look for", |id| unsafe {
                dpdk_sys::rte_eth_dev_is_removed(id)
            })
        };
        matches!(self.phase, Phase::Unplugged(_))
            || events::is_removed(self.id, &self.info.part)
            || matches!(ask(), Ok(1..))
            || self.info.interface().is_some_and(|it| it.is_gone())
    }

    /// A `Port<Started>` is not, after a recovery that failed.
    pub(super) fn require_started(&self) -> Result<()> {
        match self.is_started() {
            true => Ok(()),
            false => Err(self.unusable("its recovery failed; call `recover` again, or drop it")),
        }
    }

    /// Makes a control call on the started port, which takes its id and returns a count or `-errno`.
    /// No other control call runs meanwhile.
    pub(super) fn call(
        &self,
        action: impl Display,
        call: impl FnOnce(u16) -> c_int,
    ) -> Result<u32> {
        self.require_started()?;
        self.call_with(&lock_control(), action, call)
    }

    /// The same in any state, for a caller that knows the call to be in order.
    fn call_with(
        &self,
        _control: &Control,
        action: impl Display,
        call: impl FnOnce(u16) -> c_int,
    ) -> Result<u32> {
        let (id, driver) = (self.id, self.info.driver_name());
        let operation = format_args!("{action} port {id} ({driver})");
        if events::is_recovering(id) {
            let remedy = "the device is recovering from a fault; try again when it has";
            return Err(Error::call(operation, libc::EBUSY).remedy(|_, _| Some(remedy)));
        }
        let _pass = self.gate.as_ref().map(Gate::pass);
        ffi::status(operation, || call(id.get()))
    }

    fn unusable(&self, reason: impl Display) -> Error {
        let (port, reason) = (self.id, reason.to_string());
        Error::PortUnusable { port, reason }
    }

    /// What a device reports changes with its state.
    pub(super) fn refresh(&mut self, control: &Control) -> Result<()> {
        let gone = || self.unusable("its device is gone");
        let part = Census::take(control).part(self.id).ok_or_else(gone)?;
        self.info = PortInfo::read(control, self.id, &part)?;
        if let Some(most_segments) = self.strictness {
            self.info.quirks = self.info.quirks.strict(most_segments);
            self.info.limits = self.info.limits.clone().within(&self.info.quirks);
        }
        if self.gate.is_none() {
            self.gate = Gate::for_quirks(&self.info.quirks)?;
        }
        Ok(())
    }

    /// `hook` runs once, with the control path not locked, before the driver next stops.
    #[cfg(feature = "flow")]
    pub(super) fn before_stop(&self, hook: Box<dyn FnOnce() + Send>) {
        ffi::lock(&self.before_stop).push(hook);
    }

    pub(super) fn run_stop_hooks(&mut self) {
        let hooks = std::mem::take(&mut *ffi::lock(&self.before_stop));
        hooks.into_iter().for_each(|hook| hook());
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let stopped = match self.phase {
            Phase::Closed => return,
            Phase::Started => self.stop(),
            _ => Ok(()),
        };
        for error in [stopped.err(), self.close().err()].iter().flatten() {
            warn(error);
        }
    }
}

fn warn(text: impl Display) {
    crate::runtime::log::report(log::Level::Warn, text);
}
