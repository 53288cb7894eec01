//! Puts the same frames to the running kernel and to the real binary, and compares the replies.

mod differences;
mod station;

use std::fmt::Write;

use arbitrary::Unstructured;
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use test_support::netns;

use crate::netns::Netns;
use station::Station;
use traffic::frames::Frame;
use traffic::layout::renumber;
use traffic::{generate, rows};

const MUTATIONS_A_SEED: usize = 5000;
/// Few enough frames in flight for the smallest default socket buffer.
const FRAMES_IN_FLIGHT: usize = 32;

struct Case {
    name: String,
    requests: Vec<Frame>,
}

impl Case {
    fn new(name: String, mut requests: Vec<Frame>) -> Self {
        // No socket sends less than an Ethernet header, and Linux wants two bytes behind a tag.
        requests.retain(|frame| frame.len() >= 20);
        Self { name, requests }
    }
}

#[test]
fn the_rows_are_answered_as_by_the_kernel() {
    let cases = rows::all()
        .into_iter()
        .enumerate()
        .map(|(serial, mut row)| {
            renumber(&mut row.requests, serial);
            Case::new(row.name.into(), row.requests)
        });
    compare(cases);
}

/// `DIFFERENTIAL_SEEDS=100` tries that many seeds in place of one.
#[test]
fn mutations_are_answered_as_by_the_kernel() {
    let seeds = std::env::var("DIFFERENTIAL_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let mut random =
            TestRng::from_seed(RngAlgorithm::ChaCha, &u64::to_le_bytes(seed).repeat(4));
        compare((0..MUTATIONS_A_SEED).map(|serial| {
            let mut dice = [0; 128];
            random.fill_bytes(&mut dice);
            let requests = generate::case(&mut Unstructured::new(&dice), serial).unwrap();
            Case::new(format!("seed {seed}, case {serial}"), requests)
        }));
    }
}

fn compare(mut cases: impl Iterator<Item = Case>) {
    let Some(tester) = Netns::new() else { return };
    let stations = [Station::kernel(&tester), Station::responder(&tester)];
    let (mut total, mut answered, mut unexplained) = (0, 0, Vec::new());
    loop {
        let (mut batch, mut in_flight) = (Vec::new(), 0);
        while in_flight < FRAMES_IN_FLIGHT
            && let Some(case) = cases.next()
        {
            stations
                .iter()
                .for_each(|station| station.send(&case.requests));
            in_flight += case.requests.len() + 1;
            batch.push(case);
        }
        if batch.is_empty() {
            break;
        }
        for case in batch {
            let [kernel, ours] = stations.each_ref().map(Station::replies);
            total += 1;
            answered += usize::from(!ours.is_empty());
            if !differences::are_intended(&case.requests, &kernel, &ours) {
                unexplained.push(report(&case, &kernel, &ours));
            }
        }
    }
    let count = unexplained.len();
    unexplained.truncate(10);
    assert!(
        count == 0,
        "{count} of {total} cases differ:\n{}",
        unexplained.concat()
    );
    assert!(
        answered * 5 > total,
        "only {answered} of {total} cases reached a reply"
    );
    stations.into_iter().for_each(Station::stop);
}

fn report(case: &Case, kernel: &[Frame], ours: &[Frame]) -> String {
    let mut text = format!("{}\n", case.name);
    for (label, frames) in [
        ("sent", &case.requests[..]),
        ("kernel", kernel),
        ("ours", ours),
    ] {
        for frame in frames.iter().take(10) {
            let hex = String::from_iter(frame.iter().take(128).map(|byte| format!("{byte:02x}")));
            writeln!(text, "{label:>8} {:4} {hex}", frame.len()).unwrap();
        }
    }
    text
}
