//! The examples as programs, which `cargo test --test NAME` does not build.

use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use crate::alone;
use crate::netns::{PATIENCE, Process};

/// Their folder. They are built as for `cargo test --workspace`, after which there is nothing to do.
pub static EXAMPLES: LazyLock<PathBuf> = LazyLock::new(|| {
    let this_test = env::current_exe().unwrap();
    let output = this_test.ancestors().nth(2).unwrap();
    if !alone::is_alone() {
        let profile = output.file_name().unwrap().to_str().unwrap();
        let mut cargo = Command::new(env!("CARGO"));
        cargo.current_dir(env!("CARGO_MANIFEST_DIR"));
        cargo.args(["build", "--workspace", "--examples"]);
        cargo.args(is_linked_statically().then_some("--features=safe-dpdk/static"));
        cargo.args(["--profile", &profile.replace("debug", "dev")]);
        cargo.arg("--target-dir").arg(output.parent().unwrap());
        Process::spawn(&mut cargo)
            .wait_at_most(PATIENCE * 20)
            .success();
    }
    output.join("examples")
});

fn is_linked_statically() -> bool {
    let mappings = std::fs::read_to_string("/proc/self/maps").unwrap();
    !mappings.contains("librte_eal.so")
}
