//! `--pcap-in`, `--pcap-out` and `--capture`.

use std::fs;
use std::process::Command;
use std::time::Duration;

use rstest::rstest;
use tempfile::TempDir;

use crate::capture_file::{Format, GAP, load};
use crate::desk::Desk;
use crate::frames::*;
use crate::netns::{Netns, Process, wait_until};
use crate::rig::{BINARY, KERNEL, Link, Rig, assert_refused, json_lines, run, summary};
use traffic::frames::{self as build, Frame, checksum, icmpv6_pseudo_header, ping, ping6};

fn mixed() -> Vec<Vec<u8>> {
    let mut frames = vec![echo_request(57), arp_request(), bad_checksum()];
    frames.extend(fragmented_request(4000));
    frames
}

fn format(next_generation: bool) -> Format {
    Format {
        next_generation,
        ..Format::PCAP
    }
}

#[rstest]
fn every_way_to_save_a_capture_gives_the_same_replies(
    #[values(false, true)] next_generation: bool,
    #[values(false, true)] big_endian: bool,
    #[values(false, true)] nanoseconds: bool,
) {
    let replies = |format: Format| {
        let desk = Desk::with(&format.save(&mixed(), GAP));
        let summary = summary(&desk.answer("--pcap-out out").success());
        assert_eq!((&summary["rx"], &summary["tx"]), (&6.into(), &5.into()));
        assert_eq!(load(&desk.path("out"))[0], echo_reply(57));
        fs::read(desk.path("out")).unwrap()
    };
    let format = Format {
        big_endian,
        nanoseconds,
        ..format(next_generation)
    };
    assert_eq!(replies(format), replies(Format::PCAP));
}

#[rstest]
#[case("", 2)]
#[case("--mac 02:00:00:00:00:02", 2)]
#[case("--mac 02:00:00:00:00:77", 0)]
fn destination_macs_matter_only_with_mac(#[case] flags: &str, #[case] replies: u64) {
    let desk = Desk::with(&Format::PCAP.save(&mixed(), GAP));
    let summary = summary(&desk.answer(flags).success());
    assert_eq!(summary["replies"]["echo_v4"], replies);
}

#[rstest]
fn stacked_vlans_are_answered_with_the_requests_tags(#[values(0x88a8, 0x8100)] outer_type: u16) {
    let stacked = |frame: Frame| frame.tagged(5).tagged_as(outer_type, 7);
    let requests = [stacked(echo_request(8)), echo_request(9).tagged(7)];
    let desk = Desk::with(&Format::PCAP.save(&requests, GAP));
    desk.answer("--vlan 7.5 --pcap-out out").success();
    assert_eq!(load(&desk.path("out")), [stacked(echo_reply(8))]);
}

#[rstest]
#[case(29, 1)]
#[case(31, 0)]
fn fragments_expire_by_the_captures_clock(#[case] seconds: u64, #[case] replies: u64) {
    let gap = Duration::from_secs(seconds);
    let desk = Desk::with(&Format::PCAP.save(&fragmented_request(2000), gap));
    let summary = summary(&desk.answer("").success());
    assert_eq!(summary["replies"]["echo_v4"], replies);
    assert_eq!(summary["datagrams"]["timed_out"], 1 - replies);
}

#[test]
fn a_long_capture_loses_no_reply_and_no_line() {
    let desk = Desk::with(&Format::PCAP.save(&vec![echo_request(8); 20_000], GAP));
    let run = desk.answer("-v --pcap-out out --capture both").success();
    assert_eq!(json_lines(&run.stdout, "reply").len(), 20_000);
    assert_eq!(load(&desk.path("out")).len(), 20_000);
    assert_eq!(load(&desk.path("both")).len(), 40_000);
}

#[rstest]
#[case(0, "NULL (BSD loopback), not Ethernet")]
#[case(999, "number 999, not Ethernet")]
#[case(101, "RAW, not Ethernet")]
fn another_link_type_is_named(
    #[case] link_type: u16,
    #[case] phrase: &str,
    #[values(false, true)] next_generation: bool,
) {
    let format = Format {
        link_type,
        ..format(next_generation)
    };
    let desk = Desk::with(&format.save(&mixed(), GAP));
    assert_refused(&desk.answer("--pcap-out out"), 1, &[phrase]);
    assert!(!desk.path("out").exists());
}

