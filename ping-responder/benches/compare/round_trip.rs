//! Ping over veth, each request sent as the last is answered.

use anyhow::{Result, ensure};

use crate::netns::Netns;
use crate::plan::Plan;
use crate::programs::{Cpus, Program, UNLOCKED_ICMPECHO};
use crate::row::{Row, Unit};
use crate::statistics::alternate;
use traffic::frames::{OURS, PEER};

const PINGS: usize = 15_000;

pub fn measure(netns: &Netns, plan: &Plan) -> Result<Vec<Row>> {
    let ours = format!("--ip {OURS}");
    let mut rows = Vec::new();
    for driver in ["af_packet", "af_xdp"] {
        eprintln!("pinging through {driver}");
        ensure!(
            driver != "af_xdp" || !netns.is_unprivileged(),
            "af_xdp needs the real root"
        );
        let sides = [
            Some(Program::Responder(&ours)),
            Some(UNLOCKED_ICMPECHO),
            None,
        ];
        let [ours, testpmd, kernel] = alternate(plan.rounds(), sides, |side| {
            flood(netns, plan, driver, *side)
        })?;
        for (peer, theirs, goal) in [
            ("testpmd icmpecho --no-mlockall", testpmd, Some(1.0)),
            ("the kernel", kernel, None),
        ] {
            for (name, share) in [("median", 0.5), ("99th percentile", 0.99)] {
                let of = |run: &Vec<f64>| quantile(run, share);
                let work = format!("Round trip, {driver}, {name}");
                rows.push(Row {
                    rounds: ours.iter().map(of).zip(theirs.iter().map(of)).collect(),
                    ..Row::new(&work, peer, Unit::Microseconds, goal)
                });
            }
        }
    }
    Ok(rows)
}

/// The round trips in microseconds, sorted. With no program, the kernel answers.
fn flood(netns: &Netns, plan: &Plan, driver: &str, program: Option<Program>) -> Result<Vec<f64>> {
    let cpus = Cpus::find()?;
    let (here, there) = (netns.neighbour(), netns.neighbour());
    here.veth_to("near", &there, "wire");
    here.add_address("near", &format!("{PEER}/24"));
    let vdev = format!("net_{driver}0,iface=wire");
    let process = program.map(|program| program.spawn(&there, plan, cpus, &vdev));
    match process.as_ref().zip(program) {
        Some((process, Program::Testpmd(_))) => process.wait_for("Port statistics"),
        Some((process, _)) => process.wait_for("DPDK initialized"),
        None => there.add_address("wire", &format!("{OURS}/24")),
    }
    here.run(&format!("ping -c 1 -w 10 {OURS}"));
    // The pace of `-f`, but with each time printed: to a file, so that no reader needs a core.
    let times = tempfile::NamedTempFile::new()?;
    let mut ping = here.command("taskset");
    ping.args(format!("-c {} ping -n -i 0 -c {PINGS} -w 60 {OURS}", cpus.other).split(' '));
    ensure!(
        ping.stdout(times.reopen()?).status()?.success(),
        "ping failed"
    );

    let output = std::fs::read_to_string(times.path())?;
    let milliseconds = |rest: &str| rest.split(' ').next()?.parse::<f64>().ok();
    let times = output.split("time=").skip(1).filter_map(milliseconds);
    let mut times: Vec<_> = times.map(|time| (time * 1000.0).round()).collect();
    ensure!(
        times.len() >= PINGS,
        "only {} pings were answered",
        times.len()
    );
    times.sort_by(f64::total_cmp);
    Ok(times)
}

/// Ping prints whole microseconds, so the place among equal values gives the fraction.
fn quantile(sorted: &[f64], share: f64) -> f64 {
    let rank = sorted.len() as f64 * share;
    let value = sorted[rank as usize];
    let first = sorted.partition_point(|&time| time < value);
    let equal = sorted.partition_point(|&time| time <= value) - first;
    value - 0.5 + (rank - first as f64) / equal as f64
}
