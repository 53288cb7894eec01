//! Our TCP beside the kernel's, with the same server and client on a core each.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use dpdk::CpuId;

use crate::netns::{Netns, Process, wait_until};
use crate::plan::Plan;
use crate::programs::{Cpus, Program};
use crate::row::{Row, Unit};

const PROGRAM: &str = "sockets-rust";
const SERVER: &str = "192.0.2.2";
const CLIENT: &str = "192.0.2.1";
const KERNEL: &str = "tokio on the kernel's sockets";

/// Whose sockets the two programs use.
#[derive(Clone, Copy, PartialEq)]
enum Sides {
    /// Ours, over memif.
    Ours,
    /// Our server over af_xdp on a veth, and the kernel's client.
    OurServer,
    /// The kernel's, over a veth.
    Kernels,
}

#[derive(Clone, Copy)]
struct Load {
    work: &'static str,
    connections: usize,
    /// The share of the server's packets that the client's firewall drops.
    loss: f64,
    /// Whether the kernel's server uses Reno, as ours does, in place of its default.
    is_reno: bool,
    span: Duration,
}

impl Load {
    fn new(work: &'static str, connections: usize) -> Self {
        Self {
            work,
            connections,
            loss: 0.0,
            is_reno: false,
            // Each connection gets several turns.
            span: Duration::from_millis(if connections < 10_000 { 200 } else { 1500 }),
        }
    }
}

struct Figures {
    rate: f64,
    /// The 99th percentile, in seconds.
    latency: f64,
    /// The server's, at the end.
    resident_mib: f64,
}

type Run = (Sides, Load);
/// A row's name, peer, unit and goal, and its two figures from those of two runs.
type Reading = (
    String,
    &'static str,
    Unit,
    f64,
    fn(&Figures, &Figures) -> (f64, f64),
);

pub fn measure(netns: &Netns, plan: &Plan) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    let mut compare = |ours: Run, theirs: Run, readings: Vec<Reading>| {
        if readings.iter().any(|it| plan.wants(&it.0)) {
            eprintln!("measuring: {}", readings[0].0);
            let round = |_| anyhow::Ok((run(netns, plan, ours)?, run(netns, plan, theirs)?));
            let rounds: Vec<_> = (0..plan.rounds()).map(round).collect::<Result<_>>()?;
            rows.extend(
                readings
                    .into_iter()
                    .map(|(work, peer, unit, goal, read)| Row {
                        rounds: rounds.iter().map(|it| read(&it.0, &it.1)).collect(),
                        ..Row::new(&work, peer, unit, Some(goal))
                    }),
            );
        }
        anyhow::Ok(())
    };
    let rate = |work: &str, peer, goal| -> Reading {
        (work.into(), peer, Unit::MillionItems, goal, |a, b| {
            (a.rate / 1e6, b.rate / 1e6)
        })
    };
    let ours = |work, connections| (Sides::Ours, Load::new(work, connections));
    let kernels = |work, connections| (Sides::Kernels, Load::new(work, connections));

    let reading = rate("64-byte requests over memif, 100 connections", KERNEL, 4.0);
    compare(ours("echo", 100), kernels("echo", 100), vec![reading])?;
    let reading = rate(
        "A connection for each HTTP request, over memif",
        KERNEL,
        1.0,
    );
    compare(
        ours("reconnect", 50),
        kernels("reconnect", 50),
        vec![reading],
    )?;
    let reading = rate(
        "One connection, after 9,900 have come and gone",
        "a fresh server",
        0.95,
    );
    compare(ours("after-peak", 1), ours("echo", 1), vec![reading])?;
    let readings = vec![
        rate(
            "64-byte requests over memif, 100,000 connections",
            "100 connections",
            0.5,
        ),
        (
            "The server's memory for 100,000 connections".into(),
            "16 KiB each",
            Unit::Mebibytes,
            1.0,
            |a, b| (a.resident_mib - b.resident_mib, 100_000.0 * 16.0 / 1024.0),
        ),
    ];
    compare(ours("echo", 100_000), ours("echo", 100), readings)?;

    for (name, connections, goal) in [
        ("100", 100, 1.0),
        ("1,000", 1000, 1.1),
        ("10,000", 10_000, 1.0),
    ] {
        let work = format!("HTTP over af_xdp, {name} connections");
        let mut readings = vec![rate(&work, KERNEL, goal)];
        match connections {
            1000 => readings.push((
                work + ", 99th percentile",
                KERNEL,
                Unit::Milliseconds,
                1.0,
                |a, b| (a.latency * 1e3, b.latency * 1e3),
            )),
            10_000 => readings.push((
                work + ", memory",
                "200 MiB",
                Unit::Mebibytes,
                1.0,
                |a, _| (a.resident_mib, 200.0),
            )),
            _ => {}
        }
        let load = Load::new("http", connections);
        compare((Sides::OurServer, load), (Sides::Kernels, load), readings)?;
    }
    for (percent, is_reno) in [(1, false), (5, false), (5, true)] {
        let load = Load {
            loss: f64::from(percent) / 100.0,
            is_reno,
            span: Duration::from_millis(1000),
            ..Load::new("download", 1)
        };
        let beside = if is_reno { ", beside Reno" } else { "" };
        let work = format!("A download over af_xdp at {percent}% loss{beside}");
        let reading: Reading = (work, KERNEL, Unit::Gigabytes, 0.3, |a, b| {
            (a.rate / 1e9, b.rate / 1e9)
        });
        compare(
            (Sides::OurServer, load),
            (Sides::Kernels, load),
            vec![reading],
        )?;
    }
    Ok(rows)
}

