//! Reads a capture without waiting, and names it in errors.

use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow};
use dpdk::MacAddr;
use dpdk::capture::{self, Frame, ReadError};

use super::input::{Input, InputName};

pub struct Reader<'a> {
    name: InputName<'a>,
    input: Input,
    pub frames: capture::Reader<'static>,
}

/// What one step of reading found.
pub enum Step<'a> {
    Frame(Frame<'a>),
    /// Something that needs no answer.
    Other,
    /// The writer of a pipe has sent no more yet.
    Idle,
    End,
}

impl<'a> Reader<'a> {
    /// `station` stands for the destination of frames that were saved without one.
    pub fn open(name: InputName<'a>, station: MacAddr) -> Result<Self> {
        let input = Input::open(name).with_context(|| format!("cannot read {name}"))?;
        let frames = capture::Reader::new(input.clone()).local_mac(station);
        Ok(Self {
            name,
            input,
            frames,
        })
    }

    pub fn step(&mut self) -> Result<Step<'_>> {
        let (name, number) = (self.name, self.frames.frames_read() + 1);
        let error = match self.frames.step() {
            Ok(capture::Step::Frame(frame)) => return Ok(Step::Frame(frame)),
            Ok(capture::Step::Other) => return Ok(Step::Other),
            Ok(capture::Step::End) => return Ok(Step::End),
            Err(ReadError::WouldBlock) => return Ok(Step::Idle),
            Err(error @ (ReadError::Truncated | ReadError::Damaged(_))) => {
                return Err(error).context(format!("cannot read frame {number} of {name}"));
            }
            Err(ReadError::Compressed { tool, .. }) => anyhow!(
                "it is compressed: unpack it, as in `{tool} FILE | ping-responder --pcap-in -`"
            ),
            Err(error) => Error::new(error),
        };
        Err(error.context(format!("cannot read {name}")))
    }

    /// Returns when there is more to read, or after `patience`.
    pub fn wait(&self, patience: Duration) -> Result<()> {
        let waited = self.input.is_ready_within(patience).map(drop);
        waited.with_context(|| format!("cannot wait for {}", self.name))
    }
}
