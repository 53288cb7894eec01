//! The steps from one state to the next.

use std::{mem, ptr};

use dpdk_sys as sys;

use super::gate::Gate;
use super::maintenance::MaintenanceThread;
use super::reconnect::Clients;
use super::{Backing, Device, Phase, events, plug};
use crate::port::driver::PortList;
use crate::port::driver::quirks::Again;
use crate::port::registry::{Control, lock_control};
use crate::{Burst, PortConfig, Result, ffi};

impl Device {
    fn begin_step(&self) -> Control {
        events::wait_for_recovery(self.id);
        lock_control()
    }

    pub(in crate::port) fn configure(&mut self, config: &PortConfig) -> Result<()> {
        let control = &mut self.begin_step();
        let must_renew = self.needs_renewing(
            self.info.quirks.life.reconfigure,
            self.history.was_configured,
        )?;
        if !must_renew && !self.history.was_configured {
            self.check_device(control)?;
        }
        if let Some(better) = self.better_for(config) {
            self.replug(control, better)?;
        } else if must_renew {
            // Settings that are refused cost the device nothing.
            self.plan(control, config)?;
            self.renew(control)?;
        }
        self.set_up(control, config)?;
        self.forget_settings_of_last_configuration();
        Ok(())
    }

    /// Members may have come or gone since the port was opened.
    fn check_device(&mut self, control: &Control) -> Result<()> {
        self.refresh(control)?;
        let device = &self.info.part;
        let absent = device
            .plugged_by_us()
            .into_iter()
            .find(|it| it.port.is_none());
        if let Some(member) = absent {
            return Err(self.unusable(format_args!(
                "there is no device `{}` to be its member",
                member.name
            )));
        }
        plug::require_own_members(control, &PortList::read(control), device)?;
        self.info
            .quirks
            .refusal
            .map_or(Ok(()), |reason| Err(self.unusable(reason)))
    }

    pub(in crate::port) fn start(&mut self) -> Result<()> {
        let control = &mut self.begin_step();
        if self.needs_renewing(self.info.quirks.life.restart, self.history.was_started)? {
            self.renew(control)?;
        }
        if !self.history.was_configured {
            self.set_up(control, &self.setup().asked.clone())?;
        }
        self.start_with(control)
    }

    /// The port must be stopped, with every queue set up.
    fn start_with(&mut self, control: &mut Control) -> Result<()> {
        self.require_memory(self.setup())?;
        self.require_mbufs()?;
        self.apply_settings_before_start(control)?;
        // SAFETY: every queue is set up.
        let started = self.call_with(control, "start", |id| unsafe { sys::rte_eth_dev_start(id) });
        self.gate.as_ref().inspect(|gate| gate.settle());
        if let Err(error) = started {
            self.history.has_failed = true;
            return Err(self.explain(error));
        }
        (self.phase, self.history.was_started) = (Phase::Started, true);
        self.skip_kernel_drops(control);
        let ready = (self.apply_settings(control))
            .and_then(|()| self.refresh(control))
            .and_then(|()| self.start_maintenance());
        match &ready {
            Ok(()) => control.set_started(self.id, true),
            Err(_) if self.stop_with(control).is_ok() => {}
            Err(error) => self.phase = Phase::Unusable(error.to_string()),
        }
        ready
    }

    fn start_maintenance(&mut self) -> Result<()> {
        let quirks = &self.info.quirks;
        let sends = quirks.sending.needs_empty_sends && !self.setup().tx.is_empty();
        let runs_timers = quirks.life.needs_timers;
        let (port, gate, turn) = (self.id.get(), self.gate.clone(), self.first_sender.clone());
        let mut clients = Clients::of(&self.info.part, &self.eal, self.gate.as_ref());
        let reconnects = clients.is_some();
        let task = move || {
            clients.iter_mut().for_each(Clients::reconnect);
            if sends {
                let (_turn, _pass) = (ffi::lock(&turn), gate.as_ref().map(Gate::pass));
                // SAFETY: this thread ends before the port stops, and it is our turn on the queue.
                unsafe { sys::dpdk_rs_tx_burst(port, 0, [ptr::null_mut()].as_mut_ptr(), 0) };
            }
            if runs_timers {
                let _control = lock_control();
                // SAFETY: the EAL runs, and the lock keeps other callers and control calls out.
                unsafe { sys::dpdk_rs_driver_timers_run() };
            }
        };
        if sends || runs_timers || reconnects {
            self.maintenance = Some(MaintenanceThread::spawn(&self.eal, task)?);
        }
        Ok(())
    }

    pub(in crate::port) fn stop(&mut self) -> Result<()> {
        self.release_objects();
        self.maintenance = None;
        self.stop_with(&mut self.begin_step())
    }