fn run(netns: &Netns, plan: &Plan, (sides, load): Run) -> Result<Figures> {
    let (cpus, near, far) = (Cpus::find()?, netns.neighbour(), netns.neighbour());
    let Load {
        work,
        connections,
        loss,
        is_reno,
        span,
    } = load;
    let asking = format!("{work} {SERVER} {connections} {}", span.as_millis());
    let ours = |netns: &Netns, cpus, vdev: &str, role: String| {
        Program::Built(PROGRAM, &role).spawn(netns, plan, cpus, vdev)
    };
    let kernels = |netns: &Netns, cpu: CpuId, role: &str| {
        let program = plan.program(PROGRAM);
        netns.spawn(&format!(
            "prlimit --nofile=12000 taskset -c {cpu} {} kernel {role}",
            program.display()
        ))
    };
    if sides != Sides::Ours {
        near.veth_to("near", &far, "wire");
        near.add_address("near", &format!("{CLIENT}/24"));
        near.run("sysctl -w net.ipv4.tcp_tw_reuse=1");
    }
    if is_reno {
        far.run("sysctl -w net.ipv4.tcp_congestion_control=reno");
    }
    if loss > 0.0 {
        let share = format!("-m statistic --mode random --probability {loss}");
        near.run(&format!(
            "iptables -A INPUT -p tcp -m length --length 100: {share} -j DROP"
        ));
    }
    let server = match sides {
        Sides::Ours => ours(
            &near,
            cpus,
            "net_memif0,role=server",
            format!("{SERVER} serve"),
        ),
        Sides::OurServer => ours(
            &far,
            cpus,
            "net_af_xdp0,iface=wire",
            format!("{SERVER} serve"),
        ),
        Sides::Kernels => {
            far.add_address("wire", &format!("{SERVER}/24"));
            kernels(&far, cpus.measured, "serve")
        }
    };
    server.wait_for("Listening");
    let client = match sides {
        Sides::Ours => ours(
            &near,
            cpus.swapped(),
            "net_memif0,role=client",
            format!("{CLIENT} {asking}"),
        ),
        _ => kernels(&near, cpus.other, &asking),
    };
    wait_until("the client has measured", || {
        client.stdout().contains("measured") || client.stderr().contains("Error")
    });
    let output = client.stdout();
    let line = output.lines().find(|it| it.ends_with("measured"));
    let [rate, latency, _] = Vec::from_iter(line.unwrap_or_default().split(' '))[..] else {
        bail!("the client failed: {client}");
    };
    Ok(Figures {
        rate: rate.parse()?,
        latency: latency.parse()?,
        resident_mib: resident_mib(&server)?,
    })
}

fn resident_mib(process: &Process) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{}/status", process.id()))?;
    let line = status.lines().find_map(|it| it.strip_prefix("VmRSS:"));
    let kib = line
        .context("no resident size")?
        .trim_end_matches("kB")
        .trim();
    Ok(kib.parse::<f64>()? / 1024.0)
}
