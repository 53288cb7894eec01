//! Measures ours against a peer in one run. `ci/bench` builds what this needs, and starts it.

mod awaited;
mod callgrind;
mod chart;
mod library;
mod loads;
mod metered;
mod plan;
mod programs;
mod replay;
mod report;
mod round_trip;
mod row;
mod sockets;
mod start_up;
mod statistics;

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;
use test_support::netns;

use plan::Plan;
use row::Section;

const GROUPS: [&str; 7] = [
    "replay",
    "forward",
    "library",
    "round-trip",
    "start-up",
    "async",
    "sockets",
];

fn main() -> Result<()> {
    if !std::env::args().any(|argument| argument == "--programs") {
        // As under a plain `cargo bench` or `cargo test --all-targets`.
        eprintln!("run this benchmark with ci/bench");
        return Ok(());
    }
    let plan = &Plan::parse();
    let groups = match &plan.groups[..] {
        [] => GROUPS.into(),
        chosen => Vec::from_iter(chosen.iter().map(String::as_str)),
    };
    let suites = library::suites(plan)?;
    let is_known = |group: &str| GROUPS.contains(&group) || suites.iter().any(|it| it == group);
    if let Some(group) = groups.iter().find(|group| !is_known(group)) {
        let known = [GROUPS.join(", "), suites.join(", ")].join(", ");
        bail!("there is no group `{group}`: choose from {known}");
    }
    let mut sections = Vec::new();
    for group in groups {
        let netns = &netns::Netns::with_tap().context("no network namespace")?;
        let (title, mut rows) = match group {
            "replay" => ("The responder", replay::responder(netns, plan)?),
            "forward" => ("A whole program", replay::forwarder(netns, plan)?),
            "library" => ("The library", library::measure(&suites, plan)?),
            "round-trip" | "start-up" | "async" | "sockets" if plan.only_counts => continue,
            "round-trip" => ("Round trips", round_trip::measure(netns, plan)?),
            "start-up" => ("Start and memory", start_up::measure(netns, plan)?),
            "async" => ("Async and telemetry", awaited::measure(netns, plan)?),
            "sockets" => ("Sockets", sockets::measure(netns, plan)?),
            suite => ("The library", library::measure(&[suite.into()], plan)?),
        };
        rows.retain(|row| plan.wants(&row.work));
        sections.extend((!rows.is_empty()).then_some(Section { title, rows }));
    }
    ensure!(!sections.is_empty(), "no row of those groups was chosen");
    let tables = report::tables(&sections, plan.rounds());
    println!("{tables}");
    if plan.write {
        let docs = plan.root.join("docs");
        report::replace_in(&docs.join("performance.md"), &tables)?;
        std::fs::write(docs.join("performance.svg"), chart::draw(&sections))?;
    }
    Ok(())
}