#[rstest]
fn frames_cut_by_a_snap_length_are_named(#[values(false, true)] next_generation: bool) {
    let format = Format {
        snap_length: 128,
        ..format(next_generation)
    };
    let run = Desk::with(&format.save(&mixed(), GAP)).answer("");
    assert_refused(&run, 1, &["3 of the frames", "snap length"]);
    assert_eq!(summary(&run)["drops"]["snap_length"], 3);
    assert_eq!(summary(&run)["tx"], 2);
}

const TCP: u8 = 6;

#[rstest]
#[case::ping(ping(200).into(), 96, true)]
#[case::ping6(ping6(200).into(), 96, true)]
#[case::in_the_mac_address(ping(200).into(), 4, true)]
#[case::in_our_address(ping(200).into(), 32, true)]
#[case::arp(arp_request(), 40, true)]
#[case::solicitation(build::solicit(build::OURS_V6, &[]).into(), 68, true)]
#[case::later_fragment(ping(3000).fragments(1480).remove(1), 96, true)]
#[case::later_fragment6(ping6(3000).fragments(1448).remove(1), 96, true)]
#[case::behind_options(ping6(200).behind(60, &[0; 62]).into(), 96, true)]
#[case::other_host(ping(200).destination("192.0.2.9").into(), 96, false)]
#[case::other_host6(ping6(200).destination("2001:db8::9").into(), 96, false)]
#[case::other_network(ping(200).destination("10.0.0.2").into(), 32, false)]
#[case::other_vlan(ping(200).tagged(7), 96, false)]
#[case::tcp(ping(200).protocol(TCP).into(), 96, false)]
#[case::tcp6(ping6(200).protocol(TCP).into(), 40, false)]
#[case::tcp6_in_fragments(ping6(3000).protocol(TCP).fragments(1448).remove(1), 96, false)]
#[case::echo_reply(ping(0).message(&build::echo_message(0, 200)).into(), 96, false)]
#[case::router_advert(
    ping6(0).destination("ff02::1").message(&build::echo_message(134, 200)).into(), 96, false
)]
#[case::arp_reply(arp_request().patch(21, &[2]), 40, false)]
fn a_snap_length_is_an_error_only_if_it_may_have_cut_a_request(
    #[case] frame: Frame,
    #[case] snap_length: u32,
    #[case] is_error: bool,
) {
    let format = Format {
        snap_length,
        ..Format::PCAP
    };
    let run = Desk::with(&format.save(&[frame], GAP)).answer("");
    assert_eq!(summary(&run)["drops"]["snap_length"], 1);
    assert_eq!(run.status.code(), Some(is_error.into()), "{run}");
    assert_eq!(run.stderr.contains("snap length"), is_error, "{run}");
}

#[test]
fn a_request_that_lost_only_its_padding_is_answered() {
    let format = Format {
        snap_length: 54,
        ..Format::PCAP
    };
    let desk = Desk::with(&format.save(&[arp_request().resized(60)], GAP));
    let run = desk.answer("--capture both").success();
    assert_eq!(summary(&run)["replies"]["arp"], 1);
    let lengths = [54, 60].map(u32::to_ne_bytes).concat();
    assert_eq!(fs::read(desk.path("both")).unwrap()[32..40], lengths);
}

/// As Linux leaves it for a NIC.
fn with_pseudo_header_sum(frame: Frame) -> Frame {
    let sum = checksum(&icmpv6_pseudo_header(&frame[22..54], frame.len() - 54));
    frame.patch(56, &sum.map(|byte| !byte))
}

#[rstest]
#[case::ipv4(ping(56).patch(24, &[0, 0]), true)]
#[case::icmp(ping(56).patch(36, &[0, 0]), true)]
#[case::icmpv6(ping6(56).patch(56, &[0, 0]), true)]
#[case::half_done(with_pseudo_header_sum(ping6(56).into()), true)]
#[case::other_host(ping(56).destination("192.0.2.9").patch(24, &[0, 0]), false)]
#[case::corrupt(bad_checksum(), false)]
#[case::corrupt6(ping6(56).patch(70, b"changed"), false)]
fn unfilled_checksums_of_ours_get_one_hint(#[case] frame: Frame, #[case] is_hinted: bool) {
    let frames = [echo_request(8), frame.clone(), frame];
    let desk = Desk::with(&Format::PCAP.save(&frames, GAP));
    let run = desk.answer("").success();
    assert_eq!(summary(&run)["tx"], 1);
    let hints = run.stderr.matches("checksum offload").count();
    assert_eq!(hints, usize::from(is_hinted), "{run}");
    assert_eq!(run.stderr.contains("frame 2 "), is_hinted, "{run}");
}

