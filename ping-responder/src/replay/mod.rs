//! `--pcap-in`: answers a capture. No port stands between, as one could lose or misread frames.

mod partial_frame;
mod recordings;

use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::{Result, ensure};
use ping_responder::protocol::{DropReason, Reassembly, Responder, Verdict};

use crate::capture::{self, Frame, InputName, Reader, Step};
use crate::cli::Options;
use crate::counters::Counters;
use crate::output::{Output, Summary};
use crate::stop;
use recordings::Recordings;

/// How long an idle pipe is waited for, between looks at the clock and for a signal.
const LOOK_EVERY: Duration = Duration::from_millis(20);
/// Pcap, in which replies may be written, has no later time.
const LATEST: Duration = Duration::from_secs(u32::MAX as u64);

struct Replay<'a> {
    input: InputName<'a>,
    options: &'a Options,
    output: &'a Output,
    responder: Responder,
    reassembly: Reassembly,
    /// Made for the first frame, so that an unusable input destroys nothing.
    recordings: Option<Recordings>,
    counters: Counters,
    /// The frames cut by a snap length that might have been answered.
    requests_cut: u64,
    has_hinted_at_offload: bool,
    start: Instant,
}

pub fn run(input: InputName<'_>, options: &Options, output: &Output) -> Result<()> {
    if !options.eal.is_empty() {
        log::warn!("--pcap-in does not start DPDK, so the EAL arguments have no effect");
    }
    let host = options.host_for_capture().build()?;
    let mut reader = Reader::open(input, host.mac())?;
    for path in options.pcap_out.iter().chain(&options.capture) {
        capture::refuse_to_overwrite(path, input.path(), "the input")?;
    }
    let reassembly = Reassembly::new();
    let mut replay = Replay {
        input,
        options,
        output,
        responder: Responder::new(host, reassembly.clone()),
        reassembly,
        recordings: None,
        counters: Counters::default(),
        requests_cut: 0,
        has_hinted_at_offload: false,
        start: Instant::now(),
    };
    let read = replay.answer_all(&mut reader);
    if read.is_err() && replay.recordings.is_none() {
        return read;
    }
    let written = replay.recordings()?.flush();
    if let count @ 1.. = reader.frames.frames_skipped() {
        let links = reader.frames.link_types_skipped().join(" or ");
        log::info!("skipped {count} of the frames, whose link type is {links}, not Ethernet");
    }
    let shown = output.summary(&replay.summary(&reader));
    written.and(read).and(shown)?;

    let cut = replay.requests_cut;
    ensure!(
        cut == 0,
        "{cut} of the frames of {input} may be requests to us, but are cut by a snap length, and \
         were not answered: capture with `tcpdump -s 0`",
    );
    Ok(())
}

impl Replay<'_> {
    fn answer_all(&mut self, reader: &mut Reader<'_>) -> Result<()> {
        let Options {
            duration, stats, ..
        } = *self.options;
        let mut shown = Summary::default();
        while !stop::is_requested() && duration.is_none_or(|end| self.start.elapsed() < end) {
            if stats.is_some_and(|interval| self.start.elapsed() - shown.elapsed >= interval) {
                let now = self.summary(reader);
                self.output.rates(&shown, &now);
                shown = now;
            }
            match reader.step()? {
                Step::Frame(frame) => self.answer(frame)?,
                Step::Other => {}
                Step::Idle => {
                    self.recordings.iter_mut().try_for_each(Recordings::flush)?;
                    reader.wait(LOOK_EVERY)?;
                }
                Step::End => return Ok(()),
            }
        }
        log::warn!("stopped before the end of the capture");
        Ok(())
    }

    fn recordings(&mut self) -> Result<&mut Recordings> {
        Ok(match &mut self.recordings {
            Some(recordings) => recordings,
            none => none.insert(Recordings::create(self.input, self.options)?),
        })
    }

    fn answer(&mut self, frame: Frame<'_>) -> Result<()> {
        let time = frame.time.duration_since(UNIX_EPOCH)?.min(LATEST);
        self.recordings()?.received(time, &frame);
        // A frame that lost only its padding, or its check sequence, is answered all the same.
        let verdict = self.responder.answer(frame.bytes, None, &time);
        self.count(&frame, verdict);
        let (kind, replies) = match verdict {
            Verdict::InPlace { kind, len } => (kind, vec![&frame.bytes[..len]]),
            Verdict::Frames { kind } => (kind, self.responder.frames().collect()),
            Verdict::Held | Verdict::Drop(_) => return Ok(()),
        };
        if self.options.verbose {
            self.output.wait_for_room();
            self.output.reply(kind, replies[0]);
        }
        self.counters.tx += replies.len() as u64;
        if let Some(recordings) = &mut self.recordings {
            (replies.iter()).for_each(|reply| recordings.sent(time, reply));
        }
        Ok(())
    }

    fn count(&mut self, frame: &Frame<'_>, verdict: Verdict) {
        let host = self.responder.host();
        if verdict == Verdict::Drop(DropReason::BadChecksum)
            && !self.has_hinted_at_offload
            && partial_frame::awaits_checksum_offload(host, frame.bytes)
        {
            self.has_hinted_at_offload = true;
            log::warn!(
                "frame {} is for us, but its checksum is not filled in, as when a frame is \
                 captured on its sender before the NIC's checksum offload: capture on another \
                 machine, or after `ethtool -K INTERFACE tx off`",
                frame.number,
            );
        }
        self.counters.rx += 1;
        match verdict {
            Verdict::Drop(reason) if frame.bytes_cut > 0 => {
                self.counters.cut_by_snap_length += 1;
                // Any other reason was found in the bytes that were kept.
                if reason == DropReason::Truncated
                    && partial_frame::may_be_a_request(host, frame.bytes)
                {
                    self.requests_cut += 1;
                }
            }
            _ => self.counters.count(verdict),
        }
    }

    fn summary(&self, reader: &Reader<'_>) -> Summary {
        Summary {
            elapsed: self.start.elapsed(),
            frames: self.counters.clone(),
            rx_by_queue: vec![self.counters.rx],
            skipped: reader.frames.frames_skipped(),
            reassembly: vec![self.reassembly.stats()],
            ..Summary::default()
        }
    }
}
