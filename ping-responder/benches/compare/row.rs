//! One comparison.

use crate::statistics::{geometric_mean, interval};

#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    MillionPackets,
    MillionItems,
    Gigabytes,
    Microseconds,
    Milliseconds,
    Mebibytes,
    Percent,
}

impl Unit {
    pub const RATES: [Self; 3] = [Self::MillionPackets, Self::MillionItems, Self::Gigabytes];

    pub fn symbol(self) -> &'static str {
        match self {
            Self::MillionPackets => "Mpps",
            Self::MillionItems => "M/s",
            Self::Gigabytes => "GB/s",
            Self::Microseconds => "µs",
            Self::Milliseconds => "ms",
            Self::Mebibytes => "MiB",
            Self::Percent => "% of a core",
        }
    }
}

pub struct Section {
    pub title: &'static str,
    pub rows: Vec<Row>,
}

pub struct Row {
    pub work: String,
    pub peer: String,
    pub unit: Unit,
    /// The ratio that we set out to reach, where there is one.
    pub goal: Option<f64>,
    /// Our figure and the peer's, for each round.
    pub rounds: Vec<(f64, f64)>,
    /// Ours and the peer's, for each item.
    pub instructions: Option<(f64, f64)>,
}

impl Row {
    pub fn new(work: &str, peer: &str, unit: Unit, goal: Option<f64>) -> Self {
        Self {
            work: work.into(),
            peer: peer.into(),
            unit,
            goal,
            rounds: Vec::new(),
            instructions: None,
        }
    }

    /// Our figure and the peer's, over all rounds.
    pub fn figures(&self) -> (f64, f64) {
        let (ours, theirs): (Vec<_>, Vec<_>) = self.rounds.iter().copied().unzip();
        (geometric_mean(&ours), geometric_mean(&theirs))
    }

    /// Each round's ratio, turned so that above 1 is always in our favour.
    fn ratios(&self) -> Vec<f64> {
        let power = if Unit::RATES.contains(&self.unit) {
            1
        } else {
            -1
        };
        let ratio = |(ours, theirs): &(f64, f64)| (ours / theirs).powi(power);
        self.rounds.iter().map(ratio).collect()
    }

    /// To the two places that are shown.
    pub fn ratio(&self) -> f64 {
        (geometric_mean(&self.ratios()) * 100.0).round() / 100.0
    }

    pub fn interval(&self) -> Option<(f64, f64)> {
        interval(&self.ratios())
    }

    pub fn is_short(&self) -> bool {
        self.goal.is_some_and(|goal| self.ratio() < goal)
    }
}
