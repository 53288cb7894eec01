//! The counters, added up.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use crate::PortId;
use crate::port::PortStats;

/// The packets that workers received, sent and could not send.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Packets that were received.
    pub received: u64,
    /// Packets that a device took.
    pub sent: u64,
    /// Packets that could not be sent, by reason.
    ///
    /// A reason is a [`DropReason::name`](crate::port::DropReason::name), or `no_such_port` for a port
    /// that the app does not have, or `no_queue` while the worker has no queue on the port, as during
    /// a reset. Packets that your own code drops are not counted here.
    pub drops: BTreeMap<&'static str, u64>,
}

impl Traffic {
    /// The sum of [`drops`](Self::drops).
    pub fn dropped(&self) -> u64 {
        self.drops.values().sum()
    }

    fn plus(mut self, other: &Self) -> Self {
        self.received += other.received;
        self.sent += other.sent;
        for (reason, packets) in &other.drops {
            *self.drops.entry(reason).or_default() += packets;
        }
        self
    }
}

impl fmt::Display for Traffic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (received, sent, dropped) = (self.received, self.sent, self.dropped());
        write!(out, "{received} received, {sent} sent, {dropped} dropped")?;
        for (index, (reason, packets)) in self.drops.iter().enumerate() {
            write!(
                out,
                "{}{reason} {packets}",
                if index == 0 { " (" } else { ", " }
            )?;
        }
        out.write_str(if self.drops.is_empty() { "" } else { ")" })
    }
}

/// The packets that a device lost, which no worker saw. A reset does not clear these counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceTotals {
    /// Packets that the device dropped because a receive ring was full.
    pub rx_missed: u64,
    /// Times that the driver found the pool empty.
    pub rx_no_mbuf: u64,
    /// Packets that arrived damaged.
    pub rx_errors: u64,
    /// Packets that the device took and could not send.
    pub tx_errors: u64,
    /// Times that the device asked for a reset and was brought back.
    pub resets: u64,
}

impl DeviceTotals {
    /// Adds what the device has counted between two readings. A count that fell has been cleared.
    pub(super) fn advance(&mut self, before: &PortStats, now: &PortStats) {
        let step = |of: fn(&PortStats) -> u64| of(now).checked_sub(of(before)).unwrap_or(of(now));
        self.rx_missed += step(|it| it.rx_missed);
        self.rx_no_mbuf += step(|it| it.rx_no_mbuf);
        self.rx_errors += step(|it| it.rx_errors);
        self.tx_errors += step(|it| it.tx_errors);
    }

    pub(super) fn named(self) -> [(&'static str, u64); 5] {
        [
            ("rx_missed", self.rx_missed),
            ("rx_no_mbuf", self.rx_no_mbuf),
            ("rx_errors", self.rx_errors),
            ("tx_errors", self.tx_errors),
            ("resets", self.resets),
        ]
    }
}

/// One worker's part of the totals.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct WorkerTotals {
    /// `None` stands for every port that the app does not have.
    pub(super) traffic: BTreeMap<Option<PortId>, Traffic>,
    pub(super) counters: BTreeMap<String, u64>,
}

/// All the counters of an [`App`](super::App) at one moment. It prints as a short report.
///
/// ```
/// # let eal = dpdk::Eal::builder().lcores(1).vdev(dpdk::Vdev::null()).init()?;
/// let app = dpdk::app::App::builder().start(&eal)?;
/// app.take_workers()?[0].receive(&mut dpdk::Burst::<8>::new());
/// let totals = app.totals();
/// assert_eq!(totals.traffic().received, 8);
/// assert!(totals.to_string().starts_with("port 0: 8 received, 0 sent, 0 dropped"));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Totals {
    pub(super) elapsed: Duration,
    pub(super) workers: Vec<WorkerTotals>,
    pub(super) devices: BTreeMap<PortId, DeviceTotals>,
}

impl Totals {
    /// The time since the ports were started.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// The traffic of all workers on all ports.
    pub fn traffic(&self) -> Traffic {
        let parts = self.workers.iter().flat_map(|it| it.traffic.values());
        parts.fold(Traffic::default(), Traffic::plus)
    }

    /// The traffic of each port. Sent and dropped packets count for the port that they were sent to.
    pub fn by_port(&self) -> BTreeMap<PortId, Traffic> {
        let of_port = |&port| {
            let parts = (self.workers.iter()).filter_map(|it| it.traffic.get(&Some(port)));
            (port, parts.fold(Traffic::default(), Traffic::plus))
        };
        self.devices.keys().map(of_port).collect()
    }

    /// The traffic of each worker, in the order of [`Worker::index`](super::Worker::index).
    pub fn by_worker(&self) -> Vec<Traffic> {
        let sum = |it: &WorkerTotals| it.traffic.values().fold(Traffic::default(), Traffic::plus);
        self.workers.iter().map(sum).collect()
    }

    /// What each port's device lost.
    pub fn devices(&self) -> &BTreeMap<PortId, DeviceTotals> {
        &self.devices
    }

    /// The sum of your [counters](super::Counter) with this name, or `None` if no worker made one.
    pub fn counter(&self, name: &str) -> Option<u64> {
        let parts = self.workers.iter().filter_map(|it| it.counters.get(name));
        parts.copied().reduce(u64::wrapping_add)
    }

    /// The same for every name.
    pub fn counters(&self) -> BTreeMap<&str, u64> {
        let names = self.workers.iter().flat_map(|it| it.counters.keys());
        (names.filter_map(|name| Some((name.as_str(), self.counter(name)?)))).collect()
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for ((port, traffic), device) in self.by_port().iter().zip(self.devices.values()) {
            write!(out, "port {port}: {traffic}")?;
            for (name, count) in device.named().into_iter().filter(|it| it.1 > 0) {
                write!(out, ", {name} {count}")?;
            }
            writeln!(out)?;
        }
        for (name, count) in self.counters() {
            writeln!(out, "{name}: {count}")?;
        }
        write!(
            out,
            "total: {} in {:.3} s",
            self.traffic(),
            self.elapsed.as_secs_f64()
        )
    }
}
