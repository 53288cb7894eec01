//! How figures are taken, and what can be said of them.

use anyhow::Result;

/// Measures each side `times` times, a different one first each time so that drift favours none.
pub fn alternate<Side, Figure, const N: usize>(
    times: usize,
    mut sides: [Side; N],
    mut measure: impl FnMut(&mut Side) -> Result<Figure>,
) -> Result<[Vec<Figure>; N]> {
    let mut figures = [(); N].map(|()| Vec::new());
    for time in 0..times {
        for side in (0..N).map(|turn| (turn + time) % N) {
            figures[side].push(measure(&mut sides[side])?);
        }
    }
    Ok(figures)
}

/// One round of short alternating turns. Gives the pair of neighbouring turns whose ratio is the
/// median, so that a disturbance spoils one pair and a slow spell slows both sides.
pub fn round<Side>(
    sides: [Side; 2],
    measure: impl FnMut(&mut Side) -> Result<f64>,
) -> Result<(f64, f64)> {
    const TURNS: usize = 7;
    let [ours, theirs] = alternate(TURNS, sides, measure)?;
    let mut pairs = Vec::from_iter(ours.into_iter().zip(theirs));
    pairs.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
    Ok(pairs[TURNS / 2])
}

pub fn geometric_mean(figures: &[f64]) -> f64 {
    (figures.iter().map(|it| it.ln()).sum::<f64>() / figures.len() as f64).exp()
}

/// The 95% confidence interval of the geometric mean, by Student's t. One figure has none.
pub fn interval(figures: &[f64]) -> Option<(f64, f64)> {
    /// For 1 degree of freedom and up. The last is on the safe side for any more.
    const T: [f64; 20] = [
        12.71, 4.30, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26, 2.23, 2.20, 2.18, 2.16, 2.14, 2.13,
        2.12, 2.11, 2.10, 2.09, 2.09,
    ];
    let t = T[figures.len().checked_sub(2)?.min(T.len() - 1)];
    let (mean, count) = (geometric_mean(figures), figures.len() as f64);
    let squares: f64 = figures.iter().map(|it| (it / mean).ln().powi(2)).sum();
    let factor = (t * (squares / (count - 1.0) / count).sqrt()).exp();
    Some((mean / factor, mean * factor))
}
