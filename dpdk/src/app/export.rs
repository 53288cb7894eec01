//! The totals as other programs read them. No name in them needs escaping.

use std::fmt::{Display, Write};

use super::totals::{Totals, Traffic};

impl Totals {
    /// The totals in Prometheus's text format. With the `metrics` feature, `App::serve_metrics`
    /// serves this over HTTP.
    ///
    /// | Metric | Labels |
    /// |---|---|
    /// | `dpdk_received_packets_total`, `dpdk_sent_packets_total` | `worker`, `port` |
    /// | `dpdk_dropped_packets_total` | `worker`, `port`, `reason` |
    /// | `dpdk_device_rx_missed_total`, and so on for each of [`DeviceTotals`](super::DeviceTotals) | `port` |
    /// | `dpdk_app_NAME_total`, for each of your counters | `worker` |
    pub fn to_prometheus(&self) -> String {
        let mut text = String::new();
        let mut family = |name: &str, help: &str, samples: Vec<(String, u64)>| {
            let name = format!("dpdk_{name}_total");
            // Writing to a string cannot fail.
            let _ = writeln!(text, "# HELP {name} {help}\n# TYPE {name} counter");
            for (labels, value) in samples {
                let _ = writeln!(text, "{name}{{{labels}}} {value}");
            }
        };
        let (mut received, mut sent, mut dropped) = (Vec::new(), Vec::new(), Vec::new());
        for (worker, totals) in self.workers.iter().enumerate() {
            for (port, traffic) in &totals.traffic {
                let name = port.map_or("none".into(), |it| it.to_string());
                let labels = format!(r#"worker="{worker}",port="{name}""#);
                for (reason, &packets) in &traffic.drops {
                    dropped.push((format!(r#"{labels},reason="{reason}""#), packets));
                }
                if port.is_some() {
                    received.push((labels.clone(), traffic.received));
                    sent.push((labels, traffic.sent));
                }
            }
        }
        family(
            "received_packets",
            "Packets that a worker received.",
            received,
        );
        family("sent_packets", "Packets that a device took.", sent);
        family(
            "dropped_packets",
            "Packets that could not be sent.",
            dropped,
        );

        let Some(first) = self.devices.values().next() else {
            return text;
        };
        for (index, (name, _)) in first.named().into_iter().enumerate() {
            let samples = (self.devices.iter())
                .map(|(port, device)| (format!(r#"port="{port}""#), device.named()[index].1));
            family(
                &format!("device_{name}"),
                "A count of the device.",
                samples.collect(),
            );
        }
        for name in self.counters().into_keys() {
            let samples = self
                .workers
                .iter()
                .enumerate()
                .filter_map(|(worker, totals)| {
                    Some((format!(r#"worker="{worker}""#), *totals.counters.get(name)?))
                });
            family(
                &format!("app_{name}"),
                "A counter of the program.",
                samples.collect(),
            );
        }
        text
    }

    /// The totals as one line of JSON, which is also the reply to telemetry's `/app/totals`.
    ///
    /// It has `seconds`, the fields of [`Traffic`], your `counters`, and the same traffic by `ports`
    /// and by `workers`. Each port also has its `device`.
    pub fn to_json(&self) -> String {
        let ports =
            (self.by_port().into_iter().zip(self.devices.values())).map(|((id, it), device)| {
                (
                    id,
                    format!(
                        r#"{{{},"device":{}}}"#,
                        members(&it),
                        object(device.named())
                    ),
                )
            });
        let workers = self
            .by_worker()
            .into_iter()
            .map(|it| format!("{{{}}}", members(&it)));
        format!(
            r#"{{"seconds":{},{},"counters":{},"ports":{},"workers":[{}]}}"#,
            self.elapsed.as_secs_f64(),
            members(&self.traffic()),
            object(self.counters()),
            object(ports),
            Vec::from_iter(workers).join(",")
        )
    }
}

fn members(traffic: &Traffic) -> String {
    let (received, sent, drops) = (traffic.received, traffic.sent, object(&traffic.drops));
    format!(r#""received":{received},"sent":{sent},"drops":{drops}"#)
}

fn object(members: impl IntoIterator<Item = (impl Display, impl Display)>) -> String {
    let members = members
        .into_iter()
        .map(|(key, value)| format!(r#""{key}":{value}"#));
    format!("{{{}}}", Vec::from_iter(members).join(","))
}
