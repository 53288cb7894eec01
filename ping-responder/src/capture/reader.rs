//! Reads a capture as Ethernet frames.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, Result};
use dpdk::MacAddr;

use super::format::{Flaw, Item, LinkType, Parser};
use super::input::{Input, InputName};

pub struct Reader<'a> {
    name: InputName<'a>,
    input: Input,
    parser: Parser,
    station: MacAddr,
    frame: Vec<u8>,
    /// Of every link type.
    frames_read: u64,
    frames_skipped: u64,
    links_skipped: BTreeSet<LinkType>,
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

/// One frame of a capture.
pub struct Frame<'a> {
    /// Its place in the capture, from 1, as Wireshark shows it.
    pub number: u64,
    /// Since 1970.
    pub time: Duration,
    pub bytes: &'a mut [u8],
    /// How many more bytes it had than a snap length kept.
    pub bytes_cut: usize,
}

impl<'a> Reader<'a> {
    /// `station` stands for the destination of frames that were saved without one.
    pub fn open(name: InputName<'a>, station: MacAddr) -> Result<Self> {
        let input = Input::open(name).with_context(|| format!("cannot read {name}"))?;
        Ok(Self {
            name,
            parser: Parser::new(input.clone()),
            input,
            station,
            frame: Vec::new(),
            frames_read: 0,
            frames_skipped: 0,
            links_skipped: BTreeSet::new(),
        })
    }

    /// Reads on, and never waits.
    pub fn step(&mut self) -> Result<Step<'_>> {
        let record = match self.parser.next_item() {
            Ok(Item::Record(record)) => record,
            Ok(Item::Other) => return Ok(Step::Other),
            Ok(Item::End) => return self.end(),
            Err(Flaw::NotYet) => return Ok(Step::Idle),
            Err(flaw) => return Err(self.failure(flaw)),
        };
        self.frames_read += 1;
        if !record.link.is_usable() {
            self.frames_skipped += 1;
            self.links_skipped.insert(record.link);
            return Ok(Step::Other);
        }
        (record.link).to_ethernet(record.bytes, self.station.octets(), &mut self.frame);
        Ok(Step::Frame(Frame {
            number: self.frames_read,
            time: record.time,
            bytes: &mut self.frame,
            bytes_cut: record.bytes_cut,
        }))
    }

    /// Returns when there is more to read, or after `patience`.
    pub fn wait(&self, patience: Duration) -> Result<()> {
        let waited = self.input.is_ready_within(patience).map(drop);
        waited.with_context(|| format!("cannot wait for {}", self.name))
    }

    /// How many frames were of a link type that cannot be answered.
    pub fn frames_skipped(&self) -> u64 {
        self.frames_skipped
    }

    /// The link types of those frames.
    pub fn links_skipped(&self) -> String {
        Vec::from_iter(self.links_skipped.iter().map(LinkType::to_string)).join(" or ")
    }

    fn end(&self) -> Result<Step<'static>> {
        if self.frames_skipped > 0 && self.frames_skipped == self.frames_read {
            return Err(self.failure(Flaw::OtherLink(self.links_skipped())));
        }
        Ok(Step::End)
    }

    fn failure(&self, flaw: Flaw) -> anyhow::Error {
        let place = match flaw {
            Flaw::Truncated | Flaw::Damaged(_) => format!("frame {} of ", self.frames_read + 1),
            _ => String::new(),
        };
        anyhow::Error::new(flaw).context(format!("cannot read {place}{}", self.name))
    }
}
