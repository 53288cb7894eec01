//! Making a device as new: by plugging it in again, or by its driver's reset.

use std::mem;

use super::settings::Setting;
use super::{Device, History, Phase, events, plug};
use crate::port::driver::quirks::Again;
use crate::port::driver::{ArgNeeds, Part};
use crate::port::registry::Control;
use crate::{PortConfig, Result};

impl Device {
    pub(super) fn can_replug(&self) -> bool {
        self.backing.is_empty() && self.info.part.can_replug()
    }

    /// The device as it must be plugged in for `config`, if that is not how it is.
    pub(super) fn better_for(&self, config: &PortConfig) -> Option<Part> {
        let original = self.original.as_ref().unwrap_or(&self.info.part);
        let whole_datagrams = config.whole_datagrams;
        let better = original.improved(ArgNeeds { whole_datagrams });
        let better = better.unwrap_or_else(|| original.clone());
        (self.can_replug() && !better.has_args_of(&self.info.part)).then_some(better)
    }

    /// Whether the device must be made new before a step that it takes `again`, if it has before.
    pub(super) fn needs_renewing(&self, again: Again, is_again: bool) -> Result<bool> {
        let is_faulty = self.history.has_failed || matches!(self.phase, Phase::Unplugged(_));
        match (&self.phase, again) {
            (Phase::Unusable(reason), _) => Err(self.unusable(reason)),
            (_, Again::Refused(reason)) if is_again => Err(self.unusable(reason)),
            _ => Ok(is_faulty || is_again && again == Again::Renewed),
        }
    }

    /// The port must be stopped.
    pub(super) fn renew(&mut self, control: &mut Control) -> Result<()> {
        if self.can_replug() {
            return self.replug(control, self.info.part.clone());
        }
        self.reset_in_place(control)
            .map_err(|error| match error.is_unsupported() {
                true => self.unusable("its device can be neither reset nor plugged in again"),
                false => error,
            })
    }

    pub(super) fn reset_in_place(&mut self, control: &mut Control) -> Result<()> {
        plug::require_memory_for(&self.eal, &self.info.part)?;
        let mac = self.mac_with(control);
        // SAFETY: `&mut self` means that no queue is out.
        let reset = self.call_with(control, "reset", |id| unsafe {
            dpdk_sys::rte_eth_dev_reset(id)
        });
        if let Err(error) = reset {
            self.history.has_failed |= !error.is_unsupported();
            return Err(error);
        }
        self.keep(Setting::FormerMac(mac));
        self.become_new(control)
    }

    /// The port must be stopped.
    pub(super) fn replug(&mut self, control: &mut Control, device: Part) -> Result<()> {
        self.make_safe_to_close(control)?;
        plug::require_memory_for(&self.eal, &device)?;
        self.keep(Setting::FormerMac(self.mac_with(control)));
        if !device.has_args_of(&self.info.part) {
            self.original.get_or_insert_with(|| self.info.part.clone());
        }
        let mut holds = match mem::replace(&mut self.phase, Phase::Stopped) {
            Phase::Unplugged(holds) => holds,
            _ => {
                let mut holds = Vec::new();
                if let Err(error) = self.unplug(control) {
                    // What is left of it must not be mistaken for a later device.
                    plug::hold_ids(control, &device, &mut holds);
                    plug::release_ids(control, &mut holds, |id| id != self.id);
                    self.phase = Phase::Unusable(error.to_string());
                    return Err(error);
                }
                holds
            }
        };
        self.history = History::default();
        self.pools.clear();
        control.set_held(self.id, &[]);
        if let Err(error) = plug::plug_in_again(control, &device, &mut holds) {
            self.phase = Phase::Unplugged(holds);
            return Err(error);
        }
        self.become_new(control)
    }

    pub(super) fn unplug(&mut self, control: &Control) -> Result<()> {
        self.make_safe_to_close(control)?;
        // SAFETY: the port is ours and stopped, and `&mut self` means that no queue is out.
        unsafe {
            plug::unplug(
                control,
                &self.info.part,
                self.gate.as_ref(),
                self.history.was_started,
            )
        }
    }

    fn become_new(&mut self, control: &Control) -> Result<()> {
        self.history = History::default();
        self.drops.clear();
        events::forget(&self.info.part);
        self.refresh(control)
    }
}
