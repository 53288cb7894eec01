//! Capture files: writing, reading, recording through a thread, and filtering.

use std::io::{self, Read, Write};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use dpdk::capture::Direction::{self, Received, Sent};
use dpdk::capture::{Filter, Format, ReadError, Reader, Recorder, Writer, WriterBuilder};
use dpdk::{Mbuf, Mempool, PortId, sys};
use flate2::Compression;
use flate2::read::GzEncoder;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::TestRunner;
use rstest::rstest;
use test_support::capture_checks::exercise;

use crate::{assert_fails, seeded, small_pool};

const PORT: PortId = PortId::new(0);

/// A file in memory. Writing waits while a test holds its lock, and fails at 1 MiB.
#[derive(Clone, Default)]
struct Disk(Arc<Mutex<Vec<u8>>>);

impl Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut file = self.0.lock().unwrap();
        if file.len() + bytes.len() > 1 << 20 {
            return Err(io::Error::from_raw_os_error(libc::ENOSPC));
        }
        file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Disk {
    fn with(builder: WriterBuilder) -> (Self, Writer) {
        let disk = Self::default();
        (disk.clone(), builder.write_to(disk).unwrap())
    }

    fn bytes(&self) -> Vec<u8> {
        self.0.lock().unwrap().clone()
    }

    /// Each frame's interface, direction, bytes and bytes cut.
    fn frames(&self) -> Vec<(usize, Option<Direction>, Vec<u8>, usize)> {
        let (mut reader, mut frames) = (Reader::new(io::Cursor::new(self.bytes())), Vec::new());
        while let Some(it) = reader.next_frame().unwrap() {
            frames.push((it.interface, it.direction, it.bytes.to_vec(), it.bytes_cut));
        }
        frames
    }
}

fn now() -> SystemTime {
    UNIX_EPOCH + Duration::new(1_700_000_000, 123_456_789)
}

/// A packet with a segment for each of `pieces`, from which the port stripped `tag`.
fn packet(pool: &Mempool, pieces: &[&[u8]], tag: Option<u16>) -> Mbuf {
    let mut segments = pieces.iter().map(|piece| pool.alloc_from(piece).unwrap());
    let mut packet = segments.next().unwrap();
    segments.for_each(|segment| packet.chain(segment).unwrap());
    if let Some(tag) = tag {
        let header = packet.as_ptr().cast::<sys::dpdk_rs_mbuf>();
        // SAFETY: the packet is ours, and this is what a driver sets.
        unsafe {
            (*header).vlan_tci = tag;
            (*header).ol_flags |= sys::DPDK_RS_MBUF_RX_VLAN_STRIPPED;
        }
    }
    packet
}

#[rstest]
fn a_capture_reads_alike_in_pieces_however_it_is_damaged(
    #[values(Format::Pcap, Format::PcapNg)] format: Format,
    #[values(false, true)] is_packed: bool,
) {
    let (disk, mut writer) = Disk::with(Writer::builder().format(format));
    for len in [0, 15, 61] {
        writer.write(now(), PORT, Sent, &vec![1; len]).unwrap();
    }
    writer.flush().unwrap();
    let mut sound = disk.bytes();
    if is_packed {
        let plain = std::mem::take(&mut sound);
        let mut encoder = GzEncoder::new(&plain[..], Compression::fast());
        encoder.read_to_end(&mut sound).unwrap();
    }
    assert_eq!(exercise(&sound), 3);
    for len in 0..40 {
        assert!(exercise(&sound[..len]) < 3);
    }

    let changes = prop::collection::vec((any::<Index>(), prop_oneof![0..8_u8, any::<u8>()]), 1..4);
    let outcome = TestRunner::new(seeded(200)).run(&changes, |changes| {
        let mut file = sound.clone();
        for (place, byte) in changes {
            *place.get_mut(&mut file) = byte;
        }
        exercise(&file);
        Ok(())
    });
    outcome.unwrap();
}

#[rstest]
#[case("a.pcap", 0, None)]
#[case("a.pcapng", 1, Some(Sent))]
fn a_file_keeps_what_its_format_can(
    #[case] name: &str,
    #[case] interface: usize,
    #[case] direction: Option<Direction>,
) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join(name);
    assert_fails(Reader::open(&path), "No such file");
    let mut writer = Writer::builder().snap_length(5).create(&path).unwrap();
    (writer.write_cut(now(), PortId::new(9), Sent, b"abcdefg", 10)).unwrap();
    drop(writer);

    let mut reader = Reader::open(&path).unwrap();
    let frame = reader.next_frame().unwrap().unwrap();
    assert_eq!((frame.number, frame.time), (1, now()));
    assert_eq!((frame.interface, frame.direction), (interface, direction));
    assert_eq!((&*frame.bytes, frame.bytes_cut), (&b"abcde"[..], 12));
    assert!(reader.next_frame().unwrap().is_none());
}

