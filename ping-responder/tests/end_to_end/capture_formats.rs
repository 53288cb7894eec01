//! `--pcap-in` on what other tools put in a capture besides Ethernet frames.

use std::time::Duration;

use rstest::rstest;

use crate::capture_file::{Format, GAP, gzip, load, load_with_times};
use crate::desk::Desk;
use crate::frames::*;
use crate::rig::{assert_refused, summary};
use traffic::frames::{Frame, OURS_V6, ping6, solicit};

const NG: Format = Format::PCAPNG;

fn ng(big_endian: bool) -> Format {
    Format { big_endian, ..NG }
}

#[track_caller]
fn replies_to(file: &[u8]) -> Vec<Frame> {
    let desk = Desk::with(file);
    let flags = "--mac 02:00:00:00:00:02 --pcap-out out";
    desk.answer(flags).success();
    load(&desk.path("out"))
}

#[rstest]
fn no_option_and_no_other_block_stops_the_reading(#[values(false, true)] big_endian: bool) {
    let ng = ng(big_endian);
    let options = [
        ng.option(1, b"caf\xe9"),
        ng.option(2, b"\xff\xfe"),
        // An address, flags and a time offset, each of the wrong length.
        ng.option(4, &[1]),
        ng.option(14, &[1; 3]),
        ng.option(2988, &[]),
        // One that runs past its block.
        ng.words(&[ng.pair(1, 400)]),
    ]
    .concat();
    let mut file = [ng.section(&options), ng.interface(&options)].concat();
    for kind in [4, 5, 9, 10, 0xbad, 0x4000_0bad, 0x8000_0001] {
        file.extend(ng.block(kind, vec![0xff; 7]));
        file.extend(ng.block(kind, Vec::new()));
    }
    file.extend(ng.packet(0, 0, &echo_request(57), &options));
    assert_eq!(replies_to(&file), [echo_reply(57)]);
}

#[rstest]
fn every_kind_of_packet_block_is_read(#[values(false, true)] big_endian: bool) {
    let (ng, frame) = (ng(big_endian), echo_request(57));
    let len = frame.len() as u32;
    let obsolete = ng.words(&[ng.pair(0, 9), 0, 0, len, len]);
    let file = [
        ng.header(),
        ng.block(2, [obsolete, frame.clone()].concat()),
        ng.block(3, [ng.words(&[len]), frame.clone()].concat()),
        ng.packet(0, 0, &frame, &[]),
    ];
    assert_eq!(replies_to(&file.concat()), vec![echo_reply(57); 3]);
}

#[test]
fn the_modified_pcap_of_routers_is_read() {
    let (pcap, frame) = (Format::PCAP, echo_request(57));
    let len = frame.len() as u32;
    let header = pcap.header().patch(0, &pcap.words(&[0xa1b2_cd34]));
    let file = [header, pcap.words(&[1, 0, len, len, 2, 8]), frame];
    assert_eq!(replies_to(&file.concat()), [echo_reply(57)]);
}

#[rstest]
#[case::milliseconds(3, 0, Duration::from_millis(1536))]
#[case::binary(0x8a, 0, Duration::from_millis(1500))]
#[case::offset(0, -36, Duration::from_secs(1500))]
#[case::too_fine(127, 5, Duration::from_secs(5))]
#[case::too_late(0, i64::MAX, Duration::from_secs(u32::MAX.into()))]
fn replies_have_their_requests_time(
    #[case] resolution: u8,
    #[case] offset: i64,
    #[case] time: Duration,
) {
    let ng = ng(true);
    let options = [(9, &[resolution][..]), (14, &offset.to_be_bytes())];
    let options = options.map(|(code, value)| ng.option(code, value)).concat();
    let request = ng.packet(0, 1536, &echo_request(8), &[]);
    let desk = Desk::with(&[ng.section(&[]), ng.interface(&options), request].concat());
    desk.answer("--pcap-out out --capture both.pcapng")
        .success();
    assert_eq!(load_with_times(&desk.path("out")), [(time, echo_reply(8))]);
}

#[test]
fn frames_of_other_link_types_are_skipped_and_counted() {
    let (request, other) = (echo_request(8), ng(true));
    let of_link = |link_type| Format { link_type, ..NG }.interface(&[]);
    let file = [
        NG.section(&[]),
        [0, 1, 101, 105].map(of_link).concat(),
        [0, 1, 2, 0]
            .map(|id| NG.packet(id, 0, &request, &[]))
            .concat(),
        // A section has interfaces and a byte order of its own.
        other.save(&[request], GAP),
    ];
    let run = Desk::with(&file.concat()).answer("").success();
    let summary = summary(&run);
    assert_eq!([&summary["tx"], &summary["skipped"]], [2, 3]);
    assert!(run.stderr.contains("(BSD loopback) or RAW,"), "{run}");
}

