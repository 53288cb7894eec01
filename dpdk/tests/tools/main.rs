//! Telemetry, as a client sees it, and what keeps capture out. Capture itself needs hugepages, so
//! `ci/vm tools` tries it.

mod client;
mod telemetry;

use std::process::Command;

use dpdk::Eal;
use dpdk::eal::EalArgs;
use test_support::alone;

/// An EAL whose sockets no other program's client looks for.
fn start_eal(prefix: &str, more: &[&str]) -> Eal {
    let prefix = format!("--file-prefix=safe_dpdk_test_{prefix}");
    let args = EalArgs::parse([&prefix, "--no-shconf"].iter().chain(more).copied());
    let builder = Eal::builder().lcores(1).memory_mib(128);
    builder.args(args.unwrap()).init().unwrap()
}

/// Runs the calling test again, and says whether this is that run.
fn is_alone() -> bool {
    if !alone::is_alone() {
        // Where DPDK keeps its sockets, on the releases that let us choose.
        let folder = tempfile::tempdir().unwrap();
        alone::run_again(|program| {
            let mut command = Command::new(program);
            command.env("RUNTIME_DIRECTORY", folder.path());
            command
        });
    }
    alone::is_alone()
}

#[test]
fn capture_is_refused_with_the_option_that_keeps_the_tools_out() {
    if is_alone() {
        let error = dpdk::pdump::enable(&start_eal("pdump", &[]))
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("`--no-huge`") && error.contains("nr_hugepages"),
            "{error}"
        );
    }
}
