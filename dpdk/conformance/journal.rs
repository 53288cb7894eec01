//! The file in which a worker notes each call before it makes it, and so what outlives a crash.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::{fmt, ops};

use crate::fault::Fault;

/// What a run has got done, which shows that it tested something.
#[derive(Debug, Clone, Copy, Default)]
pub struct Tally {
    pub starts: u64,
    /// Frames that the port sent, and the far end found unaltered.
    pub frames_out: u64,
    /// Frames that the port received unaltered.
    pub frames_in: u64,
}

impl ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.starts += other.starts;
        self.frames_out += other.frames_out;
        self.frames_in += other.frames_in;
    }
}

pub struct Writer(File);

impl Writer {
    pub fn create(path: &Path) -> io::Result<Self> {
        File::create(path).map(Self)
    }

    fn line(&mut self, text: fmt::Arguments<'_>) -> io::Result<()> {
        self.0.write_all(format!("{text}\n").as_bytes())
    }

    pub fn call(&mut self, call: impl fmt::Display) -> io::Result<()> {
        self.line(format_args!("{call}"))
    }

    pub fn episode(&mut self, seed: u64) -> io::Result<()> {
        self.line(format_args!("#seed {seed}"))
    }

    pub fn driver(&mut self, name: &str) -> io::Result<()> {
        self.line(format_args!("#driver {name}"))
    }

    pub fn tally(&mut self, tally: Tally) -> io::Result<()> {
        let Tally {
            starts,
            frames_out,
            frames_in,
        } = tally;
        self.line(format_args!("#tally {starts} {frames_out} {frames_in}"))
    }

    pub fn fault(&mut self, fault: &Fault) -> io::Result<()> {
        self.line(format_args!(
            "#fault {}",
            fault.to_string().replace('\n', " ")
        ))
    }
}

#[derive(Default)]
pub struct Journal {
    pub calls: Vec<String>,
    /// The last episode's seed, and the place of its first call.
    pub episode: Option<(u64, usize)>,
    pub driver: Option<String>,
    pub tally: Tally,
    pub fault: Option<Fault>,
}

impl Journal {
    pub fn read(path: &Path) -> io::Result<Self> {
        Ok(Self::parse(&std::fs::read_to_string(path)?))
    }

    pub fn parse(text: &str) -> Self {
        let mut journal = Self::default();
        for line in text.lines().map(str::trim) {
            match line.strip_prefix('#') {
                Some(note) => journal.take_note(note).unwrap_or_default(),
                None if line.is_empty() => {}
                None => journal.calls.push(line.to_owned()),
            }
        }
        journal
    }

    /// Gives `None` for a comment.
    fn take_note(&mut self, note: &str) -> Option<()> {
        match note.split_once(' ')? {
            ("seed", seed) => self.episode = Some((seed.parse().ok()?, self.calls.len())),
            ("driver", name) => self.driver = Some(name.to_owned()),
            ("tally", counts) => {
                let mut counts = counts.split(' ').flat_map(str::parse);
                self.tally = Tally {
                    starts: counts.next()?,
                    frames_out: counts.next()?,
                    frames_in: counts.next()?,
                };
            }
            ("fault", fault) => {
                let (kind, detail) = fault.split_once(": ")?;
                self.fault = Some(Fault::new(kind, detail));
            }
            _ => return None,
        }
        Some(())
    }
}
