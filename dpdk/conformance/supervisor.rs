//! Runs workers until the calls are made, and reports what became of them.

use std::fmt::Write;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use crate::cases;
use crate::child::{Launcher, Outcome};
use crate::fault::{Fault, Setup};
use crate::journal::{Journal, Tally};
use crate::options::Options;
use crate::rig::Rig;
use crate::shrink::shrink;

/// The plainest use of a port, which must work before random ones mean anything.
const OPENING: [&str; 5] = [
    "attach",
    "configure",
    "start",
    "take_queues",
    "expect_traffic",
];

pub fn run(options: &Options) -> Setup<ExitCode> {
    let mut status = ExitCode::SUCCESS;
    for rig in &options.rigs {
        let mut run = Run {
            options,
            rig,
            launcher: Launcher::new(rig)?,
            driver: None,
            calls: 0,
            tally: Tally::default(),
            faults: Vec::new(),
            findings: String::new(),
        };
        run.complete()
            .map_err(|error| format!("{}: {error}", rig.name))?;
        print!("{}\n{}", run.summary(), run.findings);
        if !run.faults.is_empty() {
            status = ExitCode::FAILURE;
        }
    }
    Ok(status)
}

struct Run<'a> {
    options: &'a Options,
    rig: &'a Rig,
    launcher: Launcher<'a>,
    driver: Option<String>,
    calls: u64,
    tally: Tally,
    /// The kind of each, and the name of the call that met it.
    faults: Vec<(String, Option<String>)>,
    findings: String,
}

impl Run<'_> {
    fn complete(&mut self) -> Setup {
        let options = self.options;
        let script = match &options.replay {
            Some(path) => {
                Journal::read(path)
                    .map_err(|error| format!("{}: {error}", path.display()))?
                    .calls
            }
            None => OPENING.map(String::from).into(),
        };
        self.record(self.launcher.replay(&script, options.patience)?)?;
        if options.replay.is_some() || !self.faults.is_empty() {
            return Ok(());
        }
        for (name, text) in cases::of(self.rig).filter(|_| options.cases) {
            let outcome = (self.launcher).replay(&Journal::parse(text).calls, options.patience)?;
            if outcome.journal.fault.is_some() {
                writeln!(self.findings, "  the case {name} failed")?;
            }
            self.record(outcome)?;
        }
        let mut seed = options.seed;
        while self.calls < options.calls && self.faults.len() < options.faults {
            let [first, left, dwell] =
                [seed, options.calls - self.calls, options.dwell.into()].map(|it| it.to_string());
            let args = ["--seed", &first, "--calls", &left, "--dwell", &dwell];
            let outcome = self.launcher.run(&args, options.patience)?;
            let episode = outcome.journal.episode;
            self.record(outcome)?;
            let Some((last, _)) = episode else { break };
            seed = last.wrapping_add(1);
        }
        Ok(())
    }

    fn record(&mut self, outcome: Outcome) -> Setup {
        let journal = &outcome.journal;
        self.calls += journal.calls.len() as u64;
        self.tally += journal.tally;
        self.driver = self.driver.take().or(journal.driver.clone());
        let Some(fault) = journal.fault.clone() else {
            return Ok(());
        };
        let last = journal.calls.last().and_then(|call| call.split(' ').next());
        let mark = (fault.kind.clone(), last.map(str::to_owned));
        if self.faults.contains(&mark) {
            return Ok(());
        }
        self.faults.push(mark);
        let (episode, length) = (journal.episode, journal.calls.len());
        let (outcome, is_repeatable) = match episode {
            Some((_, start)) => self.shorten(outcome, start, &fault),
            None => (outcome, true),
        };
        let Outcome { journal, log } = outcome;
        let out = &mut self.findings;
        writeln!(out, "  {}", journal.fault.unwrap_or(fault))?;
        if let Some((seed, start)) = episode {
            let (dwell, length) = (self.options.dwell, length - start);
            let note = if is_repeatable {
                ""
            } else {
                "; it did not come again, so it may be a race"
            };
            writeln!(
                out,
                "  found by --seed {seed} --dwell {dwell} in {length} calls, after {} in all{note}",
                self.calls
            )?;
        }
        let skipped = journal.calls.len().saturating_sub(40);
        if skipped > 0 {
            writeln!(out, "    # {skipped} earlier calls are left out")?;
        }
        journal.calls[skipped..]
            .iter()
            .try_for_each(|call| writeln!(out, "    {call}"))?;
        log.iter()
            .try_for_each(|line| writeln!(out, "    # {line}"))?;
        Ok(())
    }

    /// Gives the shortest run found with the same kind of fault, and whether it came again at all.
    fn shorten(&self, found: Outcome, episode_start: usize, fault: &Fault) -> (Outcome, bool) {
        let deadline = Instant::now() + self.options.shrink;
        let patience = (self.options.patience / 4).max(Duration::from_secs(1));
        let mut shortest = None;
        let mut fails = |calls: &[String]| {
            let outcome =
                (Instant::now() < deadline).then(|| self.launcher.replay(calls, patience).ok())?;
            let is_alike = |it: &Outcome| {
                it.journal
                    .fault
                    .as_ref()
                    .is_some_and(|it| it.kind == fault.kind)
            };
            let alike = outcome.filter(is_alike);
            Some(alike.map(|outcome| shortest = Some(outcome)).is_some())
        };
        let all = &found.journal.calls[..];
        // An earlier episode of the same process may have done the harm.
        if let Some(calls) = [&all[episode_start..], all]
            .into_iter()
            .find(|calls| fails(calls) == Some(true))
        {
            shrink(calls.to_vec(), fails);
        }
        match shortest {
            Some(outcome) => (outcome, true),
            None => (found, self.options.shrink.is_zero()),
        }
    }

    fn summary(&self) -> String {
        let Tally {
            starts,
            frames_out,
            frames_in,
        } = self.tally;
        let verdict = if self.faults.is_empty() {
            "passed"
        } else {
            "FAILED"
        };
        let (name, calls) = (&self.rig.name, self.calls);
        let mut text = format!(
            "{name}: {verdict}: {calls} calls, {starts} starts, {frames_out} frames checked out and {frames_in} in"
        );
        if self.rig.own.is_some() || !self.faults.is_empty() {
            let kernel = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
            text += &format!(
                "\n  {}, safe-dpdk {}, DPDK {}, Linux {} on {}\n  arguments: {}",
                self.driver.as_deref().unwrap_or("driver unknown"),
                env!("CARGO_PKG_VERSION"),
                dpdk::version(),
                kernel.trim(),
                std::env::consts::ARCH,
                self.rig.to_args().join(" "),
            );
        }
        text
    }
}