#[test]
fn mistakes_are_named() {
    let builder = Writer::builder;
    assert_fails(builder().snap_length(0).write_to(io::sink()), "1 to 262144");
    let twice = builder().port(PORT, "a").port(PORT, "b");
    assert_fails(twice.write_to(io::sink()), "listed already");
    let long = builder().port(PORT, "a".repeat(1 << 16));
    assert_fails(long.write_to(io::sink()), "65535 bytes");
    assert_fails(
        Writer::create("/dev/full"),
        "cannot write /dev/full: No space",
    );

    let (early, late) = (
        UNIX_EPOCH - Duration::from_nanos(1),
        Duration::from_secs(1 << 32),
    );
    for (format, time) in [(Format::PcapNg, early), (Format::Pcap, UNIX_EPOCH + late)] {
        let mut writer = builder().format(format).write_to(io::sink()).unwrap();
        assert_fails(writer.write(time, PORT, Sent, &[]), "outside the years");
        assert_fails(Recorder::start(writer), "outside the years");
    }

    let recorder = Recorder::start(builder().write_to(io::sink()).unwrap()).unwrap();
    for size in [0, 262_163, usize::MAX] {
        assert_fails(recorder.queue_with_size(size), "from 262164 bytes to 4 GiB");
    }
    let error = Reader::new(&b"some text"[..]).next_frame().unwrap_err();
    assert!(matches!(error, ReadError::UnknownFormat));
    assert!(
        dpdk::Error::from(error)
            .to_string()
            .contains("neither pcap")
    );
}

#[test]
fn chains_and_stripped_tags_are_captured_as_they_were_on_the_wire() {
    let (pool, frame) = (small_pool(63), Vec::from_iter(0..40));
    let tagged = [&frame[..12], &[0x81, 0, 0xa0, 7], &frame[12..]].concat();
    for (cut, snap_length) in [(5, 99), (12, 99), (13, 14), (39, 42), (11, 7)] {
        let packet = packet(&pool, &[&frame[..cut], &frame[cut..]], Some(0xa007));
        let (disk, mut writer) = Disk::with(Writer::builder().snap_length(snap_length));
        writer.write_packet(now(), PORT, Received, &packet).unwrap();
        let recorder = Recorder::start(writer).unwrap();
        let mut queue = recorder.queue_with_size(999).unwrap();
        assert_eq!(queue.record(now(), PORT, Received, [&packet]), 0);
        assert_eq!(queue.record(now(), PORT, Sent, [&packet]), 0);
        assert_eq!(recorder.finish().unwrap().written, 2);
        assert_eq!(queue.record(now(), PORT, Sent, [&packet]), 1);

        let expected =
            [(Received, &tagged), (Received, &tagged), (Sent, &frame)].map(|(way, it)| {
                let (kept, rest) = it.split_at(snap_length.min(it.len()));
                (0, Some(way), kept.to_vec(), rest.len())
            });
        assert_eq!(disk.frames(), expected);
    }
}

#[test]
fn a_stalled_disk_costs_packets_and_not_time() {
    let (disk, writer) = Disk::with(Writer::builder().snap_length(100));
    let recorder = Recorder::start(writer).unwrap();
    let mut queue = recorder.queue_with_size(1200).unwrap();
    let stall = disk.0.lock().unwrap();
    let is_taken = |number: &u8| queue.record_frame(now(), PORT, Received, &[*number; 100]);
    let taken = Vec::from_iter((0..200).filter(is_taken));
    // The thread can empty the queue once before it meets the stall.
    assert!((10..=20).contains(&taken.len()), "{taken:?}");
    let dropped = 200 - taken.len() as u64;
    assert_eq!(recorder.stats().dropped, dropped);
    drop(stall);

    let stats = recorder.finish().unwrap();
    assert_eq!((stats.written, stats.dropped), (200 - dropped, dropped));
    assert_eq!(
        Vec::from_iter(disk.frames().iter().map(|it| it.2[99])),
        taken
    );
    // The value of the file's last option, before the end of options and the block's length.
    assert!(
        disk.bytes()
            .split_last_chunk::<8>()
            .unwrap()
            .0
            .ends_with(&dropped.to_ne_bytes())
    );
}

