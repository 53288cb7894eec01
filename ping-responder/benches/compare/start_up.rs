//! From starting on a TAP to the first reply, and the memory resident then.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::netns::{Netns, PATIENCE, Process};
use crate::plan::Plan;
use crate::programs::{Cpus, ICMPECHO, Program, RESPONDER, UNLOCKED_ICMPECHO};
use crate::row::{Row, Unit};
use crate::statistics::alternate;

const ADDRESS: &str = "192.168.131.153";

struct Start {
    milliseconds: f64,
    mebibytes: f64,
}

pub fn measure(netns: &Netns, plan: &Plan) -> Result<Vec<Row>> {
    eprintln!("starting on a TAP");
    let sides = [None, Some(ICMPECHO), Some(UNLOCKED_ICMPECHO)];
    let [ours, usual, unlocked] = alternate(plan.rounds(), sides, |side| {
        start(&netns.neighbour(), plan, *side)
    })?;
    let mut rows = Vec::new();
    for (peer, theirs, goal) in [
        ("testpmd icmpecho", usual, None),
        ("testpmd icmpecho --no-mlockall", unlocked, Some(1.0)),
    ] {
        let row = |work: &str, unit, goal, figure: fn(&Start) -> f64| Row {
            rounds: (ours.iter().map(figure).zip(theirs.iter().map(figure))).collect(),
            ..Row::new(work, peer, unit, goal)
        };
        rows.extend([
            row(
                "Start to first reply, TAP",
                Unit::Milliseconds,
                None,
                |it| it.milliseconds,
            ),
            row("Resident memory, TAP", Unit::Mebibytes, goal, |it| {
                it.mebibytes
            }),
        ]);
    }
    Ok(rows)
}

/// Starts `testpmd`, or else the responder with no arguments.
fn start(netns: &Netns, plan: &Plan, testpmd: Option<Program>) -> Result<Start> {
    let began = Instant::now();
    let process = match testpmd {
        Some(testpmd) => testpmd.spawn(netns, plan, Cpus::find()?, "net_tap0,iface=dpdk0"),
        None => Process::spawn(&mut netns.command(plan.program(RESPONDER))),
    };
    let retry = |line: &str| {
        let (program, arguments) = line.split_once(' ').unwrap_or_default();
        while !netns
            .command(program)
            .args(arguments.split(' '))
            .output()?
            .status
            .success()
        {
            ensure!(
                began.elapsed() < PATIENCE,
                "`{line}` never worked with {process}"
            );
            thread::sleep(Duration::from_millis(2));
        }
        Ok(())
    };
    if testpmd.is_some() {
        // The responder does this for itself.
        process.wait_for("Port statistics");
        retry("ip address add 192.168.131.1/24 dev dpdk0")?;
    }
    // Until the TAP has its address there is no route, and this fails at once.
    retry(&format!("ping -n -c 1 -W 5 {ADDRESS}"))?;
    let milliseconds = began.elapsed().as_secs_f64() * 1000.0;

    netns.run(&format!("ping -f -c 10000 -w 60 {ADDRESS}"));
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.id()))?;
    let resident = status
        .split("VmRSS:")
        .nth(1)
        .and_then(|rest| rest.split_whitespace().next());
    let kibibytes: f64 = resident.context("no VmRSS")?.parse()?;
    Ok(Start {
        milliseconds,
        mebibytes: kibibytes / 1024.0,
    })
}
