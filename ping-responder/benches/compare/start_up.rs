//! From starting on a TAP to the first reply, and the memory resident then.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::netns::{Netns, PATIENCE, Process};
use crate::programs::{Cpus, ICMPECHO, Program, UNLOCKED_ICMPECHO, default_responder};
use crate::row::{Row, Unit, alternate};

const ADDRESS: &str = "192.168.131.153";

struct Start {
    milliseconds: f64,
    mebibytes: f64,
}

pub fn measure(netns: &Netns, cpus: Cpus, rounds: usize) -> Result<Vec<Row>> {
    eprintln!("starting on a TAP");
    let sides = [Program::Responder, ICMPECHO, UNLOCKED_ICMPECHO];
    let [ours, usual, unlocked] =
        alternate(rounds, sides, |&side| start(&netns.neighbour(), cpus, side))?;
    let mut rows = Vec::new();
    for (peer, theirs, goal) in [
        ("testpmd icmpecho", usual, Some(2.0)),
        ("testpmd icmpecho --no-mlockall", unlocked, None),
    ] {
        let row = |work: &str, unit, goal, figure: fn(&Start) -> f64| Row {
            work: work.into(),
            peer,
            unit,
            goal,
            ours: ours.iter().map(figure).collect(),
            theirs: theirs.iter().map(figure).collect(),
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

fn start(netns: &Netns, cpus: Cpus, program: Program) -> Result<Start> {
    let mut command = match program {
        Program::Responder => default_responder(netns),
        Program::Testpmd(_) => program.on(netns, cpus, "net_tap0,iface=dpdk0"),
    };
    let began = Instant::now();
    let process = Process::spawn(&mut command);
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
    if let Program::Testpmd(_) = program {
        // The responder does this for itself.
        process.wait_for("Port statistics");
        retry("ip address add 192.168.131.1/24 dev dpdk0")?;
    }
    // Until the TAP has its address there is no route, and this fails at once.
    retry(&format!("ping -n -c 1 -W 5 {ADDRESS}"))?;
    let milliseconds = began.elapsed().as_secs_f64() * 1000.0;

    netns.run(&format!("ping -f -c 20000 -w 60 {ADDRESS}"));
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
