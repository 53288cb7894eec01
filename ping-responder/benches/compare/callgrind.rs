//! Instruction counts, which do not depend on what else the machine is doing.

use std::{fs, thread};

use anyhow::{Context, Result};
use tempfile::TempDir;

/// The dumps of one run under callgrind.
pub struct Profile(TempDir);

impl Profile {
    pub fn new() -> Result<Self> {
        Ok(Self(tempfile::tempdir()?))
    }

    /// The words to put before a program's.
    pub fn launcher(&self, option: &str) -> Vec<String> {
        let file = format!("--callgrind-out-file={}/dump", self.0.path().display());
        let words = "valgrind --quiet --tool=callgrind --fair-sched=yes --vgdb=no".split(' ');
        words.chain([&*file, option]).map(String::from).collect()
    }

    /// The instructions in each dump so far, in order.
    pub fn instructions(&self) -> Result<Vec<f64>> {
        let read = |number| fs::read_to_string(self.0.path().join(format!("dump.{number}"))).ok();
        let total = |dump: String| {
            let total = dump.lines().find_map(|line| line.strip_prefix("totals: "));
            Ok(total.context("a dump has no total")?.parse()?)
        };
        (1..).map_while(read).map(total).collect()
    }
}

/// Counts both sides at once.
pub fn both<Side: Sync, Count: Send>(
    [ours, theirs]: &[Side; 2],
    count: impl Fn(&Side) -> Result<Count> + Sync,
) -> Result<(Count, Count)> {
    thread::scope(|threads| {
        let theirs = threads.spawn(|| count(theirs));
        Ok((count(ours)?, theirs.join().expect("the peer's count")?))
    })
}
