//! A thousand million frames leave no trace.

use std::fs;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::capture_file::Format;
use crate::frames::{echo_request, fragmented_request};
use crate::netns::{Netns, PATIENCE, Process};
use crate::rig::{ADDRESSES, READY, json_lines, number, responder, summary};
use traffic::{layout::renumber, rows};

/// Every kind of good and bad frame, and more lone fragments than reassembly can hold.
fn load_of_all_kinds() -> Vec<Vec<u8>> {
    let rows = rows::all().into_iter().map(|row| row.requests);
    let lone =
        (0..3000).map(|len| vec![fragmented_request(2000).remove(0), echo_request(len % 1473)]);
    let mut frames = Vec::new();
    for (serial, mut datagram) in rows.chain(lone).enumerate() {
        renumber(&mut datagram, serial);
        frames.extend(datagram);
    }
    // The driver replays only what fits one mbuf.
    frames.retain(|frame| (1..=2048).contains(&frame.len()));
    frames
}

/// The resident kilobytes of `process` once it has received `frames`.
fn resident_after(process: &Process, frames: u64) -> u64 {
    let start = Instant::now();
    let received = || {
        json_lines(&process.stdout(), "stats")
            .pop()
            .map(|line| number(&line["rx"]))
    };
    while received() < Some(frames) {
        assert!(start.elapsed() < PATIENCE * 30, "too slow: {process}");
        std::thread::sleep(Duration::from_millis(250));
    }
    let pages = fs::read_to_string(format!("/proc/{}/smaps_rollup", process.id())).unwrap();
    let (_, rest) = pages.split_once("Rss:").unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
#[ignore = "takes minutes: ci/soak"]
fn memory_is_the_same_after_a_hundred_times_the_frames() {
    let Some(netns) = Netns::new() else { return };
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("load.pcap");
    fs::write(
        &file,
        Format::PCAP.save(&load_of_all_kinds(), Duration::ZERO),
    )
    .unwrap();
    let vdev = format!("--vdev=net_pcap0,rx_pcap={},infinite_rx=1", file.display());
    let flags = format!("--mac 02:00:00:00:00:02 {ADDRESSES} --stats 0.5 --json");
    let responder = Process::spawn(&mut responder(&netns, &format!("{vdev} -- {flags}")));
    responder.wait_for(READY);

    let early = resident_after(&responder, 10_000_000);
    let late = resident_after(&responder, 1_000_000_000);
    let summary = summary(&responder.interrupt().success());
    println!("resident: {early} kB, then {late} kB\n{summary}");
    // The allocator may touch a few more pages. A byte lost in every 3000 frames would show.
    assert!(late <= early + 256, "from {early} kB to {late} kB");
    for (group, key) in [
        ("replies", "echo_v4"),
        ("replies", "echo_v6"),
        ("drops", "bad_checksum"),
        ("datagrams", "evicted"),
    ] {
        assert!(number(&summary[group][key]) > 10_000, "{summary}");
    }
}
