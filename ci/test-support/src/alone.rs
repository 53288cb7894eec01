//! Runs one test in a process of its own, for those that start an EAL or need a network.

use std::process::Command;

const MARK: &str = "SAFE_DPDK_TEST_ALONE";

/// Whether this is the process that [`run_again`] started.
pub fn is_alone() -> bool {
    std::env::var_os(MARK).is_some()
}

/// Runs the calling test again through `command`, which is given the test program's path.
pub fn run_again(command: impl FnOnce(std::path::PathBuf) -> Command) {
    let thread = std::thread::current();
    let output = command(std::env::current_exe().unwrap())
        .args(["--exact", thread.name().unwrap(), "--nocapture"])
        .env(MARK, "1")
        .output()
        .unwrap();
    let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(out.contains("1 passed"), "{}\n{out}{err}", output.status);
    assert!(output.status.success(), "{}\n{err}", output.status);
}
