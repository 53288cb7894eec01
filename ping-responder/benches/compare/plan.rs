//! What the command line asks for.

use std::path::PathBuf;

use clap::Parser;

#[derive(Parser)]
#[command(name = "ci/bench")]
pub struct Plan {
    /// The folder of what `ci/bench` has built.
    #[arg(long, hide = true)]
    programs: PathBuf,
    /// The checkout.
    #[arg(long, hide = true)]
    pub root: PathBuf,
    /// Put the tables and chart in the docs.
    #[arg(long, conflicts_with_all = ["groups", "only", "no_counts", "only_counts"])]
    pub write: bool,
    /// How many times each side is started and measured.
    #[arg(long, default_value = "9", value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Keep only the rows whose names contain this.
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
    /// Count no instructions.
    #[arg(long)]
    pub no_counts: bool,
    /// Time nothing.
    #[arg(long, conflicts_with = "no_counts")]
    pub only_counts: bool,
    pub groups: Vec<String>,
}

impl Plan {
    pub fn rounds(&self) -> usize {
        if self.only_counts {
            0
        } else {
            self.rounds.into()
        }
    }

    pub fn wants(&self, work: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|text| work.contains(text))
    }

    pub fn program(&self, name: &str) -> PathBuf {
        self.programs.join(name)
    }
}
