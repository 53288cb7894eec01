//! Requests replayed from memory by the pcap driver, which is the same load for any program.

use std::fs::File;
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use pcap_file::pcap::{PcapPacket, PcapWriter};
use serde_json::Value;

use crate::netns::{Netns, Process};
use crate::programs::{Cpus, ICMPECHO, PACKED_ICMPECHO, PACKED_IO, Program, responder};
use crate::row::{Row, Unit, alternate};
use crate::traffic::frames::{self, Edit, Frame, arp_request, ping, ping6, seal, solicit};

const FRAMES: usize = 256;
const HEADERS: usize = 42;
/// Each side reports its rate once a second. The first report takes in its start, and is skipped.
const WARM_UP: usize = 1;
const SECONDS: usize = 1;

pub fn measure(netns: &Netns, cpus: Cpus, rounds: usize) -> Result<Vec<Row>> {
    let folder = tempfile::tempdir()?;
    let capture = folder.path().join("load.pcap");
    let one_queue = format!("net_pcap0,rx_pcap={},infinite_rx=1", capture.display());
    let row = |work: &str, peer, goal, ours: &[f64], theirs| Row {
        work: format!("Responder, {work}"),
        peer,
        unit: Unit::MillionPackets,
        goal,
        ours: ours.to_vec(),
        theirs,
    };
    let mut rows = Vec::new();
    for (len, goal) in [(60, 1.0), (98, 1.0), (1514, 0.7)] {
        eprintln!("replaying {len}-byte requests");
        write(&capture, (0..FRAMES).map(|index| request(len, index)))?;
        let sides = [Program::Responder, ICMPECHO, PACKED_ICMPECHO, PACKED_IO];
        let run = |side: &Program| rate(*side, side.on(netns, cpus, &one_queue), Answers::All);
        let [ours, echo, packed, io] = alternate(rounds, sides, run)?;
        let work = format!("{len}-byte requests");
        rows.push(row(&work, "testpmd icmpecho", Some(goal), &ours, echo));
        rows.push(row(&work, "testpmd icmpecho, packed", None, &ours, packed));
        rows.push(row(
            &work,
            "testpmd io, packed (the limit)",
            None,
            &ours,
            io,
        ));
    }

    eprintln!("replaying a mixed load");
    write(&capture, (0..FRAMES).map(mixed))?;
    let run = |side: &Program| rate(*side, side.on(netns, cpus, &one_queue), Answers::Some);
    let [ours, echo] = alternate(rounds, [Program::Responder, ICMPECHO], run)?;
    rows.push(row("mixed load", "testpmd icmpecho", None, &ours, echo));

    eprintln!("replaying on two queues");
    write(&capture, (0..FRAMES).map(|index| request(98, index)))?;
    let two_queues = format!("{one_queue},rx_pcap={}", capture.display());
    let both = format!("0@{},1@{}", cpus.measured, cpus.other);
    let [two, one] = alternate(
        rounds,
        [(&two_queues, "2"), (&one_queue, "1")],
        |(vdev, count)| {
            let mut command = responder(netns, &both, vdev);
            command.args(["--queues", count]);
            rate(Program::Responder, command, Answers::All)
        },
    )?;
    rows.push(row(
        "98 bytes, two queues on two cores",
        "one queue",
        None,
        &two,
        one,
    ));
    Ok(rows)
}

/// An echo request of `len` bytes, from one of many senders.
fn request(len: usize, index: usize) -> Frame {
    let mut message = frames::echo_message(8, len - HEADERS);
    message[7] = index as u8;
    let mut frame = Frame::from(ping(0).id(index as u8).message(&message));
    frame[29] = 3 + (index % 97) as u8;
    seal(&mut frame[14..34], 10, &[]);
    frame
}

/// In every sixteen: eight IPv4 and three IPv6 requests of varied sizes, an ARP request, a
/// solicitation, and three frames that deserve no answer.
fn mixed(index: usize) -> Frame {
    let scrambled = (index * 167 + 13) % FRAMES;
    let len = [62, 74, 98, 98, 142, 590, 1514][scrambled % 7];
    match scrambled / 16 {
        0..8 => request(len, index),
        8..11 => ping6(len - 62).into(),
        11 => arp_request(frames::PEER, frames::OURS).resized(60),
        12 => solicit(frames::OURS_V6, &[]).into(),
        13 => request(len, index).patch(44, b"damaged"),
        14 => request(len, index).to_mac(frames::OTHER_MAC),
        _ => ping(len - HEADERS).protocol(17).into(),
    }
}

fn write(path: &Path, frames: impl Iterator<Item = Frame>) -> Result<()> {
    let mut writer = PcapWriter::new(File::create(path)?)?;
    for frame in frames {
        writer.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, frame)?)?;
    }
    Ok(())
}

#[derive(PartialEq)]
enum Answers {
    All,
    Some,
}

/// Millions of frames received a second, by the program's own reports.
fn rate(program: Program, mut command: Command, answers: Answers) -> Result<f64> {
    let process = Process::spawn(&mut command);
    let mut seconds = Vec::new();
    // Few looks, since each takes a core from a program that is using two.
    for _ in 0..100 {
        thread::sleep(Duration::from_millis(250));
        seconds = reports(program, &process.stdout());
        if seconds.len() >= WARM_UP + SECONDS {
            break;
        }
    }
    let measured = seconds.get(WARM_UP..WARM_UP + SECONDS);
    let measured = measured.with_context(|| format!("no rates from {process}"))?;
    let rx = measured.iter().map(|(rx, _)| rx).sum::<f64>();
    let tx = measured.iter().map(|(_, tx)| tx).sum::<f64>();
    ensure!(
        answers == Answers::Some || tx > rx * 0.999,
        "requests went unanswered: {process}"
    );
    Ok(rx / SECONDS as f64 / 1e6)
}

/// Frames received and sent in each second that had any.
fn reports(program: Program, output: &str) -> Vec<(f64, f64)> {
    let mut rates: Vec<_> = match program {
        Program::Responder => {
            let rates = |line| {
                let rates = serde_json::from_str::<Value>(line).ok()?["per_second"].take();
                rates["rx"].as_f64().zip(rates["tx"].as_f64())
            };
            output.lines().filter_map(rates).collect()
        }
        Program::Testpmd(_) => {
            let after = |label| {
                let number = |rest: &str| rest.split_whitespace().next()?.parse().ok();
                output.split(label).skip(1).filter_map(number)
            };
            after("Rx-pps:").zip(after("Tx-pps:")).collect()
        }
    };
    rates.retain(|&(rx, _)| rx > 0.0);
    rates
}
