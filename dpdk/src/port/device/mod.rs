//! A port's life in DPDK: claimed, configured, started, stopped, closed.
//!
//! Drivers are well tested only on the calls that testpmd makes, in its order, so that is all that
//! they get. A stopped port is configured again in place. One that has failed is first made new.

mod access;
pub(super) mod drops;
pub(super) mod events;
mod gate;
mod life;
mod maintenance;
pub(super) mod plug;
mod reconnect;
mod refill;
mod renew;
mod reserve;
mod set_up;
pub(super) mod settings;

use std::any::Any;
use std::collections::BTreeMap;
use std::ffi::c_int;
use std::fmt::Display;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

pub(crate) use access::{Access, DriverObjects, Generation};
use drops::Drops;
pub(super) use gate::Gate;
use maintenance::MaintenanceThread;
use plug::IdHold;
use settings::SavedSettings;

use super::config::Setup;
use super::driver::{Part, PortList};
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
    history: History,
    /// Whether closing the driver as it is might free mbufs that it has handed over.
    may_have_gaps: AtomicBool,
    /// The device as it first was, once it has been plugged in with other arguments.
    original: Option<Part>,
    /// Checks what is sent as a NIC with this limit on a chain would.
    pub(super) strictness: Option<u16>,
    kept: Mutex<SavedSettings>,
    pub(super) before_configure: BTreeMap<&'static str, ConfigureHook>,
    /// Present only while the driver is started.
    objects: Mutex<Option<Arc<dyn DriverObjects>>>,
    pub(super) drops: Drops,
    maintenance: Option<MaintenanceThread>,
    /// Held for each send on the first queue, if the maintenance thread sends there too.
    pub(super) first_sender: Arc<Mutex<()>>,
    /// Held while a queue switches its interrupt.
    pub(super) interrupt_mask: Mutex<()>,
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
    /// It was to be plugged in again, and that failed half-way.
    Unplugged(Vec<IdHold>),
    /// This failure left the driver with pointers that even closing it would follow.
    Unusable(String),
    Closed,
}

/// What the driver has been through since the device was plugged in or reset.
#[derive(Default, Clone, Copy)]
struct History {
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
        let list = PortList::read(control);
        if control.is_claimed(id) {
            return Err(Error::PortInUse(id));
        }
        let info = plug::describe(control, &list, id)?;
        let gate = Gate::for_quirks(&info.quirks)?;
        events::listen(control);
        events::forget(&info.part);
        control.claim(id);
        Ok(Self {
            id,
            info,
            setup: None,
            phase: Phase::Stopped,
            history: History::default(),
            may_have_gaps: AtomicBool::new(false),
            original: None,
            strictness: None,
            kept: Mutex::default(),
            before_configure: BTreeMap::new(),
            objects: Mutex::default(),
            drops: Drops::default(),
            maintenance: None,
            first_sender: Arc::default(),
            interrupt_mask: Mutex::default(),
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
        let access = self.access();
        let Some(_entered) = access.enter() else {
            return Err(recovering(operation));
        };
        ffi::status(operation, || call(id.get()))
    }

    pub(super) fn access(&self) -> Access {
        Access::new(self.id, self.gate.clone())
    }

    /// For a call on which each driver of the port may allocate a little, and `bytes` more.
    pub(super) fn require_reserve(&self, bytes: usize, what: impl Display) -> Result<()> {
        let bytes = (reserve::PER_CALL + bytes).saturating_mul(self.info.part.all().len());
        let what = format_args!("{what} for port {}", self.id);
        reserve::require(&self.eal, bytes, &what)
    }

    fn unusable(&self, reason: impl Display) -> Error {
        let (port, reason) = (self.id, reason.to_string());
        Error::PortUnusable { port, reason }
    }

    /// What a device reports changes with its state.
    pub(super) fn refresh(&mut self, control: &Control) -> Result<()> {
        let gone = || self.unusable("its device is gone");
        let part = PortList::read(control).part(self.id).ok_or_else(gone)?;
        self.info = PortInfo::read(control, self.id, &part)?;
        if let Some(most_segments) = self.strictness {
            self.info.quirks = self.info.quirks.strict(most_segments);
            self.info.limits = self.info.limits.clone().within(&self.info.quirks);
        }
        if let Some((setup, most)) = self
            .setup
            .as_ref()
            .zip(self.info.quirks.sending.most_beyond_mtu)
        {
            let longest = usize::from(self.driver_mtu(setup)) + most;
            let sending = &mut self.info.quirks.sending;
            sending.most_frame_len = sending.most_frame_len.min(longest);
        }
        if self.gate.is_none() {
            self.gate = Gate::for_quirks(&self.info.quirks)?;
        }
        Ok(())
    }

    /// The handles of the started driver, which `make` gives a place the first time.
    #[cfg(feature = "flow")]
    pub(super) fn objects<T: DriverObjects>(&self, make: fn(Access) -> T) -> Result<Arc<T>> {
        self.require_started()?;
        let mut objects = ffi::lock(&self.objects);
        let objects = objects.get_or_insert_with(|| Arc::new(make(self.access())));
        let objects: Arc<dyn Any + Send + Sync> = objects.clone();
        Ok((objects.downcast()).unwrap_or_else(|_| unreachable!("only flow rules are kept here")))
    }

    /// For a driver that is about to stop. The control path must not be locked.
    pub(super) fn release_objects(&mut self) {
        let objects = ffi::lock(&self.objects).take();
        if let Some(objects) = objects {
            events::wait_for_recovery(self.id);
            objects.release();
        }
    }
}

/// The error of a call that was not made, since the driver is resetting itself.
pub(crate) fn recovering(operation: impl Display) -> Error {
    let remedy = "the device is recovering from a fault; try again when it has finished";
    Error::call(operation, libc::EBUSY).remedy(|_, _| Some(remedy))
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
        crate::mbuf::drop_returned_owners();
    }
}

fn warn(text: impl Display) {
    crate::runtime::log::report(log::Level::Warn, text);
}
