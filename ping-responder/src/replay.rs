//! `--pcap-in`: answers a capture. No port stands between, as one could lose or misread frames.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use ping_responder::protocol::{Reassembly, Responder, Verdict};

use crate::capture::{self, Direction, Frame, Reader, Writer};
use crate::cli::Options;
use crate::counters::Counters;
use crate::output::{Output, Summary};
use crate::stop;

struct Replay<'a> {
    options: &'a Options,
    output: &'a Output,
    responder: Responder,
    reassembly: Reassembly,
    replies: Option<Writer>,
    both_ways: Option<Writer>,
    counters: Counters,
    start: Instant,
}

pub fn run(input: &Path, options: &Options, output: &Output) -> Result<()> {
    if !options.eal.is_empty() {
        log::warn!("--pcap-in does not start DPDK, so the EAL arguments have no effect");
    }
    let mut reader = Reader::open(input)?;
    // Read before any output is created, so that an unusable input destroys nothing.
    let first = reader.next_frame()?;
    let (replies, both_ways) = create_outputs(input, options)?;
    let reassembly = Reassembly::new();
    let mut replay = Replay {
        options,
        output,
        responder: Responder::new(options.host_for_capture().build()?, reassembly.clone()),
        reassembly,
        replies,
        both_ways,
        counters: Counters::default(),
        start: Instant::now(),
    };
    let read = replay.answer_all(first, &mut reader);
    let writers = [&mut replay.replies, &mut replay.both_ways];
    let written = writers.into_iter().flatten().try_for_each(Writer::flush);
    let shown = output.summary(&replay.summary());
    written.and(read).and(shown)?;

    let cut = replay.counters.cut_by_snap_length;
    ensure!(
        cut == 0,
        "{cut} of the frames of {} are cut by a snap length, and were not answered: \
         capture with `tcpdump -s 0`",
        input.display(),
    );
    Ok(())
}

/// The files of `--pcap-out` and `--capture`.
fn create_outputs(input: &Path, options: &Options) -> Result<(Option<Writer>, Option<Writer>)> {
    let (replies, both_ways) = (options.pcap_out.as_deref(), options.capture.as_deref());
    for path in replies.into_iter().chain(both_ways) {
        capture::refuse_to_overwrite(path, input, "the input")?;
    }
    let create = |path| Writer::create(path, &[input.display().to_string()]);
    let replies = replies.map(create).transpose()?;
    if let (Some(path), Some(replies)) = (both_ways, &replies) {
        capture::refuse_to_overwrite(path, replies.path(), "the replies")?;
    }
    Ok((replies, both_ways.map(create).transpose()?))
}

impl Replay<'_> {
    fn answer_all(&mut self, mut next: Option<Frame>, reader: &mut Reader) -> Result<()> {
        let mut shown = Summary::default();
        while let Some(frame) = next {
            let elapsed = self.start.elapsed();
            if stop::is_requested() || self.options.duration.is_some_and(|end| elapsed >= end) {
                log::warn!("stopped before the end of the capture");
                break;
            }
            if (self.options.stats).is_some_and(|interval| elapsed - shown.elapsed >= interval) {
                let now = self.summary();
                self.output.rates(&shown, &now);
                shown = now;
            }
            self.answer(frame);
            next = reader.next_frame()?;
        }
        Ok(())
    }

    fn answer(&mut self, mut frame: Frame) {
        self.counters.rx += 1;
        if let Some(writer) = &mut self.both_ways {
            writer.write(frame.time, 0, Direction::Received, &frame.bytes);
        }
        if frame.bytes.len() < frame.length_on_wire {
            self.counters.cut_by_snap_length += 1;
            return;
        }
        let verdict = self.responder.answer(&mut frame.bytes, None, &frame.time);
        self.counters.count(verdict);
        let (kind, replies) = match verdict {
            Verdict::InPlace { kind, len } => (kind, vec![&frame.bytes[..len]]),
            Verdict::Frames { kind } => (kind, self.responder.frames().collect()),
            Verdict::Held | Verdict::Drop(_) => return,
        };
        if self.options.verbose {
            self.output.wait_for_room();
            self.output.reply(kind, replies[0]);
        }
        for reply in replies {
            self.counters.tx += 1;
            for writer in self.replies.iter_mut().chain(&mut self.both_ways) {
                writer.write(frame.time, 0, Direction::Sent, reply);
            }
        }
    }

    fn summary(&self) -> Summary {
        Summary {
            elapsed: self.start.elapsed(),
            frames: self.counters.clone(),
            rx_by_queue: vec![self.counters.rx],
            reassembly: vec![self.reassembly.stats()],
            ..Summary::default()
        }
    }
}
