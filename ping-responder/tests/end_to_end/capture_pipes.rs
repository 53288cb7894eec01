//! `--pcap-in` on a capture that is still being made.

use std::fs::{self, File};
use std::io::{self, PipeWriter, Write};
use std::process::Command;

use flate2::Compression;
use flate2::write::GzEncoder;
use rstest::rstest;

use crate::capture_file::{Format, GAP, gzip, load};
use crate::desk::Desk;
use crate::frames::{echo_reply, echo_request};
use crate::netns::{Process, wait_until};
use crate::rig::{assert_refused, summary};

/// A responder that reads its standard input, and the other end of that.
fn piped(desk: &Desk, flags: &str) -> (Process, PipeWriter) {
    let (reader, writer) = io::pipe().unwrap();
    let mut command = desk.command(&format!("--pcap-in - {flags}"));
    (Process::spawn_reading(&mut command, reader), writer)
}

#[rstest]
fn each_frame_is_answered_as_it_comes(
    #[values(Format::PCAP, Format::PCAPNG)] format: Format,
    #[values(false, true)] is_packed: bool,
) {
    let desk = Desk::empty();
    let (responder, pipe) = piped(&desk, "-v --pcap-out out");
    let mut pipe: Box<dyn Write> = match is_packed {
        true => Box::new(GzEncoder::new(pipe, Compression::default())),
        false => Box::new(pipe),
    };
    let file = format.save(&[echo_request(8), echo_request(99)], GAP);
    let (first, second) = file.split_at(file.len() - 50);
    pipe.write_all(first).and_then(|()| pipe.flush()).unwrap();
    responder.wait_for("echo_v4");
    wait_until("the reply is on disk", || {
        fs::read(desk.path("out")).is_ok_and(|out| out.ends_with(&echo_reply(8)))
    });
    pipe.write_all(second).unwrap();
    drop(pipe);
    assert_eq!(summary(&responder.wait().success())["tx"], 2);
    assert_eq!(load(&desk.path("out")), [echo_reply(8), echo_reply(99)]);
}

#[rstest]
#[case::nothing(Vec::new())]
#[case::half_a_magic_number(vec![0xd4, 0xc3])]
#[case::a_header(Format::PCAPNG.header())]
#[case::half_a_frame(Format::PCAP.save(&[echo_request(99)], GAP)[..80].to_vec())]
#[case::half_of_gzip(gzip(&Format::PCAP.header())[..14].to_vec())]
fn an_idle_pipe_holds_up_neither_the_duration_nor_a_signal(
    #[case] sent: Vec<u8>,
    #[values(None, Some(libc::SIGTERM))] signal: Option<i32>,
) {
    let desk = Desk::empty();
    let (reader, mut pipe) = io::pipe().unwrap();
    pipe.write_all(&sent).unwrap();
    let ending = signal.map_or("--duration 0.05", |_| "--stats 0.01");
    let mut command = desk.command(&format!("--pcap-in - --pcap-out out {ending}"));
    let responder = Process::spawn_reading(&mut command, reader);
    if let Some(signal) = signal {
        responder.wait_for("per_second");
        responder.signal(signal);
    }
    assert_eq!(summary(&responder.wait().success())["rx"], 0);
    assert!(load(&desk.path("out")).is_empty());
}

#[test]
fn a_named_pipe_is_waited_for_until_it_has_a_writer_or_the_time_is_up() {
    let desk = Desk::empty();
    let mut mkfifo = Command::new("mkfifo");
    Process::spawn(mkfifo.arg(desk.path("in"))).wait().success();
    assert_eq!(summary(&desk.answer("--duration 0.05").success())["rx"], 0);

    let responder = Process::spawn(&mut desk.command("--pcap-in in --stats 0.01"));
    responder.wait_for("per_second");
    fs::write(desk.path("in"), Format::PCAP.save(&[echo_request(8)], GAP)).unwrap();
    assert_eq!(summary(&responder.wait().success())["tx"], 1);
}

#[rstest]
#[case(Format::PCAP, &[0, 0, 0x7fff_0000, 0x7fff_0000])]
#[case(Format::PCAPNG, &[6, 0x7fff_0000])]
fn an_absurd_length_is_refused_without_waiting_for_its_bytes(
    #[case] format: Format,
    #[case] record: &[u32],
) {
    let desk = Desk::empty();
    let (responder, mut pipe) = piped(&desk, "");
    let start = [format.header(), format.words(record)].concat();
    pipe.write_all(&start).unwrap();
    assert_refused(
        &responder.wait(),
        1,
        &["frame 1 of standard input", "2147418112 bytes"],
    );
}

#[rstest]
fn memory_does_not_grow_with_the_capture(#[values(Format::PCAP, Format::PCAPNG)] format: Format) {
    let desk = Desk::empty();
    let (responder, mut pipe) = piped(&desk, "");
    let file = format.save(&vec![vec![0; 1 << 16]; 16], GAP);
    let (header, mebibyte) = file.split_at(format.header().len());
    pipe.write_all(header).unwrap();
    let mut peak_kib_after = |mebibytes| -> u64 {
        (0..mebibytes).for_each(|_| pipe.write_all(mebibyte).unwrap());
        let status = fs::read_to_string(format!("/proc/{}/status", responder.id())).unwrap();
        let (_, rest) = status.split_once("VmHWM:").unwrap();
        rest.split_whitespace().next().unwrap().parse().unwrap()
    };
    let (early, late) = (peak_kib_after(1), peak_kib_after(64));
    assert!(late < early + 1024, "from {early} KiB to {late} KiB");
    drop(pipe);
    assert_eq!(summary(&responder.wait().success())["rx"], 65 * 16);
}

#[test]
fn a_file_on_standard_input_is_not_overwritten() {
    let input = Format::PCAP.save(&[echo_request(8)], GAP);
    let desk = Desk::with(&input);
    let mut command = desk.command("--pcap-in - --pcap-out in");
    let run = Process::spawn_reading(&mut command, File::open(desk.path("in")).unwrap()).wait();
    assert_refused(&run, 1, &["overwrite the input"]);
    assert_eq!(fs::read(desk.path("in")).unwrap(), input);
}
