//! What an app and its workers share.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::counters::{PortCounts, WorkerCounts};
use super::device::Device;
use super::pools::Pools;
use super::port::AppPort;
use super::stop::StopHandle;
use super::totals::{Totals, Traffic, WorkerTotals};
use crate::Eal;

#[derive(Debug)]
pub(super) struct Shared {
    pub(super) ports: Vec<AppPort>,
    /// In the order of `ports`.
    pub(super) devices: Vec<Device>,
    /// One for each worker.
    pub(super) counts: Vec<WorkerCounts>,
    pub(super) pools: Pools,
    pub(super) stop: StopHandle,
    /// Ends the current run alone.
    pub(super) is_ending: AtomicBool,
    pub(super) busy_poll: bool,
    pub(super) started: Instant,
    pub(super) eal: Eal,
}

impl Shared {
    #[inline]
    pub(super) fn is_running(&self) -> bool {
        !self.is_ending.load(Ordering::Relaxed) && !self.stop.is_stopped()
    }

    pub(super) fn set_ending(&self, is_ending: bool) {
        self.is_ending.store(is_ending, Ordering::Relaxed);
    }

    pub(super) fn totals(&self) -> Totals {
        let ids = || self.ports.iter().map(AppPort::id);
        let traffic = |counts: &PortCounts| Traffic {
            received: counts.received.get(),
            sent: counts.sent.get(),
            drops: counts.drops().collect(),
        };
        let of_worker = |counts: &WorkerCounts| {
            let mut counters = BTreeMap::<_, u64>::new();
            for (name, count) in counts.own() {
                let sum = counters.entry(name).or_default();
                *sum = sum.wrapping_add(count);
            }
            let ports = ids()
                .map(Some)
                .zip(&counts.ports)
                .chain([(None, &counts.no_port)]);
            let traffic = ports
                .map(|(port, counts)| (port, traffic(counts)))
                .collect();
            WorkerTotals { traffic, counters }
        };
        Totals {
            elapsed: self.started.elapsed(),
            workers: self.counts.iter().map(of_worker).collect(),
            devices: ids().zip(self.devices.iter().map(Device::totals)).collect(),
        }
    }
}