/// As `tcpdump -i any` saves an Ethernet frame.
fn cooked(link_type: u16, packet_type: u8, frame: &[u8]) -> Frame {
    let (source, protocol, payload) = (&frame[6..12], &frame[12..14], &frame[14..]);
    let interface = [0, 0, 0, 0, 0, 2, 0, 1, packet_type, 6];
    match link_type {
        113 => [
            &[0, packet_type, 0, 1, 0, 6],
            source,
            &[0, 0],
            protocol,
            payload,
        ]
        .concat(),
        _ => [protocol, &interface, source, &[0, 0], payload].concat(),
    }
}

#[rstest]
fn a_cooked_capture_gets_the_replies_of_an_ethernet_one(
    #[values(113, 276)] link_type: u16,
    #[values(Format::PCAP, NG)] format: Format,
    #[values(false, true)] was_sent: bool,
) {
    const OUTGOING: u8 = 4;
    let solicitation = solicit(OURS_V6, &[]).to_mac([0x33, 0x33, 0xff, 0, 0, 2]);
    let requests = [
        (0, echo_request(57)),
        (0, ping6(57).into()),
        (0, echo_request(57).tagged(0)),
        (1, arp_request()),
        (2, solicitation),
    ];
    let as_cooked = requests.iter().map(|(packet_type, frame)| {
        cooked(
            link_type,
            if was_sent { OUTGOING } else { *packet_type },
            frame,
        )
    });
    let as_cooked = Vec::from_iter(as_cooked.chain([vec![0; 9]]));
    let expected = replies_to(&format.save(&requests.map(|it| it.1), GAP));
    assert_eq!(expected.len(), 5);
    let format = Format {
        link_type,
        ..format
    };
    assert_eq!(replies_to(&format.save(&as_cooked, GAP)), expected);
}

#[rstest]
fn gzip_is_told_by_content_and_may_have_several_members(
    #[values(Format::PCAP, NG)] format: Format,
) {
    let file = format.save(&[echo_request(8), echo_request(9)], GAP);
    let (first, second) = file.split_at(50);
    let packed = [gzip(first), gzip(second)].concat();
    assert_eq!(replies_to(&packed), [echo_reply(8), echo_reply(9)]);
}

fn packed_capture() -> Vec<u8> {
    gzip(&Format::PCAP.save(&[echo_request(8)], GAP))
}

#[rstest]
#[case::gzip_cut(packed_capture().resized(60), "truncated")]
#[case::gzip_checksum(packed_capture().patch(packed_capture().len() - 8, b"sum?"), "damaged")]
#[case::gzip_of_text(gzip(b"no capture"), "neither pcap nor pcapng")]
#[case::no_interface([NG.header(), NG.packet(1, 0, &[], &[])].concat(), "interface 1 is not")]
#[case::block_of_nothing([NG.header(), NG.words(&[6, 0, 0])].concat(), "too short")]
#[case::ends_differ([NG.header(), NG.words(&[7, 12, 16])].concat(), "two ends")]
#[case::frame_past_block(
    [NG.header(), NG.block(6, NG.words(&[0, 0, 0, 99, 99]))].concat(), "length of 99 bytes"
)]
fn damage_is_named(#[case] file: Vec<u8>, #[case] phrase: &str) {
    assert_refused(&Desk::with(&file).answer(""), 1, &[phrase]);
}

#[test]
fn the_files_written_are_these_bytes() {
    let big_endian = cfg!(target_endian = "big");
    let (request, reply) = (echo_request(9), echo_reply(9));
    let pcap = Format {
        nanoseconds: true,
        big_endian,
        ..Format::PCAP
    };
    let desk = Desk::with(&pcap.save(std::slice::from_ref(&request), GAP));
    desk.answer("--pcap-out out --capture both.pcapng")
        .success();
    let file = |name| std::fs::read(desk.path(name)).unwrap();
    assert_eq!(file("out"), pcap.save(std::slice::from_ref(&reply), GAP));

    let (ng, time) = (ng(big_endian), 1_700_000_000_000_000_000_u64);
    let packet = |frame: &[u8], direction| {
        let len = frame.len() as u32;
        let fields = ng.words(&[0, (time >> 32) as u32, time as u32, len, len]);
        let options = [ng.option(2, &ng.words(&[direction])), ng.option(0, &[])];
        ng.block(6, [&fields, frame, &[0], &options.concat()].concat())
    };
    let options = [ng.option(2, b"in"), ng.option(9, &[9]), ng.option(0, &[])];
    let head = [ng.section(&[]), ng.interface(&options.concat())];
    let frames = [packet(&request, 1), packet(&reply, 2)];
    assert_eq!(file("both.pcapng"), [head, frames].concat().concat());
}
