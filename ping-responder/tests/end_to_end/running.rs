//! Leaving it running: output, idleness, and links that come and go.

use std::io::{self, BufRead, BufReader};
use std::time::{Duration, Instant};
use std::{fs, thread};

use rstest::rstest;

use crate::frames::echo_request;
use crate::netns::{Process, wait_until};
use crate::rig::{KERNEL, Link, READY, Rig, assert_refused, json_lines, number, ping, summary};

#[test]
fn verbose_lines_and_the_summary_are_plain_text() {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    let responder = Process::spawn(&mut Link::AfPacket.command(&netns, "-v --stats 0.1"));
    responder.wait_for(READY);
    netns.packet_socket(KERNEL).send(&echo_request(56));
    responder.wait_for("echo_v4 02:00:00:00:00:02 192.0.2.2 > 02:00:00:00:00:01 192.0.2.1");
    responder.wait_for("/s  tx ");
    let run = responder.interrupt().success();
    assert!(run.stdout.contains("1 (echo_v4 1)"), "{run}");
    assert!(run.stdout.ends_with("mbufs leaked    0\n"), "{run}");
}

#[test]
fn replies_and_rates_are_json_lines() {
    let Some(rig) = Rig::start(Link::AfPacket, "-v --stats 0.1") else {
        return;
    };
    rig.packet_socket(KERNEL).send(&echo_request(56));
    let lines = |kind| json_lines(&rig.responder.stdout(), kind);
    wait_until("the rates show the reply", || {
        let is_busy = |line: &serde_json::Value| line["per_second"]["tx"].as_f64() > Some(0.0);
        (lines("stats").iter()).any(|line| line["replies"]["echo_v4"] == 1 && is_busy(line))
    });
    let reply = &lines("reply")[0];
    assert_eq!(reply["kind"], "echo_v4");
    assert_eq!(reply["destination_ip"], "192.0.2.1");
    assert!(rig.responder.stderr().contains(READY));
    rig.stop();
}

#[rstest]
fn it_answers_on_whatever_becomes_of_its_reader(#[values(true, false)] reader_leaves: bool) {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    let (reader, writer) = io::pipe().unwrap();
    let responder = Process::spawn_writing_to(&mut Link::AfPacket.command(&netns, "-v"), writer);
    let mut lines = BufReader::new(reader).lines();
    assert!(lines.any(|line| line.unwrap() == READY), "{responder}");
    let _stalled_reader = (!reader_leaves).then_some(lines);
    // Several times the lines that a pipe holds.
    netns.run("ping -q -f -c 4000 -w 50 192.0.2.2");
    responder.signal(libc::SIGTERM);
    let run = responder.wait().success();
    assert_eq!(run.stderr.contains("Received "), !reader_leaves, "{run}");
}

#[test]
fn a_summary_that_cannot_be_written_is_a_failure() {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    let full = fs::File::create("/dev/full").unwrap();
    let mut command = Link::AfPacket.command(&netns, "--duration 0.1");
    let run = Process::spawn_writing_to(&mut command, full).wait();
    assert_refused(&run, 1, &["standard output", "No space left"]);
}

/// The share of the next second that the process spends running.
fn cpu_share(process: &Process) -> f64 {
    let nanoseconds = || -> u64 {
        let threads = fs::read_dir(format!("/proc/{}/task", process.id())).unwrap();
        let of_thread = |thread: io::Result<fs::DirEntry>| {
            let text = fs::read_to_string(thread.unwrap().path().join("schedstat")).unwrap();
            text.split(' ').next().unwrap().parse::<u64>().unwrap()
        };
        threads.map(of_thread).sum()
    };
    let (start, before) = (Instant::now(), nanoseconds());
    thread::sleep(Duration::from_secs(1));
    (nanoseconds() - before) as f64 / start.elapsed().as_nanos() as f64
}

/// How often the polling thread has gone to sleep.
fn sleeps(process: &Process) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap();
    let (_, rest) = status.split_once("\nvoluntary_ctxt_switches:").unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

#[rstest]
fn idle_it_uses_under_a_twentieth_of_a_core(#[values(Link::Tap, Link::AfPacket)] link: Link) {
    let Some(rig) = Rig::start(link, "") else {
        return;
    };
    let before = sleeps(&rig.responder);
    wait_until("it is idle", || cpu_share(&rig.responder) < 0.05);
    assert!(sleeps(&rig.responder) > before);
    rig.ping(1, "192.0.2.2");
    rig.stop();
}

#[test]
fn busy_polling_never_sleeps() {
    let Some(rig) = Rig::start(Link::AfPacket, "--busy-poll") else {
        return;
    };
    rig.ping(1, "192.0.2.2");
    let before = sleeps(&rig.responder);
    thread::sleep(Duration::from_millis(300));
    // The kernel may still block it, for a page fault or a lock.
    assert!(sleeps(&rig.responder) - before < 5);
    rig.stop();
}

#[rstest]
#[case(Link::Tap, KERNEL)]
#[case(Link::AfPacket, KERNEL)]
#[case(Link::AfPacket, "wire")]
fn it_survives_the_link_going_down_and_up(#[case] link: Link, #[case] end: &str) {
    let Some(rig) = Rig::start(link, "") else {
        return;
    };
    rig.ping(1, "192.0.2.2");
    rig.ip(&format!("link set {end} down"));
    rig.responder.wait_for_stderr("link is down");
    rig.ip(&format!("link set {end} up"));
    rig.responder.wait_for_stderr("link is up");
    wait_until("it answers again", || {
        rig.try_run("ping -c 1 -w 1 192.0.2.2").status.success()
    });
    rig.stop();
}

#[rstest]
fn a_device_that_vanishes_ends_it(#[values(Link::Tap, Link::AfPacket)] link: Link) {
    let Some(netns) = link.netns() else { return };
    let responder = Process::spawn(&mut link.command(&netns, "--json"));
    responder.wait_for(READY);
    ping(&netns, 1, "192.0.2.2");
    netns.ip(&format!("link delete {KERNEL}"));
    let run = responder.wait();
    assert_refused(&run, 1, &["has vanished"]);
    assert!(number(&summary(&run)["replies"]["echo_v4"]) >= 1);
}

/// A memif port that nobody has connected to takes no frame, like a ring that stays full.
#[test]
fn frames_that_the_device_refuses_are_counted_and_freed() {
    let link = Link::Eal("--vdev net_memif0,role=server");
    let Some(rig) = Rig::start(link, "") else {
        return;
    };
    let summary = rig.stop();
    assert_eq!(summary["tx"], 0);
    assert_eq!(summary["unsent"]["tx_ring_full"], 3);
}

#[test]
fn a_shared_interface_is_left_as_it_was_found() {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    let state = || netns.ip("link show wire") + &netns.ip("address show wire");
    let before = state();
    let mut command = Link::AfPacket.command(&netns, "--mtu 1400 --duration 0.1");
    Process::spawn(&mut command).wait().success();
    assert_eq!(state(), before);
}
