//! For drivers that cannot be closed as they are: with gaps in a receive ring, a handler or a socket.

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use dpdk_sys as sys;

use super::{Device, Gate, Interrupts};
use crate::port::driver::quirks::{Gaps, LONGEST_HOST_RING, Quirks};
use crate::port::registry::Control;
use crate::{Error, Mempool, PortId, Result, SocketId, ffi};

const LEAST_RING: u16 = 64;
const LEAST_MTU: u16 = 68;
const USUAL_DATA_ROOM: usize = 2048;

impl Device {
    /// For a started port, before it stops or its counters are zeroed.
    pub(in crate::port) fn note_gaps(&self, control: &Control) {
        let mut counters = sys::rte_eth_stats::default();
        // SAFETY: a control call that drivers take under traffic, which fills `counters`.
        let read = |id| unsafe { sys::rte_eth_stats_get(id, &mut counters) };
        let may_have_gaps = match self.info.quirks.rings.gaps {
            Gaps::Harmless => false,
            Gaps::AfterShortage => {
                self.call_with(control, "read the counters of", read)
                    .is_err()
                    || counters.rx_nombuf > 0
            }
            Gaps::Always => true,
        };
        self.may_have_gaps.fetch_or(may_have_gaps, Relaxed);
    }

    /// Refuses a start that would wait for ever for mbufs.
    pub(super) fn require_mbufs(&self) -> Result<()> {
        if !self.info.quirks.rings.wait_to_be_full {
            return Ok(());
        }
        for (pool, _) in &self.setup().held {
            let (needed, free) = (self.mbufs_in_rx_rings(|of| of == pool), pool.available());
            if free < needed {
                let error = Error::call(format_args!("start port {}", self.id), libc::ENOMEM);
                return Err(error.diagnosed(format_args!(
                    "its rx rings take {needed} mbufs, and the pool has {free} free"
                )));
            }
        }
        Ok(())
    }

    fn mbufs_in_rx_rings(&self, counts: impl Fn(&Mempool) -> bool) -> usize {
        let rings = &self.info.quirks.rings;
        let queues = self.setup().rx.iter().filter(|queue| counts(&queue.pool));
        let most = rings.may_be_cut_to.max(rings.least_rx_descriptors);
        queues
            .map(|queue| rings.rx_holds.with(queue.descriptors.min(most)))
            .sum()
    }

    /// Starts and stops the stopped port once more, if its driver could not be closed as it is.
    pub(super) fn make_safe_to_close(&mut self, _control: &Control) -> Result<()> {
        if !self.history.was_started {
            self.close_sockets();
        }
        if self.may_have_gaps.load(Relaxed) {
            self.fill_gaps()?;
        } else if self.history.interrupts != Interrupts::None
            && !self.history.was_started
            && self.info.quirks.life.leaves_handler_until_stopped
        {
            self.remove_handler()?;
        } else {
            return Ok(());
        }
        self.gate.as_ref().inspect(|gate| gate.settle());
        Ok(())
    }

    fn fill_gaps(&mut self) -> Result<()> {
        let queues = self.setup().rx.iter();
        let rings: Vec<_> = queues.clone().map(|it| it.descriptors).collect();
        let room = queues.map(|it| it.pool.data_room()).max().unwrap_or(0);
        let pool = self.pool_to_fill(&rings, room)?;
        let _pass = self.gate.as_ref().map(Gate::pass);
        for port in self.devices_whose(|quirks| quirks.rings.gaps != Gaps::Harmless) {
            // SAFETY: the port is stopped and has these queues, and `self.pools` keeps the pool.
            unsafe { run_once(port, &rings, &pool) }?;
        }
        self.may_have_gaps.store(false, Relaxed);
        Ok(())
    }

