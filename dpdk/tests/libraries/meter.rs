use std::time::Duration;

use dpdk::meter::Color::{self, Green, Red, Yellow};
use dpdk::meter::{Meter, Rate, SrTcm, TrTcm};
use dpdk::testing;

use crate::refusal;

/// The RFCs' buckets, in bytes. Packets are whole hundreds and buckets end in 50, so DPDK's rounding
/// of the rate cannot tip a verdict.
fn follows(mut meter: impl Meter, mut model: impl FnMut(u64, u64, Color) -> Color) {
    let (mut random, mut now) = (fastrand::Rng::with_seed(2697), testing::eal().clock().now());
    let mut seen = Vec::new();
    for _ in 0..2000 {
        let (seconds, bytes) = (random.u64(0..3), 100 * random.u64(1..5));
        let color = [Green, Green, Green, Yellow, Red][random.usize(..5)];
        now += Duration::from_secs(seconds);
        seen.push(model(seconds, bytes, color));
        assert_eq!(
            Some(&meter.check_colored(now, bytes as usize, color)),
            seen.last()
        );
    }
    assert!(
        [Green, Yellow, Red]
            .iter()
            .all(|color| seen.contains(color))
    );
}

fn take(bucket: &mut u64, bytes: u64) -> bool {
    bucket
        .checked_sub(bytes)
        .map(|left| *bucket = left)
        .is_some()
}

#[test]
fn one_rate_follows_rfc_2697() {
    let meter = SrTcm::new(testing::eal(), Rate::bytes_per_second(100), 450, 650).unwrap();
    let (mut committed, mut excess) = (450, 650);
    follows(meter, |seconds, bytes, color| {
        committed += 100 * seconds;
        excess = (excess + committed.saturating_sub(450)).min(650);
        committed = committed.min(450);
        match color {
            Green if take(&mut committed, bytes) => Green,
            Green | Yellow if take(&mut excess, bytes) => Yellow,
            _ => Red,
        }
    });
}

#[test]
fn two_rates_follow_rfc_2698() {
    let [slow, fast] = [100, 200].map(Rate::bytes_per_second);
    let (mut committed, mut peak) = (450, 650);
    follows(
        TrTcm::new(testing::eal(), slow, 450, fast, 650).unwrap(),
        |seconds, bytes, color| {
            (committed, peak) = (
                (committed + 100 * seconds).min(450),
                (peak + 200 * seconds).min(650),
            );
            match color {
                _ if color == Red || !take(&mut peak, bytes) => Red,
                Green if take(&mut committed, bytes) => Green,
                _ => Yellow,
            }
        },
    );
}

#[test]
fn an_earlier_time_refills_nothing() {
    let (eal, pool, rate) = (testing::eal(), testing::pool(7), Rate::bytes_per_second(1));
    let before = eal.clock().now() - Duration::from_secs(5);
    let packets = [(); 3].map(|()| pool.alloc_from(&[0; 100]).unwrap());
    let mut colors = [Green; 3];
    SrTcm::new(eal, rate, 100, 100)
        .unwrap()
        .check_bulk(before, &packets, &mut colors);
    assert_eq!(colors, [Green, Yellow, Red]);
    TrTcm::new(eal, rate, 100, rate, 200)
        .unwrap()
        .check_bulk(before, &packets, &mut colors);
    assert_eq!(colors, [Green, Yellow, Red]);
}

#[test]
fn bad_settings_are_named() {
    let (eal, rate) = (testing::eal(), Rate::bytes_per_second);
    assert!(refusal(SrTcm::new(eal, rate(0), 1, 1)).starts_with("the committed rate"));
    assert!(refusal(SrTcm::new(eal, rate(u64::MAX), 1, 1)).starts_with("the committed rate"));
    assert!(refusal(SrTcm::new(eal, rate(1), 0, 0)).starts_with("the committed burst"));
    assert!(refusal(TrTcm::new(eal, rate(2), 1, rate(1), 1)).starts_with("the peak rate"));
}
