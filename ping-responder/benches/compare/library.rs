//! The suites of `dpdk/benches`: for each NAME.rows, the loops of NAME.rs against those of NAME.c.
//! After the line `peer: rust` there is no C, and the peer of LOOP is NAME.rs's own `peer-LOOP`.

use std::fs;
use std::io::{BufRead, BufReader, Lines, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, bail};
use dpdk::CpuId;

use crate::callgrind::{self, Profile};
use crate::plan::Plan;
use crate::programs::Cpus;
use crate::row::{Row, Unit};
use crate::statistics::round;

const TURN_MILLISECONDS: u32 = 5;
/// Under callgrind: long enough that reading the request and writing the answer do not show.
const COUNTED_MILLISECONDS: u32 = 50;
const EAL: &str = "--no-huge --no-pci --no-shconf --no-telemetry -m 1024 --log-level=*:error";

fn folder(plan: &Plan) -> PathBuf {
    plan.root.join("dpdk/benches")
}

/// The name of each suite, with that of the core library first.
pub fn suites(plan: &Plan) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder(plan))? {
        let name = entry?.file_name();
        names.extend(
            name.to_string_lossy()
                .strip_suffix(".rows")
                .map(String::from),
        );
    }
    names.sort_by_key(|name| (name != "loops", name.clone()));
    Ok(names)
}

pub fn measure(suites: &[String], plan: &Plan) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for name in suites {
        rows.extend(measure_suite(name, plan).with_context(|| format!("in {name}.rows"))?);
    }
    Ok(rows)
}

fn measure_suite(name: &str, plan: &Plan) -> Result<Vec<Row>> {
    let text = fs::read_to_string(folder(plan).join(format!("{name}.rows")))?;
    let lines = (text.lines()).filter(|line| line.contains('|') && !line.starts_with('#'));
    let mut loops = lines.map(parse).collect::<Result<Vec<_>>>()?;
    loops.retain(|(_, row)| plan.wants(&row.work));
    if loops.is_empty() {
        return Ok(Vec::new());
    }
    eprintln!("running the loops of {name}.rows");
    let cpus = Cpus::find()?;
    let side = |language, prefix| Side {
        program: plan.program(&format!("{name}-{language}")),
        prefix,
    };
    let says = |setting: &str| text.lines().any(|line| line == setting);
    let ours = side("rust", "");
    let peer = if says("peer: rust") {
        side("rust", "peer-")
    } else {
        side("c", "")
    };
    for _ in 0..plan.rounds() {
        // New processes each round, since where memory happens to lie moves the figures too.
        let start = |side| Server::start(&[], side, cpus.measured);
        let mut servers = [start(&ours)?, start(&peer)?];
        for (request, row) in &mut loops {
            let is_bytes = row.unit == Unit::Gigabytes;
            row.rounds.push(round(servers.each_mut(), |server| {
                let (items, seconds) = server.run(request, TURN_MILLISECONDS)?;
                Ok(items / seconds / if is_bytes { 1e9 } else { 1e6 })
            })?);
        }
    }
    if !plan.no_counts {
        let is_counted = |request: &str| !says(&format!("uncounted: {request}"));
        let counted = Vec::from_iter(loops.iter_mut().filter(|(request, _)| is_counted(request)));
        let requests = Vec::from_iter(counted.iter().map(|(request, _)| *request));
        let sides = [(ours, cpus.measured), (peer, cpus.other)];
        let (ours, theirs) = callgrind::both(&sides, |(side, cpu)| count(side, *cpu, &requests))?;
        for ((_, row), pair) in counted.into_iter().zip(ours.into_iter().zip(theirs)) {
            row.instructions = Some(pair);
        }
    }
    Ok(loops.into_iter().map(|(_, row)| row).collect())
}

/// A row, and what both programs call its loop.
fn parse(line: &str) -> Result<(&str, Row)> {
    let fields = Vec::from_iter(line.split('|').map(str::trim));
    let [request, work, unit, peer, goal] = fields[..] else {
        bail!("`{line}` is not LOOP SIZE | WORK | UNIT | PEER | GOAL");
    };
    let known = Unit::RATES.into_iter().find(|it| it.symbol() == unit);
    let unit = known.with_context(|| format!("`{unit}` is not Mpps, M/s or GB/s"))?;
    let goal = (!goal.is_empty()).then(|| goal.parse()).transpose();
    let goal = goal.with_context(|| format!("the goal of `{work}` is not a number"))?;
    Ok((request, Row::new(work, peer, unit, goal)))
}

/// The instructions for each item of each loop.
fn count(side: &Side, cpu: CpuId, requests: &[&str]) -> Result<Vec<f64>> {
    let profile = Profile::new()?;
    // Each answer is one `write`, and so ends a dump.
    let mut server = Server::start(&profile.launcher("--dump-before=write"), side, cpu)?;
    let count = |request: &&str| {
        // A loop may set itself up in its first turn.
        server.run(request, 1)?;
        let (items, _) = server.run(request, COUNTED_MILLISECONDS)?;
        Ok(profile.instructions()?.last().context("no dump")? / items)
    };
    requests.iter().map(count).collect()
}

struct Side {
    program: PathBuf,
    /// What its loops' names start with.
    prefix: &'static str,
}

/// A program that runs a loop for each line that it reads.
struct Server {
    prefix: &'static str,
    child: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Server {
    fn start(launcher: &[String], Side { program, prefix }: &Side, cpu: CpuId) -> Result<Self> {
        let mut child = Command::new("env")
            .args(launcher)
            .arg(program)
            .arg(format!("--lcores=0@{cpu}"))
            .args(EAL.split(' '))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot start {}", program.display()))?;
        let answers = BufReader::new(child.stdout.take().context("no output")?).lines();
        Ok(Self {
            prefix,
            child,
            answers,
        })
    }

    /// The items done, and the seconds that they took.
    fn run(&mut self, request: &str, milliseconds: u32) -> Result<(f64, f64)> {
        let input = self.child.stdin.as_mut().context("no input")?;
        input.write_all(format!("{}{request} {milliseconds}\n", self.prefix).as_bytes())?;
        let answer = self.answers.next();
        let answer = answer.with_context(|| format!("no answer to {request}"))??;
        let (items, seconds) = answer.split_once(' ').context("a malformed answer")?;
        Ok((items.parse()?, seconds.parse()?))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Waiting closes its input, at which it ends.
        let _ = self.child.wait();
    }
}
