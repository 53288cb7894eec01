//! For drivers that cannot be left with gaps in a receive ring.

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use dpdk_sys as sys;

use super::Device;
use crate::port::driver::quirks::{Gaps, LONGEST_HOST_RING};
use crate::port::registry::Control;
use crate::{Error, Mempool, Result, SocketId, ffi};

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

    /// Makes the stopped port safe to close: a start fills the gaps, from a pool that nobody else can
    /// empty meanwhile.
    pub(super) fn fill_gaps(&mut self, _control: &Control) -> Result<()> {
        if !self.may_have_gaps.load(Relaxed) {
            return Ok(());
        }
        let queues = self.setup().rx.clone();
        let rings = self.info.quirks.rings;
        let most = rings.may_be_cut_to.max(LONGEST_HOST_RING);
        let count = queues
            .iter()
            .map(|it| rings.rx_holds.with(it.descriptors.min(most)))
            .sum();
        let room = queues.iter().map(|it| it.pool.data_room()).max();
        let pool = Mempool::builder(count)
            .data_room(room.unwrap_or(0))
            .cache_size(0)
            .build(&self.eal);
        let pool = pool.map_err(|error| {
            self.unusable(format_args!(
                "its driver can be closed only with full rings: {error}"
            ))
        })?;
        self.pools.push(pool.clone());

        let parts = self.info.part.all().into_iter();
        let parts =
            parts.filter(|it| it.members.is_empty() && it.quirks().rings.gaps != Gaps::Harmless);
        let socket = SocketId::to_raw(None).cast_unsigned();
        for port in parts.filter_map(|it| it.port) {
            for (queue, rx) in (0..).zip(&queues) {
                let (id, pool) = (port.get(), pool.as_ptr());
                // SAFETY: the port is stopped and has this queue, and `self.pools` keeps the pool.
                let set_up = || unsafe {
                    sys::rte_eth_rx_queue_setup(
                        id,
                        queue,
                        rx.descriptors,
                        socket,
                        ptr::null(),
                        pool,
                    )
                };
                ffi::status(
                    format_args!("refill rx queue {queue} of port {port}"),
                    set_up,
                )?;
            }
            // SAFETY: every queue is set up. The rings are filled before anything that can fail.
            unsafe {
                if sys::rte_eth_dev_start(port.get()) == 0 {
                    sys::rte_eth_dev_stop(port.get());
                }
            }
        }
        self.may_have_gaps.store(false, Relaxed);
        Ok(())
    }
}
