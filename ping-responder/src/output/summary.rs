//! The counts of a run, as the summary and as rates.

use std::time::Duration;

use dpdk::app::DeviceTotals;
use ping_responder::protocol::ReassemblyStats;
use serde_json::{Value, json};

use crate::counters::Counters;

/// The counts from the start of polling until some moment.
#[derive(Debug, Clone, Default)]
pub struct Summary {
    pub elapsed: Duration,
    pub frames: Counters,
    /// Frames received by each lcore.
    pub rx_by_queue: Vec<u64>,
    /// Frames of a capture that were of another link type, and so not received.
    pub skipped: u64,
    /// One for each port.
    pub reassembly: Vec<ReassemblyStats>,
    /// What each device counted: frames that never reached us, or never left it.
    pub devices: Vec<DeviceTotals>,
    /// Mbufs that were not back in their pool after the ports were closed.
    pub mbufs_leaked: usize,
}

type Counts = Vec<(&'static str, u64)>;

impl Summary {
    fn of_devices(&self, count: fn(&DeviceTotals) -> u64) -> u64 {
        self.devices.iter().map(count).sum()
    }

    fn groups(&self) -> [(&'static str, Counts); 5] {
        let datagrams =
            |count: fn(&ReassemblyStats) -> u64| self.reassembly.iter().map(count).sum();
        let datagrams = vec![
            ("reassembled", datagrams(|stats| stats.reassembled)),
            ("incomplete", datagrams(|stats| stats.datagrams_held as u64)),
            ("discarded", datagrams(|stats| stats.discarded)),
            ("evicted", datagrams(|stats| stats.evicted)),
            ("timed_out", datagrams(|stats| stats.timed_out)),
        ];
        let device = vec![
            ("missed", self.of_devices(|it| it.rx_missed)),
            ("no_mbuf", self.of_devices(|it| it.rx_no_mbuf)),
            ("rx_errors", self.of_devices(|it| it.rx_errors)),
            ("tx_errors", self.of_devices(|it| it.tx_errors)),
            ("resets", self.of_devices(|it| it.resets)),
        ];
        [
            ("replies", self.frames.replies().collect()),
            ("drops", self.frames.drops().collect()),
            ("unsent", self.frames.unsent().collect()),
            ("datagrams", datagrams),
            ("device", device),
        ]
    }

    fn counts_as_json(&self, kind: &str) -> Value {
        let mut line = json!({
            "type": kind,
            "seconds": self.elapsed.as_secs_f64(),
            "rx": self.frames.rx,
            "tx": self.frames.tx,
            "rx_by_queue": self.rx_by_queue,
            "fragments_held": self.frames.fragments_held,
            "skipped": self.skipped,
        });
        for (group, counts) in self.groups() {
            line[group] = counts.into_iter().collect();
        }
        line
    }

    pub(super) fn as_json(&self, lines_dropped: u64) -> Value {
        let mut line = self.counts_as_json("summary");
        line["mbufs_leaked"] = self.mbufs_leaked.into();
        line["lines_dropped"] = lines_dropped.into();
        line
    }

    pub(super) fn as_text(&self, lines_dropped: u64) -> String {
        let Counters { rx, tx, .. } = self.frames;
        let seconds = self.elapsed.as_secs_f64();
        let mut text = format!("Received {rx} frames and sent {tx} in {seconds:.3} s.");
        let mut row = |name: &str, value: String| text += &format!("\n  {name:<15} {value}");
        for (group, mut counts) in self.groups() {
            // The device's zeros are news: they say that nothing was lost unseen.
            counts.retain(|&(name, count)| count > 0 || group == "device" && name != "resets");
            let total: u64 = counts.iter().map(|(_, count)| count).sum();
            let parts = counts.iter().map(|(name, count)| format!("{name} {count}"));
            let parts = Vec::from_iter(parts).join(", ");
            match (group, total) {
                ("device", _) => row(group, parts),
                ("replies" | "drops", 0) => row(group, "0".into()),
                (_, 0) => {}
                _ => row(group, format!("{total} ({parts})")),
            }
        }
        if self.frames.fragments_held > 0 {
            row("fragments held", self.frames.fragments_held.to_string());
        }
        if self.skipped > 0 {
            row("skipped", format!("{} (of other link types)", self.skipped));
        }
        if self.rx_by_queue.len() > 1 {
            row("rx by queue", format!("{:?}", self.rx_by_queue));
        }
        if lines_dropped > 0 {
            row("lines dropped", lines_dropped.to_string());
        }
        row("mbufs leaked", self.mbufs_leaked.to_string());
        text
    }

    /// Frames received, sent, dropped and missed in each second since `earlier`.
    fn rates(&self, earlier: &Self) -> [(&'static str, f64); 4] {
        let seconds = self.elapsed.saturating_sub(earlier.elapsed).as_secs_f64();
        let rate = |count: fn(&Self) -> u64| {
            count(self).saturating_sub(count(earlier)) as f64 / seconds.max(f64::EPSILON)
        };
        let drops = |at: &Self| at.frames.drops().map(|(_, count)| count).sum();
        [
            ("rx", rate(|at| at.frames.rx)),
            ("tx", rate(|at| at.frames.tx)),
            ("drops", rate(drops)),
            ("missed", rate(|at| at.of_devices(|it| it.rx_missed))),
        ]
    }

    pub(super) fn rates_as_json(&self, earlier: &Self) -> Value {
        let mut line = self.counts_as_json("stats");
        line["per_second"] = self.rates(earlier).into_iter().collect();
        line
    }

    pub(super) fn rates_as_text(&self, earlier: &Self) -> String {
        let rates = (self.rates(earlier)).map(|(name, rate)| format!("{name} {rate:.0}/s"));
        format!("{:8.1} s  {}", self.elapsed.as_secs_f64(), rates.join("  "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ping_responder::protocol::{DropReason, Verdict};

    #[test]
    fn rates_cover_the_interval_alone() {
        let mut earlier = Summary::default();
        (earlier.elapsed, earlier.frames.rx) = (Duration::from_secs(10), 1000);
        let mut now = earlier.clone();
        now.elapsed += Duration::from_millis(500);
        (now.frames.rx, now.frames.tx) = (1050, 49);
        now.frames.count(Verdict::Drop(DropReason::BadChecksum));
        assert_eq!(
            now.rates_as_text(&earlier),
            "    10.5 s  rx 100/s  tx 98/s  drops 2/s  missed 0/s"
        );
    }
}
