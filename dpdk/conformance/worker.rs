//! The process that makes the calls, and may die of them.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use fastrand::Rng;

use crate::call::Call;
use crate::calls::{self, Kind, Pace};
use crate::fault::{Fault, Setup};
use crate::journal::{Journal, Writer};
use crate::kernel;
use crate::machine::{Machine, State};
use crate::options::Options;

/// Then a new process takes over, so that a driver's small leaks do not add up.
const MOST_EPISODES: u64 = 8;

static SAW_BAD_FREE: AtomicBool = AtomicBool::new(false);

/// DPDK's allocator does no more than log a block that is freed twice.
struct Logger;

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        let line = record.args().to_string();
        SAW_BAD_FREE.fetch_or(line.contains("Invalid memory"), Relaxed);
        eprintln!("{line}");
    }

    fn flush(&self) {}
}

pub fn run(options: &Options, journal: &Path) -> Setup {
    let [rig] = &options.rigs[..] else {
        return Err("--journal takes one rig".into());
    };
    kernel::end_with_parent()?;
    log::set_logger(&Logger).map_err(|error| error.to_string())?;
    log::set_max_level(log::LevelFilter::Info);
    let script = options.replay.as_deref().map(read_script).transpose()?;
    let journal = &std::path::absolute(journal)?;
    let folder = journal.parent().unwrap_or(journal);
    let mut worker = Worker {
        journal: Writer::create(journal)
            .map_err(|error| format!("{}: {error}", journal.display()))?,
        machine: Machine::new(rig.clone(), folder)?,
        calls: 0,
    };
    if let Some(script) = script {
        for (kind, call) in script {
            if (kind.applies)(&worker.machine) {
                worker.make(kind, &call)?;
            }
        }
        return worker.finish();
    }
    for step in 0..MOST_EPISODES {
        worker.episode(options.seed.wrapping_add(step), options.dwell)?;
        if worker.calls >= options.calls || worker.machine.is_spent {
            break;
        }
    }
    Ok(())
}

fn read_script(path: &Path) -> Setup<Vec<(&'static Kind, Call)>> {
    let journal = Journal::read(path).map_err(|error| format!("{}: {error}", path.display()))?;
    Ok(journal
        .calls
        .iter()
        .map(|line| calls::parse(line))
        .collect::<Result<_, _>>()?)
}

struct Worker {
    machine: Machine,
    journal: Writer,
    calls: u64,
}

impl Worker {
    /// Each episode has a temper of its own, since some faults need many odd calls and some none.
    fn episode(&mut self, seed: u64, most_dwell: u32) -> Setup {
        self.journal.episode(seed)?;
        let mut rng = Rng::with_seed(seed);
        let oddness = [30, 60, 100, 100, 150][rng.usize(..5)];
        let runs_out = rng.u8(..3) == 0;
        let mut slow_calls_left = rng.u32(10..80);
        // Drawn apart, so that the rest of an episode begins alike whatever the option.
        let dwell = rng.fork().u32(1..=most_dwell);
        let kinds: Vec<_> = calls::all()
            .filter(|kind| runs_out || kind.pace != Pace::Scarce)
            .collect();
        let mut weights = Vec::new();
        while slow_calls_left > 0 && !self.machine.is_abandoned {
            if weights.is_empty() {
                weights = self.running_weights(&kinds, dwell);
            }
            let drawn = rng.u64(..weights[kinds.len() - 1]);
            let kind = kinds[weights.partition_point(|&sum| sum <= drawn)];
            self.make(kind, &Call::draw(kind.name, kind.args, oddness, &mut rng))?;
            // Only these change what can be drawn.
            if kind.pace != Pace::Quick {
                slow_calls_left -= 1;
                weights.clear();
            }
        }
        self.finish()
    }

    /// The weight of each kind, added to those before it.
    fn running_weights(&self, kinds: &[&Kind], dwell: u32) -> Vec<u64> {
        let machine = &self.machine;
        let weight = |kind: &Kind| {
            let factor = match (kind.pace, &machine.state) {
                _ if !(kind.applies)(machine) => 0,
                _ if machine.is_unusable && kind.name == "close" => 20,
                // What is made now must not outlive the port, though the port will not stop again.
                _ if machine.has_failed_recovery
                    && matches!(kind.name, "create_flows" | "close") =>
                {
                    20
                }
                (Pace::Quick, State::Polled(..)) => dwell,
                _ => 1,
            };
            u64::from(factor) * u64::from(kind.weight_in(&machine.state))
        };
        let add = |sum: &mut u64, kind: &&Kind| {
            *sum += weight(kind);
            Some(*sum)
        };
        kinds.iter().scan(0, add).collect()
    }

    fn finish(&mut self) -> Setup {
        let (kind, call) = calls::parse("finish")?;
        self.make(kind, &call)?;
        Ok(self.journal.tally(self.machine.tally)?)
    }

    fn make(&mut self, kind: &Kind, call: &Call) -> Setup {
        self.journal.call(call)?;
        self.calls += 1;
        let mut outcome = (kind.run)(&mut self.machine, call);
        if let State::Unconfigured(port) = &self.machine.state
            && call.name == "attach"
        {
            self.journal.driver(port.info().driver_name())?;
        }
        if SAW_BAD_FREE.load(Relaxed) {
            outcome = Err(Fault::new(
                "memory freed twice",
                "DPDK's allocator was given a block that is not in use",
            ));
        }
        if let Err(fault) = outcome {
            self.journal.fault(&fault)?;
            eprintln!("{fault}");
            // With no destructors, which would only trip over the same fault.
            std::process::exit(1);
        }
        Ok(())
    }
}
