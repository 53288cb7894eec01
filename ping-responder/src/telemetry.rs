//! Our command for `dpdk-telemetry.py`. The EAL's `--telemetry` starts the server.

use anyhow::Result;

use crate::output::{Output, Summary};

const COMMAND: &str = "/ping_responder/counters";
const HELP: &str = "The counts so far, as in the JSON summary. No parameters";

/// Answers with `summary` for as long as `work` runs.
pub fn serve_counters(
    output: &Output,
    summary: impl Fn() -> Summary + Send,
    work: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let answer = move |_: Option<&str>| output.summary_as_json(&summary());
    dpdk::telemetry::register_during(COMMAND, HELP, answer, work)?
}
