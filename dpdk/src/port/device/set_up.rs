//! The calls that configure a driver, in the one order that it ever sees them.

use std::ptr;

use dpdk_sys as sys;

use super::{Device, Interrupts, Phase, reserve};
use crate::port::config::{RxQueueConfig, RxSetup, Setup, TxQueueConfig, TxSetup};
use crate::port::driver::quirks::Mtu;
use crate::port::limits::STANDARD_MTU;
use crate::port::registry::Control;
use crate::{Error, PortConfig, Result, SocketId};

impl Device {
    pub(super) fn plan(&self, control: &Control, config: &PortConfig) -> Result<Setup> {
        let setup = Setup::new(config, &self.info, |pool| {
            control.held_by_others(self.id, pool)
        })?;
        if let Some(last) = self.setup.as_ref().filter(|_| self.history.was_configured) {
            setup.check_after(last, &self.info)?;
        }
        Ok(setup)
    }

    /// The MTU that the driver is told.
    pub(super) fn driver_mtu(&self, setup: &Setup) -> u16 {
        match self.info.quirks.frames.mtu {
            Mtu::KeptFromDriver => STANDARD_MTU.min(*self.info.mtu_range().end()),
            _ => setup.mtu,
        }
    }

    /// The port must be stopped, and fit to be configured.
    pub(super) fn set_up(&mut self, control: &mut Control, config: &PortConfig) -> Result<()> {
        let setup = self.plan(control, config)?;
        self.require_memory(&setup)?;
        let hooks_are_late = self.info.quirks.life.isolates_only_with_queues;
        self.run_configure_hooks(!hooks_are_late)?;
        for (pool, _) in &setup.held {
            if !self.pools.contains(pool) {
                self.pools.push(pool.clone());
            }
        }
        let mtu = self.driver_mtu(&setup);
        let outcome = self.configure_port(control, &setup, mtu);
        self.history.interrupts = match outcome {
            _ if !setup.rx_interrupts => Interrupts::None,
            Ok(()) => Interrupts::Granted,
            Err(_) => Interrupts::Refused,
        };
        let outcome = outcome.and_then(|()| self.set_up_queues(control, &setup));
        let outcome = outcome.and_then(|()| self.set_mtu(control, mtu));
        let outcome = outcome.and_then(|()| self.run_configure_hooks(hooks_are_late));
        self.history.was_configured = true;
        if let Err(error) = outcome {
            self.history.has_failed = true;
            if self.info.quirks.life.is_unusable_after_failure {
                self.phase = Phase::Unusable(error.to_string());
            }
            return Err(self.explain(error));
        }
        control.set_held(self.id, &setup.held);
        self.setup = Some(setup);
        self.refresh(control)
    }

    fn run_configure_hooks(&self, are_due: bool) -> Result<()> {
        let mut hooks = self.before_configure.values().filter(|_| are_due);
        hooks.try_for_each(|hook| hook(self.id))
    }

    pub(super) fn explain(&self, error: Error) -> Error {
        let error = error.remedy(|errno, _| {
            (errno == libc::ENOMEM).then_some(
                "the pool must hold an mbuf for every rx descriptor, each large enough for a frame, \
                 and the EAL must have memory left for the rings",
            )
        });
        self.info.part.name_missing_capabilities(error)
    }

    /// For its queues, which some drivers make only as they start.
    pub(super) fn require_memory(&self, setup: &Setup) -> Result<()> {
        let what = format_args!("the queues of port {}", self.id);
        reserve::require(&self.eal, self.reserve(setup), &what)
    }

    fn reserve(&self, setup: &Setup) -> usize {
        let life = &self.info.quirks.life;
        let descriptors: usize = setup.tx.iter().map(|it| usize::from(it.descriptors)).sum();
        let for_queues =
            (setup.rx.len() + setup.tx.len()) * (reserve::PER_QUEUE + life.reserve_per_queue);
        reserve::PER_CALL + for_queues + descriptors * life.reserve_per_descriptor
    }

    fn set_up_queues(&self, control: &Control, setup: &Setup) -> Result<()> {
        let mut defaults = sys::rte_eth_dev_info::default();
        // SAFETY: a control call that only reads the device, and fills `defaults`.
        self.call_with(control, "describe", |id| unsafe {
            sys::rte_eth_dev_info_get(id, &mut defaults)
        })?;
        let has_room =
            |&node: &SocketId| reserve::is_free(&self.eal, self.reserve(setup), Some(node));
        let near = self.info.socket().filter(has_room);
        let socket = SocketId::to_raw(near).cast_unsigned();
        // These first, or from 24.11 on tap never gets ready to segment TCP.
        for (queue, tx) in (0..).zip(&setup.tx) {
            self.set_up_tx(control, queue, tx, socket, defaults.default_txconf)?;
        }
        for (queue, rx) in (0..).zip(&setup.rx) {
            self.set_up_rx(control, queue, rx, socket, defaults.default_rxconf)?;
        }
        Ok(())
    }