    fn remove_handler(&mut self) -> Result<()> {
        let ring = [self.info.limits.rx_descriptors.fit(LEAST_RING)];
        let pool = self.pool_to_fill(&ring, USUAL_DATA_ROOM)?;
        let _pass = self.gate.as_ref().map(Gate::pass);
        for port in self.devices_whose(|quirks| quirks.life.leaves_handler_until_stopped) {
            // SAFETY: the port is stopped, and then has that queue. `self.pools` keeps the pool.
            let is_removed = unsafe {
                match configure_plainly(port, true) {
                    true => run_once(port, &ring, &pool)?,
                    false => self.history.interrupts == Interrupts::Refused,
                }
            };
            if !is_removed {
                self.history.interrupts = Interrupts::Granted;
                return Err(self.unusable(
                    "with rx interrupts its driver can be closed only after a start, which fails",
                ));
            }
        }
        self.history.interrupts = Interrupts::None;
        Ok(())
    }

    /// A failure only leaks them.
    fn close_sockets(&self) {
        for port in self.devices_whose(|quirks| quirks.life.leaves_sockets_until_stopped) {
            // SAFETY: the port is stopped and ours, and such a driver starts with no look at a queue.
            let _ = unsafe { configure_plainly(port, false) && start_and_stop(port) };
        }
    }

    fn devices_whose(&self, test: impl Fn(&Quirks) -> bool) -> Vec<PortId> {
        let parts = self.info.part.all().into_iter();
        let parts = parts.filter(|it| it.members.is_empty() && test(&it.quirks()));
        parts.filter_map(|it| it.port).collect()
    }

    /// One that nobody else can empty meanwhile.
    fn pool_to_fill(&mut self, rings: &[u16], data_room: usize) -> Result<Mempool> {
        let quirks = self.info.quirks.rings;
        let most = quirks.may_be_cut_to.max(LONGEST_HOST_RING);
        let count = rings.iter().map(|&it| quirks.rx_holds.with(it.min(most)));
        let pool = Mempool::builder(count.sum())
            .data_room(data_room)
            .cache_size(0)
            .build(&self.eal);
        let pool = pool.map_err(|error| {
            self.unusable(format_args!(
                "its driver can be closed only after a start with full rings: {error}"
            ))
        })?;
        self.pools.push(pool.clone());
        Ok(pool)
    }
}

/// Gives the port one queue each way, and sets up the one that sends.
///
/// # Safety
/// The port is stopped, and the caller's alone.
unsafe fn configure_plainly(port: PortId, rx_interrupts: bool) -> bool {
    let config = sys::dpdk_rs_port_config {
        rx_queues: 1,
        tx_queues: 1,
        mtu: LEAST_MTU,
        rx_interrupts,
        ..Default::default()
    };
    let (id, socket) = (port.get(), SocketId::to_raw(None).cast_unsigned());
    // SAFETY: the caller's promise.
    unsafe {
        sys::dpdk_rs_port_configure_with(id, &config, &Default::default()) >= 0
            && sys::rte_eth_tx_queue_setup(id, 0, LEAST_RING, socket, ptr::null()) >= 0
    }
}

/// Fills receive rings of these sizes from `pool`, by a start and a stop, and says if those worked.
///
/// # Safety
/// The port is stopped and the caller's alone, it has just these receive queues, its others are set
/// up, and the pool outlives it.
unsafe fn run_once(port: PortId, rings: &[u16], pool: &Mempool) -> Result<bool> {
    let (id, socket) = (port.get(), SocketId::to_raw(None).cast_unsigned());
    for (queue, &size) in (0..).zip(rings) {
        // SAFETY: the caller's promise.
        let set_up = || unsafe {
            sys::rte_eth_rx_queue_setup(id, queue, size, socket, ptr::null(), pool.as_ptr())
        };
        ffi::status(
            format_args!("refill rx queue {queue} of port {port}"),
            set_up,
        )?;
    }
    // SAFETY: every queue is set up. The rings are filled before anything that can fail.
    Ok(unsafe { start_and_stop(port) })
}

/// # Safety
/// The port is stopped, the caller's alone, and ready to start.
unsafe fn start_and_stop(port: PortId) -> bool {
    // SAFETY: the caller's promise.
    unsafe { sys::rte_eth_dev_start(port.get()) >= 0 && sys::rte_eth_dev_stop(port.get()) >= 0 }
}
