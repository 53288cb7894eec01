//! Measures ours against a peer in one run. `ci/bench` builds what this needs, and starts it.

#[path = "../../../dpdk/tests/support/netns.rs"]
mod netns;
#[path = "../../tests/wire/traffic/mod.rs"]
mod traffic;

mod chart;
mod library;
mod programs;
mod replay;
mod report;
mod round_trip;
mod row;
mod start_up;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};

#[derive(Parser)]
#[command(name = "ci/bench")]
struct Options {
    #[arg(long, hide = true)]
    rust_loops: PathBuf,
    #[arg(long, hide = true)]
    c_loops: PathBuf,
    #[arg(long, hide = true)]
    docs: PathBuf,
    /// Put the table and chart in the docs.
    #[arg(long, conflicts_with = "groups")]
    write: bool,
    /// How many times each side is measured.
    #[arg(long, default_value = "7")]
    rounds: NonZeroUsize,
    groups: Vec<Group>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Group {
    Replay,
    Library,
    RoundTrip,
    StartUp,
}

fn main() -> Result<()> {
    if !std::env::args().any(|argument| argument == "--c-loops") {
        // As under a plain `cargo bench` or `cargo test --all-targets`.
        eprintln!("run this benchmark with ci/bench");
        return Ok(());
    }
    let options = Options::parse();
    let rounds = options.rounds.get();
    let cpus = programs::Cpus::find()?;
    let groups = match &options.groups[..] {
        [] => Group::value_variants(),
        chosen => chosen,
    };
    let mut rows = Vec::new();
    for group in groups {
        let netns = netns::Netns::with_tap().context("no network namespace")?;
        rows.extend(match group {
            Group::Replay => replay::measure(&netns, cpus, rounds)?,
            Group::Library => {
                library::measure(&options.rust_loops, &options.c_loops, cpus, rounds)?
            }
            Group::RoundTrip => round_trip::measure(&netns, cpus, rounds)?,
            Group::StartUp => start_up::measure(&netns, cpus, rounds)?,
        });
    }
    ensure!(!rows.is_empty(), "nothing was measured");
    let table = report::table(&rows, rounds);
    println!("{table}");
    if options.write {
        report::replace_in(&options.docs.join("performance.md"), &table)?;
        std::fs::write(options.docs.join("performance.svg"), chart::draw(&rows))?;
    }
    Ok(())
}
