use std::fs;
use std::io::Read;
use std::time::Duration;

use flate2::Compression;
use flate2::read::GzEncoder;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rstest::rstest;

use super::exercise::exercise;
use super::{Direction, Writer};

#[rstest]
fn a_capture_reads_alike_in_pieces_however_it_is_damaged(
    #[values("a.pcap", "a.pcapng")] name: &str,
    #[values(false, true)] is_packed: bool,
) {
    let directory = tempfile::tempdir().unwrap();
    let mut writer = Writer::create(&directory.path().join(name), &["one".into()]).unwrap();
    for len in [0, 15, 61] {
        writer.write(Duration::from_secs(9), 0, Direction::Sent, &vec![1; len]);
    }
    writer.flush().unwrap();
    let mut sound = fs::read(writer.path()).unwrap();
    if is_packed {
        let plain = std::mem::take(&mut sound);
        let mut encoder = GzEncoder::new(&plain[..], Compression::fast());
        encoder.read_to_end(&mut sound).unwrap();
    }
    assert_eq!(exercise(&sound), 3);
    for len in 0..40 {
        assert!(exercise(&sound[..len]) < 3);
    }

    let config = Config {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let changes = prop::collection::vec((any::<Index>(), prop_oneof![0..8_u8, any::<u8>()]), 1..4);
    let outcome = TestRunner::new(config).run(&changes, |changes| {
        let mut file = sound.clone();
        for (place, byte) in changes {
            *place.get_mut(&mut file) = byte;
        }
        exercise(&file);
        Ok(())
    });
    outcome.unwrap();
}
