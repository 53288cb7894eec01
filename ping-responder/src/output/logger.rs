//! The `log` crate's lines, DPDK's among them, on standard error.

use log::{Level, LevelFilter, Log, Metadata, Record};

use super::outlet::Outlet;

/// What DPDK says for want of `rte_flow` and of secondary processes, neither of which is used here.
const HARMLESS: &[&str] = &[
    "qdisc",
    "rte flow support",
    "req to secondary",
    "Error creating '/var/run/dpdk",
    "No DPDK runtime directory",
];

struct Logger {
    stderr: Outlet,
    everything: bool,
}

/// Shows our own notes and others' warnings, or else `everything` that DPDK is set to log.
pub fn install(stderr: Outlet, everything: bool) {
    if log::set_logger(Box::leak(Box::new(Logger { stderr, everything }))).is_ok() {
        log::set_max_level(LevelFilter::Debug);
    }
}

impl Log for Logger {
    fn enabled(&self, line: &Metadata<'_>) -> bool {
        match line.target().split("::").next() {
            Some(env!("CARGO_CRATE_NAME")) => true,
            Some("dpdk") => self.everything || line.level() <= Level::Warn,
            // Parsers warn of each field that a newer kernel has added.
            _ => false,
        }
    }

    fn log(&self, line: &Record<'_>) {
        if !self.enabled(line.metadata()) {
            return;
        }
        let text = line.args().to_string();
        if !line.target().starts_with("dpdk") {
            let is_warning = line.level() <= Level::Warn;
            let label = if is_warning { "warning: " } else { "" };
            self.stderr.offer(&format!("{label}{text}"));
        } else if self.everything || !HARMLESS.iter().any(|noise| text.contains(noise)) {
            self.stderr.offer(&format!("dpdk: {text}"));
        }
    }

    fn flush(&self) {}
}
