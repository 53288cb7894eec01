//! A directory in which captures are answered.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::netns::{Finished, Process};
use crate::rig::{ADDRESSES, BINARY};

pub struct Desk(TempDir);

impl Desk {
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// One that holds the capture `in`.
    pub fn with(input: &[u8]) -> Self {
        let desk = Self::empty();
        fs::write(desk.path("in"), input).unwrap();
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The responder, to run in here with `--json`, [`ADDRESSES`] and `flags`.
    pub fn command(&self, flags: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.current_dir(&self.0);
        command.args(format!("--json {ADDRESSES} {flags}").split_whitespace());
        command
    }

    pub fn answer(&self, flags: &str) -> Finished {
        Process::spawn(&mut self.command(&format!("--pcap-in in {flags}"))).wait()
    }
}
