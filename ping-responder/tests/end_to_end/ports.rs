//! Several queues, several ports, and devices given as EAL arguments.

use std::fs;
use std::time::Duration;

use rstest::rstest;
use tempfile::TempDir;

use crate::capture_file::Format;
use crate::frames::{bad_checksum, echo_request};
use crate::netns::{Finished, Netns, cannot_run};
use crate::rig::{ADDRESSES, Link, Rig, json_lines, number, run, summary};

#[rstest]
fn two_queues_share_the_work(#[values(Link::Tap, Link::AfPacket)] link: Link) {
    // The kernel picks a queue by a hash of the addresses.
    let addresses = Vec::from_iter((10..40).map(|host| format!("192.0.2.{host}")));
    let flags = format!("--queues 2 --ip {}", addresses.join(" --ip "));
    let Some(rig) = Rig::start(link, &flags) else {
        return;
    };
    rig.run(&format!("fping -t 10000 -i 1 {}", addresses.join(" ")));
    rig.ping(1, "-s 20000 192.0.2.2");
    let summary = rig.stop();
    let queues = summary["rx_by_queue"].as_array().unwrap();
    assert_eq!(queues.len(), 2);
    assert!(queues.iter().all(|rx| number(rx) > 0), "{summary}");
}

#[rstest]
#[case("", [true, false])]
#[case("--port 1", [false, true])]
#[case("--port 1 --port 0", [true, true])]
fn only_the_ports_asked_for_answer(#[case] flags: &str, #[case] answers: [bool; 2]) {
    let link = Link::Eal("--vdev net_af_packet0,iface=wire --vdev net_af_packet1,iface=wire1");
    let Some(netns) = link.netns() else { return };
    netns.veth("kernel1", "wire1");
    netns.add_address("kernel1", "192.0.2.5/32");
    let rig = Rig::start_in(netns, link, flags);
    for (interface, answers) in ["kernel", "kernel1"].into_iter().zip(answers) {
        let seconds = if answers { 40 } else { 1 };
        let arping = rig.try_run(&format!("arping -f -w {seconds} -I {interface} 192.0.2.2"));
        assert_eq!(
            arping.stdout.contains("02:00:00:00:00:02"),
            answers,
            "{arping}"
        );
    }
    rig.stop();
}

#[test]
fn af_xdp_carries_pings() {
    let link = Link::Eal("--vdev net_af_xdp0,iface=wire");
    let Some(netns) = link.netns() else { return };
    if netns.is_unprivileged() {
        return cannot_run("only the real root may load an XDP program");
    }
    let rig = Rig::start_in(netns, link, "");
    rig.ping(2, "192.0.2.2");
    rig.ping(1, "-s 20000 192.0.2.2");
    // Not `stop`, which wants every mbuf home: this driver closes with its rings full.
    rig.responder.interrupt().success();
}

/// Runs for half a second on `frames`, which the driver keeps in our pool and hands over forever.
fn replay_from_memory(netns: &Netns, frames: &[Vec<u8>]) -> Finished {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("load.pcap");
    fs::write(&file, Format::PCAP.save(frames, Duration::ZERO)).unwrap();
    let vdev = format!("--vdev=net_pcap0,rx_pcap={},infinite_rx=1", file.display());
    let flags = format!("--mac 02:00:00:00:00:02 {ADDRESSES} --duration 0.5 --json");
    run(netns, &format!("{vdev} -- {flags}")).success()
}

#[test]
fn an_empty_pool_is_counted_and_not_fatal() {
    let Some(netns) = Netns::new() else { return };
    let summary = summary(&replay_from_memory(&netns, &vec![echo_request(0); 8191]));
    assert_eq!(summary["unsent"]["no_mbuf"], 3);
    assert_eq!(summary["tx"], 0);
}

#[test]
fn a_capture_replayed_from_memory_is_answered_until_the_time_is_up() {
    let Some(netns) = Netns::new() else { return };
    let run = replay_from_memory(&netns, &[echo_request(56), bad_checksum()]);
    let summary = summary(&run);
    let replies = number(&summary["replies"]["echo_v4"]);
    assert!(replies > 0 && summary["seconds"].as_f64().unwrap() >= 0.5);
    assert_eq!(summary["drops"]["bad_checksum"], replies);
    // One announcement for each address, the link-local one included.
    assert_eq!(summary["tx"], replies + 3);
    let ready = &json_lines(&run.stdout, "ready")[0];
    assert_eq!(ready["ports"][0]["mac"], "02:00:00:00:00:02");
}