#[rstest]
fn a_truncated_file_is_answered_as_far_as_it_goes(#[values(false, true)] next_generation: bool) {
    let file = format(next_generation).save(&mixed(), GAP);
    let desk = Desk::with(&file[..file.len() - 5]);
    let run = desk.answer("--pcap-out out");
    assert_refused(&run, 1, &["frame 6", "truncated"]);
    assert_eq!(summary(&run)["rx"], 5);
    assert_eq!(load(&desk.path("out")).len(), 2);
}

#[rstest]
#[case(b"", "empty")]
#[case(b"\xd4\xc3\xb2\xa1\x02\0", "truncated")]
#[case(b"\x1f\x8b\x08\0", "truncated")]
#[case(b"\x28\xb5\x2f\xfd", "`zstdcat FILE | ping-responder --pcap-in -`")]
#[case(b"12:00:00.000 IP 192.0.2.9", "neither pcap nor pcapng")]
fn what_is_no_capture_is_named(#[case] input: &[u8], #[case] phrase: &str) {
    assert_refused(&Desk::with(input).answer(""), 1, &[phrase]);
}

#[rstest]
fn the_input_is_never_overwritten(
    #[values("--pcap-out", "--capture")] flag: &str,
    #[values("./in", "soft", "hard")] name: &str,
) {
    let input = Format::PCAP.save(&mixed(), GAP);
    let desk = Desk::with(&input);
    std::os::unix::fs::symlink("in", desk.path("soft")).unwrap();
    fs::hard_link(desk.path("in"), desk.path("hard")).unwrap();
    let refused = desk.answer(&format!("{flag} {name}"));
    assert_refused(&refused, 1, &["overwrite the input"]);
    assert_eq!(fs::read(desk.path("in")).unwrap(), input);
}

#[test]
fn nor_is_the_input_of_a_pcap_device() {
    let Some(netns) = Netns::new() else { return };
    let desk = Desk::with(&Format::PCAP.save(&mixed(), GAP));
    let input = desk.path("in").display().to_string();
    let arguments = format!("--vdev net_pcap0,rx_pcap={input} -- --capture {input}");
    assert_refused(&run(&netns, &arguments), 1, &["overwrite the input"]);
    assert_eq!(load(&desk.path("in")), mixed());
}

#[rstest]
#[case("--pcap-out /dev/full", "No space left")]
#[case("--pcap-out /dev/stdout", "overwrite the summary")]
#[case("--pcap-out out --capture ./out", "overwrite the replies")]
fn an_output_that_would_lose_frames_is_a_failure(#[case] flags: &str, #[case] phrase: &str) {
    let desk = Desk::with(&Format::PCAP.save(&mixed(), GAP));
    assert_refused(&desk.answer(flags), 1, &[phrase]);
}

#[rstest]
fn live_traffic_is_recorded_both_ways(#[values("live.pcap", "live.pcapng")] name: &str) {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join(name).display().to_string();
    let Some(rig) = Rig::start(Link::AfPacket, &format!("--vlan 7 --capture {file}")) else {
        return;
    };
    rig.packet_socket(KERNEL).send(&echo_request(56).tagged(7));
    let tcpdump = || {
        let mut command = rig.command("sh");
        // Run by root, tcpdump becomes a user who may not read our directory. In a user namespace
        // that user does not exist, so there it must not think itself root.
        let read = "tcpdump -n -e -r - <\"$0\"";
        command.args(["-c", &format!("{read} || unshare --user {read}"), &file]);
        Process::spawn(&mut command).wait().stdout
    };
    wait_until("the reply is on disk", || tcpdump().contains("echo reply"));
    let lines = tcpdump();
    let echoes = Vec::from_iter(lines.lines().filter(|line| line.contains("ICMP echo")));
    assert!(echoes[0].contains("192.0.2.1 > 192.0.2.2: ICMP echo request"));
    assert!(echoes[1].contains("192.0.2.2 > 192.0.2.1: ICMP echo reply"));
    assert!(echoes.iter().all(|line| line.contains("vlan 7")), "{lines}");
    let summary = rig.stop();
    let read_back = format!("--pcap-in {file} --json");
    let read_back = Process::spawn(Command::new(BINARY).args(read_back.split(' '))).wait();
    let frames = crate::rig::number(&summary["rx"]) + crate::rig::number(&summary["tx"]);
    assert_eq!(crate::rig::summary(&read_back)["rx"], frames);
}