    fn configure_port(&self, control: &Control, setup: &Setup, mtu: u16) -> Result<()> {
        let rss = setup.asked.rss.as_ref();
        let rss_key = rss.and_then(|rss| rss.key());
        let plain = sys::dpdk_rs_port_config {
            rx_queues: setup.rx.len() as u16,
            tx_queues: setup.tx.len() as u16,
            mtu,
            ..Default::default()
        };
        let whole = sys::dpdk_rs_port_config {
            rx_interrupts: setup.rx_interrupts,
            rx_offloads: setup.rx_offloads & self.info.limits.advertised_rx_offloads,
            tx_offloads: (setup.tx_offloads & self.info.limits.advertised_tx_offloads).bits(),
            rss_hash: rss.map_or(0, |rss| rss.hash().bits()),
            rss_key: self.keep_rss_key(rss_key),
            rss_key_length: rss_key.map_or(0, |key| key.len() as u8),
            ..plain
        };
        let extras = sys::dpdk_rs_port_extras {
            link_speeds: setup.link_speeds,
            lro_size: setup.lro_size,
            removal_interrupt: true,
        };
        let configure = |config, extras| {
            // SAFETY: the port is stopped, no queue of it is out, and the key stays.
            self.call_with(control, "configure", |id| unsafe {
                (self.info.part)
                    .with_polled_links(|| sys::dpdk_rs_port_configure_with(id, &config, &extras))
            })
        };
        let asks_of_members =
            whole.rx_offloads | whole.tx_offloads | whole.rss_hash != 0 || setup.link_speeds != 0;
        if self.info.quirks.life.learns_members_late
            && !self.history.was_configured
            && asks_of_members
        {
            let mtu = mtu.min(STANDARD_MTU);
            configure(
                sys::dpdk_rs_port_config { mtu, ..plain },
                Default::default(),
            )?;
        }
        configure(whole, extras).map(drop)
    }

    fn set_up_tx(
        &self,
        control: &Control,
        queue: u16,
        tx: &TxSetup,
        socket: u32,
        mut raw: sys::rte_eth_txconf,
    ) -> Result<()> {
        tx.config.overlay(&mut raw);
        deferring_if_possible(tx.config.is_deferred, |defers| {
            raw.tx_deferred_start = defers.into();
            let is_plain = tx.config == TxQueueConfig::new();
            let raw = if is_plain {
                ptr::null()
            } else {
                &raw const raw
            };
            // SAFETY: the port is stopped and has this queue, and DPDK copies the settings.
            let set_up =
                |id| unsafe { sys::rte_eth_tx_queue_setup(id, queue, tx.descriptors, socket, raw) };
            self.call_with(control, format_args!("set up tx queue {queue} of"), set_up)
        })
    }

    fn set_up_rx(
        &self,
        control: &Control,
        queue: u16,
        rx: &RxSetup,
        socket: u32,
        mut raw: sys::rte_eth_rxconf,
    ) -> Result<()> {
        rx.config.overlay(&mut raw);
        deferring_if_possible(rx.config.is_deferred, |defers| {
            raw.rx_deferred_start = defers.into();
            let is_plain = rx.config == RxQueueConfig::new();
            let raw = if is_plain {
                ptr::null()
            } else {
                &raw const raw
            };
            let (size, pool) = (rx.descriptors, rx.pool.as_ptr());
            // SAFETY: as for a transmit queue, and `self.pools` keeps the pool.
            let set_up =
                |id| unsafe { sys::rte_eth_rx_queue_setup(id, queue, size, socket, raw, pool) };
            self.call_with(control, format_args!("set up rx queue {queue} of"), set_up)
        })
    }

    /// Some drivers ignore the MTU that they are configured with, and some crash on this call until
    /// they have queues.
    fn set_mtu(&self, control: &Control, mtu: u16) -> Result<()> {
        let before = self.setup.as_ref().filter(|_| self.history.was_configured);
        let is_usual = [mtu]
            .into_iter()
            .chain(before.map(|it| it.mtu))
            .all(|it| it == self.info.default_mtu());
        if is_usual || self.info.quirks.frames.mtu == Mtu::KeptFromDriver {
            return Ok(());
        }
        // SAFETY: the port is stopped, and no queue of it is out.
        let set = self.call_with(control, format_args!("set MTU {mtu} on"), |id| unsafe {
            sys::rte_eth_dev_set_mtu(id, mtu)
        });
        match set {
            Err(error) if !error.is_unsupported() => Err(error),
            _ => Ok(()),
        }
    }
}

/// From 25.11, ethdev itself refuses to defer a queue that its driver cannot start alone. Earlier
/// releases ignore the request, and the queue's handle then stands in for the driver.
fn deferring_if_possible(wanted: bool, mut set_up: impl FnMut(bool) -> Result<u32>) -> Result<()> {
    match set_up(wanted) {
        Err(error) if wanted && error.is_unsupported() => set_up(false).map(drop),
        outcome => outcome.map(drop),
    }
}
