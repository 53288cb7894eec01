//! The `capture` example, whose files tshark and tcpdump must read.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use test_support::netns::{self, Process};

use crate::Network;

const HOSTS: [&str; 2] = ["192.0.2.1/24", "192.0.2.2/24"];

/// A line of `fields` for each frame.
fn tshark(file: &Path, fields: &str) -> Option<Vec<String>> {
    let mut command = Command::new("tshark");
    command
        .args(["-n", "-T", "fields", "-E", "separator=/s", "-r"])
        .arg(file);
    command.args(fields.split(' ').flat_map(|field| ["-e", field]));
    let Ok(output) = command.output() else {
        netns::cannot_run("tshark is not installed");
        return None;
    };
    assert!(output.status.success(), "{output:?}");
    Some(
        String::from_utf8(output.stdout)
            .unwrap()
            .lines()
            .map(String::from)
            .collect(),
    )
}

#[test]
fn tshark_sees_each_ping_enter_one_port_and_leave_the_other() {
    let Some(network) = Network::new(&HOSTS) else {
        return;
    };
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("pings.pcapng");
    let path = file.to_str().unwrap();
    let arguments = [
        "--forward",
        "--snap-length",
        "99",
        path,
        "icmp",
        "and greater 1000",
    ];
    let capture = network.start("capture", 2, &arguments, "Capturing");
    let began = SystemTime::now();
    network.hosts[0].run("ping -n -c 1 -W 50 192.0.2.2");
    for _ in 0..5 {
        network.hosts[0].run("ping -n -c 1 -W 50 -s 1400 192.0.2.2");
    }
    let finished = capture.interrupt().success();
    assert!(
        finished.stdout.contains("20 packets written, 0 left out"),
        "{finished}"
    );

    let fields = "frame.time_epoch frame.interface_name frame.packet_flags_direction icmp.type frame.cap_len frame.len";
    let Some(lines) = tshark(&file, fields) else {
        return;
    };
    let (times, mut frames): (Vec<_>, Vec<_>) =
        lines.iter().map(|it| it.split_once(' ').unwrap()).unzip();
    frames.sort_unstable();
    let expected = [
        "net_af_packet0 0x00000001 8 99 1442",
        "net_af_packet0 0x00000002 0 99 1442",
        "net_af_packet1 0x00000001 0 99 1442",
        "net_af_packet1 0x00000002 8 99 1442",
    ];
    assert_eq!(frames, expected.map(|it| [it; 5]).concat());
    for time in &times {
        let nanoseconds = time.replace('.', "").parse().unwrap();
        assert!(
            (began..SystemTime::now()).contains(&(UNIX_EPOCH + Duration::from_nanos(nanoseconds)))
        );
    }
    assert!(!times.iter().all(|it| it.ends_with("000")), "{times:?}");

    // By its input, since tcpdump may be confined to certain paths.
    let mut tcpdump = Command::new("tcpdump");
    let input = std::fs::File::open(&file).unwrap();
    let read = Process::spawn_reading(tcpdump.args(["-nr", "-"]), input)
        .wait()
        .success();
    assert_eq!(read.stdout.matches("ICMP echo").count(), 20, "{read}");
}

#[test]
fn tshark_reads_a_file_that_counts_dropped_packets() {
    use dpdk::capture::{Direction, Recorder, Writer};

    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("flood.pcapng");
    let recorder =
        Recorder::start(Writer::builder().snap_length(61).create(&file).unwrap()).unwrap();
    let mut queue = recorder.queue_with_size(100).unwrap();
    while queue.record_frame(
        SystemTime::now(),
        dpdk::PortId::new(4),
        Direction::Sent,
        &[0; 70],
    ) {}
    let stats = recorder.finish().unwrap();
    assert_eq!(stats.dropped, 1);
    if let Some(lines) = tshark(&file, "frame.interface_name frame.len") {
        // Newer releases of tshark escape the space.
        let lines = Vec::from_iter(lines.iter().map(|line| line.replace('\\', "")));
        assert_eq!(lines, vec!["port 4 70"; stats.written as usize]);
    }
}

#[test]
fn capture_says_what_is_wrong() {
    let Some(network) = Network::new(&HOSTS[..1]) else {
        return;
    };
    for (arguments, reason) in [
        (&["/dev/null", "udp", "port"][..], "syntax error"),
        (&["/dev/full"], "cannot write /dev/full: No space left"),
    ] {
        let finished = network.spawn("capture", 1, arguments).wait();
        assert_eq!(finished.status.code(), Some(1), "{finished}");
        assert!(finished.stderr.contains(reason), "{finished}");
    }
}
