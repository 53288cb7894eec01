//! The files of `--pcap-out` and `--capture`, beside `--pcap-in`.

use std::time::Duration;

use anyhow::Result;

use crate::capture::{self, Direction, Frame, InputName, Writer};
use crate::cli::Options;

pub struct Recordings {
    replies: Option<Writer>,
    both_ways: Option<Writer>,
}

impl Recordings {
    pub fn create(input: InputName<'_>, options: &Options) -> Result<Self> {
        let create = |path| Writer::create(path, &[input.to_string()]);
        let replies = options.pcap_out.as_deref().map(create).transpose()?;
        if let (Some(path), Some(replies)) = (&options.capture, &options.pcap_out) {
            capture::refuse_to_overwrite(path, replies, "the replies")?;
        }
        let both_ways = options.capture.as_deref().map(create).transpose()?;
        Ok(Self { replies, both_ways })
    }

    pub fn received(&mut self, time: Duration, frame: &Frame<'_>) {
        if let Some(writer) = &mut self.both_ways {
            writer.write_cut(time, 0, Direction::Received, frame.bytes, frame.bytes_cut);
        }
    }

    pub fn sent(&mut self, time: Duration, reply: &[u8]) {
        for writer in self.writers() {
            writer.write(time, 0, Direction::Sent, reply);
        }
    }

    /// Flushes each, even if the other fails.
    pub fn flush(&mut self) -> Result<()> {
        self.writers().map(Writer::flush).fold(Ok(()), Result::and)
    }

    fn writers(&mut self) -> impl Iterator<Item = &mut Writer> {
        self.replies.iter_mut().chain(&mut self.both_ways)
    }
}
