//! The example that calls a library which is not wrapped.

use std::process::Command;

use test_support::built_examples::EXAMPLES;
use test_support::netns::{PATIENCE, Process};

#[test]
fn reorder_puts_packets_in_sequence_and_frees_them() {
    let mut command = Command::new(EXAMPLES.join("reorder"));
    command.args("--no-huge --no-pci --no-shconf --no-telemetry -m 64".split(' '));
    let output = Process::spawn(&mut command)
        .wait_at_most(PATIENCE)
        .success();
    for line in [
        "cannot make a buffer of 10: Invalid argument",
        "40 is outside the window",
        "In order: [0, 1, 2, 3, 4, 5]",
        "0 mbufs are in use",
    ] {
        assert!(output.stdout.contains(line), "{output}");
    }
}