#[test]
fn each_queue_keeps_its_order_as_it_wraps_around() {
    const COUNT: usize = 1000;
    let ports = [PortId::new(3), PortId::new(1)];
    let builder = Writer::builder().port(ports[0], "a").port(ports[1], "b");
    let (disk, writer) = Disk::with(builder.snap_length(200));
    let recorder = Recorder::start(writer).unwrap();
    let frame = |number: usize| Vec::from_iter((0..number % 191).map(|at| (at + number) as u8));
    let retries: u64 = thread::scope(|scope| {
        let threads = ports.map(|port| {
            let mut queue = recorder.queue_with_size(9973).unwrap();
            scope.spawn(move || {
                let mut retries = 0;
                for number in 0..COUNT {
                    while !queue.record_frame(now(), port, Sent, &frame(number)) {
                        retries += 1;
                        thread::sleep(Duration::from_millis(1));
                    }
                }
                retries
            })
        });
        threads.map(|it| it.join().unwrap()).iter().sum()
    });
    let stats = recorder.finish().unwrap();
    assert_eq!((stats.written, stats.dropped), (2 * COUNT as u64, retries));
    for interface in 0..2 {
        let frames = disk.frames().into_iter().filter(|it| it.0 == interface);
        assert!(frames.map(|it| it.2).eq((0..COUNT).map(frame)));
    }
}

#[test]
fn a_full_disk_is_reported_with_what_it_cost() {
    let recorder = Recorder::start(Disk::with(Writer::builder()).1).unwrap();
    let mut queue = recorder.queue();
    let wait_until = |condition: &dyn Fn() -> bool| {
        let start = Instant::now();
        while !condition() {
            assert!(start.elapsed() < Duration::from_secs(60));
            thread::sleep(Duration::from_millis(1));
        }
    };
    let frame = vec![0; 250_000];
    for count in 1..=4 {
        assert!(queue.record_frame(now(), PORT, Sent, &frame));
        wait_until(&|| recorder.stats().written == count);
    }
    assert!(!recorder.has_failed());
    queue.record_frame(now(), PORT, Sent, &frame);
    wait_until(&|| recorder.has_failed());
    queue.record_frame(now(), PORT, Sent, &[0; 60]);
    let error = recorder.finish().unwrap_err();
    assert_eq!(error.errno(), Some(dpdk::Errno::new(libc::ENOSPC)));
    assert!(
        error
            .to_string()
            .ends_with("4 packets were written and 2 were left out"),
        "{error}"
    );
}

#[rstest]
#[case("", None, true)]
#[case("udp dst port 53 and src host 10.0.0.1", None, true)]
#[case("udp dst port 54", None, false)]
#[case("not tcp and len = 42", None, true)]
#[case("ether[42] = 0", None, false)]
#[case("vlan 7 and udp dst port 53", Some(7), true)]
#[case("vlan 8", Some(7), false)]
#[case("udp", Some(7), false)]
fn a_filter_sees_the_whole_frame(
    #[case] expression: &str,
    #[case] tag: Option<u16>,
    #[case] matches: bool,
) {
    let frame = b"\x02\0\0\0\0\x02\x02\0\0\0\0\x01\x08\0\
                  \x45\0\0\x1c\0\0\0\0\x40\x11\0\0\x0a\0\0\x01\x0a\0\0\x02\x04\0\0\x35\0\x08\0\0";
    let (pool, filter) = (small_pool(7), expression.parse::<Filter>().unwrap());
    assert_eq!(filter.matches(&packet(&pool, &[frame], tag)), matches);
    assert_eq!(
        filter.matches(&packet(&pool, &[&frame[..37], &frame[37..]], tag)),
        matches
    );
    assert_eq!(filter.matches_frame(&[]), expression.is_empty());
}

#[rstest]
#[case("udp port", "syntax error")]
#[case("vlan 5000", "greater than maximum")]
#[case("ip and ip6", "rejects all packets")]
#[case("udp\0", "NUL")]
fn a_bad_filter_gives_the_reason(#[case] expression: &str, #[case] reason: &str) {
    assert_fails(Filter::new(expression), reason);
}

#[test]
fn a_filter_cannot_ask_the_kernel() {
    // Some releases of libpcap refuse this themselves, in their own words.
    assert_fails(
        Filter::new("udp and inbound"),
        "cannot be `udp and inbound`",
    );
}
