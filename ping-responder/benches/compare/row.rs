//! One comparison, and the statistics that every row shares.

use anyhow::Result;

#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    MillionPackets,
    MillionItems,
    Gigabytes,
    Microseconds,
    Milliseconds,
    Mebibytes,
}

impl Unit {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::MillionPackets => "Mpps",
            Self::MillionItems => "M/s",
            Self::Gigabytes => "GB/s",
            Self::Microseconds => "µs",
            Self::Milliseconds => "ms",
            Self::Mebibytes => "MiB",
        }
    }

    fn is_a_rate(self) -> bool {
        matches!(
            self,
            Self::MillionPackets | Self::MillionItems | Self::Gigabytes
        )
    }
}

pub struct Row {
    pub work: String,
    pub peer: &'static str,
    pub unit: Unit,
    /// The ratio that we set out to reach, where there is one.
    pub goal: Option<f64>,
    /// One figure for each round, on each side.
    pub ours: Vec<f64>,
    pub theirs: Vec<f64>,
}

impl Row {
    /// Each round's ratio, turned so that above 1 is always in our favour.
    pub fn ratios(&self) -> Vec<f64> {
        let ratio = |(ours, theirs)| {
            if self.unit.is_a_rate() {
                ours / theirs
            } else {
                theirs / ours
            }
        };
        self.ours.iter().zip(&self.theirs).map(ratio).collect()
    }

    /// To the two places that are shown.
    pub fn ratio(&self) -> f64 {
        (median(&self.ratios()) * 100.0).round() / 100.0
    }

    /// The lowest and highest ratio of any round.
    pub fn spread(&self) -> (f64, f64) {
        let widen = |(low, high): (f64, f64), ratio| (low.min(ratio), high.max(ratio));
        self.ratios().into_iter().fold((f64::MAX, 0.0), widen)
    }

    pub fn is_short(&self) -> bool {
        self.goal.is_some_and(|goal| self.ratio() < goal)
    }
}

pub fn median(figures: &[f64]) -> f64 {
    let mut sorted = figures.to_vec();
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

/// Measures each side once a round, a different one first each time so that drift favours none.
pub fn alternate<Side, Figure, const N: usize>(
    rounds: usize,
    sides: [Side; N],
    mut measure: impl FnMut(&Side) -> Result<Figure>,
) -> Result<[Vec<Figure>; N]> {
    let mut figures = [(); N].map(|()| Vec::new());
    for round in 0..rounds {
        for side in (0..N).map(|turn| (turn + round) % N) {
            figures[side].push(measure(&sides[side])?);
        }
    }
    Ok(figures)
}
