//! The file, pipe or standard input that a capture comes from.

use std::fmt;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};

/// A capture's name on the command line, where `-` is standard input.
#[derive(Clone, Copy)]
pub struct InputName<'a>(pub &'a Path);

impl<'a> InputName<'a> {
    fn is_standard_input(self) -> bool {
        self.0.as_os_str() == "-"
    }

    /// A path to the same file.
    pub fn path(self) -> &'a Path {
        match self.is_standard_input() {
            true => Path::new("/dev/stdin"),
            false => self.0,
        }
    }
}

impl fmt::Display for InputName<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_standard_input() {
            true => out.write_str("standard input"),
            false => self.0.display().fmt(out),
        }
    }
}

/// Neither opening nor reading waits: a pipe with nothing in it gives `WouldBlock`.
#[derive(Clone)]
pub struct Input(Arc<File>);

impl Input {
    pub fn open(name: InputName<'_>) -> io::Result<Self> {
        let descriptor = match name.is_standard_input() {
            // Other processes may share it, so it is not made non-blocking.
            true => io::stdin().as_fd().try_clone_to_owned()?,
            false => {
                let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
                rustix::fs::open(name.0, flags, Mode::empty())?
            }
        };
        if name.is_standard_input() && descriptor.is_terminal() {
            return Err(io::Error::other(
                "it is a terminal: pipe a capture in, as from `tcpdump -U -w -`",
            ));
        }
        Ok(Self(Arc::new(descriptor.into())))
    }

    /// Whether bytes, or their end, come within `patience`. A named pipe that has yet to get a
    /// writer reads as ended, but does not count as that here.
    pub fn is_ready_within(&self, patience: Duration) -> io::Result<bool> {
        let patience = Timespec::try_from(patience).map_err(io::Error::other)?;
        match poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Some(&patience)) {
            Err(rustix::io::Errno::INTR) => Ok(false),
            ready => Ok(ready? > 0),
        }
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.is_ready_within(Duration::ZERO)? {
            return Err(ErrorKind::WouldBlock.into());
        }
        (&*self.0).read(buffer)
    }
}
