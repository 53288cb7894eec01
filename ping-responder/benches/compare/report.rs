//! The results as Markdown tables.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::row::{Row, Section};

const BEGIN: &str = "<!-- ci/bench --write fills in from here -->\n";
const END: &str = "<!-- to here -->";

pub fn tables(sections: &[Section], rounds: usize) -> String {
    let mut lines = vec![format!("{}; {rounds} rounds.", machine())];
    for Section { title, rows } in sections {
        lines.extend([
            format!("\n### {title}\n"),
            "| Work | Ours | Peer | | Ratio | 95% interval | Instructions | Goal |".into(),
            "|---|--:|--:|---|--:|--:|--:|---|".into(),
        ]);
        lines.extend(rows.iter().map(line));
    }
    lines.join("\n")
}

fn line(row: &Row) -> String {
    let if_timed = |text| (!row.rounds.is_empty()).then_some(text);
    let figure = |figure| if_timed(format!("{} {}", three_digits(figure), row.unit.symbol()));
    let (ours, theirs) = row.figures();
    let verdict = if row.is_short() { ", **short**" } else { "" };
    let counts = |(ours, theirs)| format!("{} / {}", three_digits(ours), three_digits(theirs));
    let cells = [
        Some(row.work.clone()),
        figure(ours),
        figure(theirs),
        Some(row.peer.clone()),
        if_timed(format!("{:.2}×", row.ratio())),
        (row.interval()).map(|(low, high)| format!("{low:.2}–{high:.2}")),
        row.instructions.map(counts),
        row.goal.map(|goal| format!("{goal:.2}×{verdict}")),
    ];
    format!("| {} |", cells.map(Option::unwrap_or_default).join(" | "))
}

pub fn replace_in(page: &Path, table: &str) -> Result<()> {
    let text = fs::read_to_string(page)?;
    let parts = text.split_once(BEGIN).zip(text.split_once(END));
    let ((before, _), (_, after)) = parts.context("the page has lost its marks")?;
    Ok(fs::write(
        page,
        format!("{before}{BEGIN}{table}\n{END}{after}"),
    )?)
}

fn three_digits(figure: f64) -> String {
    let places = usize::from(figure < 100.0) + usize::from(figure < 10.0);
    format!("{figure:.places$}")
}

fn machine() -> String {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let line = cpuinfo.lines().find(|line| line.starts_with(name));
        line.and_then(|line| line.split_once(": "))
            .map_or("unknown", |(_, value)| value)
    };
    let has = |flag, words| {
        if field("flags").split(' ').any(|it| it == flag) {
            words
        } else {
            ""
        }
    };
    let output = |program, argument| {
        let output = Command::new(program).arg(argument).output();
        output.map_or("unknown".into(), |it| {
            String::from_utf8_lossy(&it.stdout).trim().to_owned()
        })
    };
    let short = |version: String| {
        version
            .split([' ', '-'])
            .take(2)
            .collect::<Vec<_>>()
            .join(" ")
    };
    format!(
        "{} (family {}, model {}{}{}), {} CPUs{}; Linux {}, DPDK {}, {}, cc {}",
        field("model name"),
        field("cpu family"),
        field("model\t"),
        has("avx2", ", AVX2"),
        has("avx512bw", ", AVX-512"),
        std::thread::available_parallelism().map_or(0, usize::from),
        has("hypervisor", " of a virtual machine"),
        output("uname", "-r").split('-').next().unwrap_or_default(),
        dpdk::version(),
        short(output("rustc", "--version")),
        output("cc", "-dumpversion"),
    )
}