    fn stop_with(&mut self, control: &mut Control) -> Result<()> {
        if !self.is_started() {
            return Ok(());
        }
        control.set_started(self.id, false);
        self.drain();
        self.note_gaps(control);
        self.count_kernel_drops(control);
        // SAFETY: `&mut self` means that no queue is out.
        self.call_with(control, "stop", |id| unsafe { sys::rte_eth_dev_stop(id) })?;
        self.phase = Phase::Stopped;
        self.gate.as_ref().inspect(|gate| gate.settle());
        // It has stopped all the same.
        let _ = self.refresh(control);
        Ok(())
    }

    fn drain(&mut self) {
        /// Beyond any ring's size, so that only a peer that keeps sending is outrun.
        const MOST_BURSTS: usize = 256;
        let mut burst = Burst::<256>::new();
        let parts = self.info.part.all().into_iter();
        let ports = parts
            .filter(|it| it.quirks().life.needs_draining)
            .filter_map(|it| it.port);
        let queues = self.setup().rx.len() as u16;
        for (port, queue) in ports.flat_map(|port| (0..queues).map(move |queue| (port, queue))) {
            for _ in 0..MOST_BURSTS {
                // SAFETY: the port and its members are started and have this queue, `&mut self` means
                // that nobody else polls it, and it holds only what a `TxQueue` took.
                let received = unsafe {
                    burst
                        .fill(|places, room| sys::dpdk_rs_rx_burst(port.get(), queue, places, room))
                };
                burst.clear();
                if received == 0 {
                    break;
                }
            }
        }
    }

    /// The port must be stopped.
    pub(in crate::port) fn reset(&mut self) -> Result<()> {
        let control = &mut self.begin_step();
        let life = self.info.quirks.life;
        if self.needs_renewing(
            life.reconfigure.max(Again::Renewed),
            self.history.was_configured,
        )? {
            self.reset_with(control, true)?;
        }
        Ok(())
    }

    /// By the driver's own reset if it has one, since that is what it asks for.
    fn reset_with(&mut self, control: &mut Control, must_be_new: bool) -> Result<()> {
        let is_there = !matches!(self.phase, Phase::Unplugged(_));
        match is_there.then(|| self.reset_in_place(control)) {
            Some(Ok(())) => Ok(()),
            Some(Err(error)) if error.is_unsupported() && !must_be_new => Ok(()),
            Some(Err(error)) if !self.can_replug() => Err(error),
            _ => self.renew(control),
        }
    }

    pub(in crate::port) fn recover(&mut self, is_removed: bool) -> Result<()> {
        let life = self.info.quirks.life;
        let must_renew = self.needs_renewing(life.reconfigure.max(life.restart), true)?;
        let stopped = self.stop();
        let control = &mut self.begin_step();
        // A device that needs this may well fail to stop. Its reset tries again.
        if stopped.is_err() {
            (self.phase, self.history.has_failed) = (Phase::Stopped, true);
        }
        let is_faulty = stopped.is_err() || is_removed || events::needs_reset(&self.info.part);
        self.history.has_failed |= is_faulty && self.can_replug();
        match is_removed && self.can_replug() {
            true => self.renew(control)?,
            false => self.reset_with(control, must_renew || self.history.has_failed)?,
        }
        events::forget(&self.info.part);
        self.set_up(control, &self.setup().asked.clone())?;
        self.start_with(control)
    }

    pub(in crate::port) fn close(&mut self) -> Result<()> {
        let control = &mut self.begin_step();
        let closed = match mem::replace(&mut self.phase, Phase::Closed) {
            Phase::Unusable(reason) => Err(self.unusable(reason)),
            Phase::Unplugged(mut holds) => {
                plug::release_ids(control, &mut holds, |_| true);
                Ok(())
            }
            _ => self.unplug(control),
        };
        // SAFETY: DPDK checks the id.
        let is_gone = unsafe { sys::rte_eth_dev_is_valid_port(self.id.get()) } == 0;
        if is_gone {
            control.release(self.id);
        }
        if !is_gone || closed.is_err() {
            // The driver, or the NIC itself, may still use these. Cleaning up would close it too.
            let used = (mem::take(&mut self.pools), mem::take(&mut self.kept));
            mem::forget((
                used,
                mem::take(&mut self.backing),
                self.gate.take(),
                self.eal.clone(),
            ));
        }
        closed
    }

    /// Makes the device fit to be configured by another port's driver.
    pub(in crate::port) fn prepare_to_join(&mut self, control: &mut Control) -> Result<()> {
        if self.needs_renewing(
            self.info.quirks.life.reconfigure.max(Again::Renewed),
            self.history.was_configured,
        )? {
            self.renew(control)?;
        }
        Ok(())
    }

    /// Leaves the device, whose claim is released, to the port that is now built on it.
    pub(in crate::port) fn hand_over(&mut self) -> Vec<Backing> {
        self.phase = Phase::Closed;
        let mut backing = mem::take(&mut self.backing);
        if !self.pools.is_empty() {
            backing.push(std::sync::Arc::new((
                mem::take(&mut self.pools),
                mem::take(&mut self.kept),
            )));
        }
        backing
    }
}
