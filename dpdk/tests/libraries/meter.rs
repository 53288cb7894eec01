use std::time::Duration;

use dpdk::lcore::Tsc;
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

/// Checks each forecast by trying a copy of the meter at that time, and one cycle earlier.
fn keeps_its_word<M: Meter + Clone>(
    mut meter: M,
    passes_at: fn(&M, Tsc, usize, Color) -> Option<Tsc>,
    set_rate: fn(&mut M, Tsc, u64),
) {
    let (mut random, mut now) = (fastrand::Rng::with_seed(2698), testing::eal().clock().now());
    let mut waits = 0;
    for _ in 0..3000 {
        now += Duration::from_micros(random.u64(..30));
        if random.u8(..20) == 0 {
            set_rate(&mut meter, now, 1 << random.u8(10..32));
        }
        let (bytes, color) = (
            random.usize(..2500),
            [Green, Yellow, Red][random.usize(..3)],
        );
        let passes = |time| meter.clone().check(time, bytes) <= color;
        match passes_at(&meter, now, bytes, color) {
            Some(then) if then == now => assert!(passes(now)),
            Some(then) => {
                assert!(then > now && passes(then) && !passes(Tsc::from_cycles(then.cycles() - 1)));
                waits += 1;
            }
            None => assert!(!passes(now + Duration::from_secs(100))),
        }
        meter.check(now, bytes);
    }
    assert!(waits > 300, "{waits}");
}

#[test]
fn a_packet_passes_just_when_the_meter_said() {
    const fn rate(bytes: u64) -> Rate {
        Rate::bytes_per_second(bytes)
    }
    let eal = testing::eal();
    keeps_its_word(
        SrTcm::new(eal, rate(1000), 1500, 2000).unwrap(),
        SrTcm::passes_at,
        |meter, now, bytes| meter.set_rate(now, rate(bytes)).unwrap(),
    );
    keeps_its_word(
        TrTcm::new(eal, rate(1000), 1500, rate(2000), 2000).unwrap(),
        TrTcm::passes_at,
        |meter, now, bytes| meter.set_rates(now, rate(bytes), rate(2 * bytes)).unwrap(),
    );
}

#[test]
fn each_rate_counts_for_the_time_that_it_was_set() {
    let (eal, rate) = (testing::eal(), Rate::bytes_per_second);
    let mut one = SrTcm::new(eal, rate(10), 100_000, 0).unwrap();
    let mut two = TrTcm::new(eal, rate(10), 100_000, rate(10), 100_000).unwrap();
    let (mut random, mut now, mut earned) = (fastrand::Rng::with_seed(1), eal.clock().now(), 0);
    assert_eq!(
        [one.check(now, 100_000), two.check(now, 100_000)],
        [Green; 2]
    );
    for _ in 0..5000 {
        // Mostly less than a byte is earned between two changes.
        let bytes = random.u64(1..1000);
        one.set_rate(now, rate(bytes)).unwrap();
        two.set_rates(now, rate(bytes), rate(bytes)).unwrap();
        now += Duration::from_millis(1);
        earned += bytes as usize;
    }
    assert!(refusal(one.set_rate(now, rate(0))).starts_with("the committed rate"));
    assert!(refusal(two.set_rates(now, rate(2), rate(1))).starts_with("the peak rate"));
    for (bytes, color) in [(earned / 1000 + 2, Red), (earned / 1000 - 1, Green)] {
        assert_eq!([one.check(now, bytes), two.check(now, bytes)], [color; 2]);
    }
}
