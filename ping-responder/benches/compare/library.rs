//! The loops of `dpdk/benches`, in Rust and in C.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result};

use crate::programs::Cpus;
use crate::row::{Row, Unit, alternate, median};

/// Short turns, many of them, so that both sides meet the same noise.
const TURN_MILLISECONDS: u32 = 20;
const TURNS: usize = 7;

struct Loop {
    /// What both programs call it, and its size.
    request: String,
    work: String,
    peer: &'static str,
    unit: Unit,
    goal: Option<f64>,
}

fn loops() -> Vec<Loop> {
    let mut loops = Vec::new();
    let mut add = |request: String, work: String, unit, goal| {
        let peer = if unit == Unit::Gigabytes {
            "rte_raw_cksum"
        } else {
            "C"
        };
        loops.push(Loop {
            request,
            work,
            peer,
            unit,
            goal,
        });
    };
    for driver in ["null", "ring"] {
        for size in [1, 8, 32] {
            let work = format!("Swap MACs, net_{driver}, bursts of {size}");
            add(
                format!("swap-{driver} {size}"),
                work,
                Unit::MillionPackets,
                Some(0.98),
            );
        }
    }
    for driver in ["null", "ring"] {
        let work = format!("Swap MACs, net_{driver}, bursts of 32, send checked");
        add(
            format!("checked-{driver} 32"),
            work,
            Unit::MillionPackets,
            None,
        );
    }
    for (request, work) in [
        ("alloc 1", "Mbuf alloc and free, single"),
        ("alloc 32", "Mbuf alloc and free, 32 in bulk"),
        (
            "ring-single 32",
            "Ring bursts of 32, single producer and consumer",
        ),
        (
            "ring-multi 32",
            "Ring bursts of 32, multi producer and consumer",
        ),
        ("hash 32", "Hash look-up, 32 in bulk"),
        ("lpm 32", "LPM look-up, 32 in bulk"),
    ] {
        add(request.into(), work.into(), Unit::MillionItems, Some(0.95));
    }
    for (len, goal) in [(64, 1.0), (1500, 2.0), (9000, 2.0)] {
        add(
            format!("checksum {len}"),
            format!("Checksum of {len} bytes"),
            Unit::Gigabytes,
            Some(goal),
        );
    }
    loops
}

pub fn measure(rust: &Path, c: &Path, cpus: Cpus, rounds: usize) -> Result<Vec<Row>> {
    let loops = loops();
    let row = |each: &Loop| Row {
        work: each.work.clone(),
        peer: each.peer,
        unit: each.unit,
        goal: each.goal,
        ours: Vec::new(),
        theirs: Vec::new(),
    };
    let mut rows: Vec<_> = loops.iter().map(row).collect();
    for round in 1..=rounds {
        eprintln!("library loops, round {round}");
        // New processes each round, since where memory happens to lie moves the figures too.
        let mut programs = [Server::start(rust, cpus)?, Server::start(c, cpus)?];
        for (each, row) in loops.iter().zip(&mut rows) {
            let scale = if each.unit == Unit::Gigabytes {
                1e9
            } else {
                1e6
            };
            let [ours, theirs] =
                alternate(TURNS, [0, 1], |&side| programs[side].rate(&each.request))?;
            row.ours.push(median(&ours) / scale);
            row.theirs.push(median(&theirs) / scale);
        }
    }
    Ok(rows)
}

/// A program that runs a loop for each line that it reads, and answers with its rate.
struct Server {
    child: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Server {
    fn start(program: &Path, cpus: Cpus) -> Result<Self> {
        let mut child = Command::new(program)
            .arg(format!("--lcores=0@{}", cpus.measured))
            .args(
                "--no-huge --no-pci --no-shconf --no-telemetry -m 512 --log-level=*:error"
                    .split(' '),
            )
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot start {}", program.display()))?;
        let answers = BufReader::new(child.stdout.take().context("no output")?).lines();
        Ok(Self { child, answers })
    }

    fn rate(&mut self, request: &str) -> Result<f64> {
        let input = self.child.stdin.as_mut().context("no input")?;
        input.write_all(format!("{request} {TURN_MILLISECONDS}\n").as_bytes())?;
        let answer = self.answers.next();
        Ok(answer
            .with_context(|| format!("no answer to {request}"))??
            .parse()?)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Waiting closes its input, at which it ends.
        let _ = self.child.wait();
    }
}
