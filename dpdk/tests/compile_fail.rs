//! Programs that would break the safety promise, each with the compiler's reason for refusing it.

use std::io::{self, Write};
use std::process::Command;

/// The release whose wording the `.stderr` files have. To move to another, change it here and in
/// the GitHub workflow, run this with `TRYBUILD=overwrite`, and read the diff.
const WORDED_BY: &str = "rustc 1.95.";

#[test]
fn unsound_programs_do_not_compile() {
    let version = Command::new("rustc").arg("--version").output().unwrap();
    if !version.stdout.starts_with(WORDED_BY.as_bytes()) && std::env::var_os("CI").is_none() {
        // Not `eprintln!`, whose output the test runner hides.
        let note = format!("SKIPPED compile_fail: the expected errors are those of {WORDED_BY}x\n");
        return io::stderr().write_all(note.as_bytes()).unwrap();
    }
    trybuild::TestCases::new().compile_fail("tests/compile_fail/*.rs");
}
