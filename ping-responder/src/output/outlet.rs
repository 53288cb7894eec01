//! An output stream written by a thread of its own, so that a slow reader delays nobody else.

use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{mem, thread};

use rustix::fs::{FileType, fstat};
use rustix::io::Errno;

use crate::stop;

/// Lines that may be dropped are, once this many bytes are waiting.
const BACKLOG_LIMIT: usize = 1 << 20;
/// How long a reader is waited for after a signal.
const PATIENCE: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Clone, Default)]
pub struct Outlet(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    backlog: Vec<u8>,
    writing: bool,
    lines_dropped: u64,
    failure: Option<io::Error>,
}

impl Outlet {
    pub fn new(stream: impl Write + AsFd + Send + 'static) -> io::Result<Self> {
        let outlet = Self::default();
        let writer = outlet.clone();
        let thread = thread::Builder::new().name("output".into());
        thread.spawn(move || writer.copy_to(stream))?;
        Ok(outlet)
    }

    /// Queues a line that must not be dropped.
    pub fn send(&self, line: &str) {
        self.queue(line, usize::MAX);
    }

    /// Queues a line, or counts it as dropped if the reader is too far behind.
    pub fn offer(&self, line: &str) {
        self.queue(line, BACKLOG_LIMIT);
    }

    fn queue(&self, line: &str, limit: usize) {
        let mut state = self.state();
        if state.failure.is_some() || state.backlog.len() >= limit {
            state.lines_dropped += 1;
            return;
        }
        if state.backlog.is_empty() {
            self.0.changed.notify_all();
        }
        state.backlog.extend(line.as_bytes());
        state.backlog.push(b'\n');
    }

    pub fn lines_dropped(&self) -> u64 {
        self.state().lines_dropped
    }

    /// Waits until the next line offered would be kept.
    pub fn wait_for_room(&self) {
        self.wait_until(|state| state.backlog.len() < BACKLOG_LIMIT);
    }

    /// Waits until all is written. A reader that has left is no error; one that is stuck when a
    /// signal comes gives `TimedOut`.
    pub fn flush(&self) -> io::Result<()> {
        if !self.wait_until(|state| state.backlog.is_empty() && !state.writing) {
            return Err(ErrorKind::TimedOut.into());
        }
        match &self.state().failure {
            Some(error) if error.kind() != ErrorKind::BrokenPipe => {
                Err(io::Error::new(error.kind(), error.to_string()))
            }
            _ => Ok(()),
        }
    }

    fn wait_until(&self, done: impl Fn(&State) -> bool) -> bool {
        let mut signalled = None;
        let mut state = self.state();
        while !done(&state) && state.failure.is_none() {
            if stop::was_signalled()
                && signalled.get_or_insert_with(Instant::now).elapsed() > PATIENCE
            {
                return false;
            }
            let woken = self.0.changed.wait_timeout(state, RETRY_INTERVAL);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
        true
    }

    fn copy_to(&self, mut stream: impl Write + AsFd) {
        let mut batch = Vec::new();
        let mut state = self.state();
        while state.failure.is_none() {
            let woken = (self.0.changed).wait_while(state, |state| state.backlog.is_empty());
            state = woken.unwrap_or_else(PoisonError::into_inner);
            batch.clear();
            mem::swap(&mut batch, &mut state.backlog);
            state.writing = true;
            drop(state);
            let written = match write_patiently(&mut stream, &batch) {
                Err(error) if is_closed_terminal(&stream, &error) => {
                    Err(ErrorKind::BrokenPipe.into())
                }
                written => written,
            };
            state = self.state();
            (state.writing, state.failure) = (false, written.err());
            self.0.changed.notify_all();
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Its reader has left, as a broken pipe's has. By then it no longer says that it is a terminal.
fn is_closed_terminal(stream: impl AsFd, error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::IO)
        && fstat(stream).is_ok_and(|it| FileType::from_raw_mode(it.st_mode).is_char_device())
}

/// `write_all`, for a stream that whoever shares it may have made non-blocking.
fn write_patiently(stream: &mut impl Write, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match stream.write(bytes) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(count) => bytes = &bytes[count..],
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => thread::sleep(RETRY_INTERVAL),
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::{BufRead, BufReader};

    #[test]
    fn a_stalled_reader_loses_only_offered_lines_and_each_is_counted() {
        let (reader, writer) = io::pipe().unwrap();
        let outlet = Outlet::new(writer).unwrap();
        let line = "x".repeat(999);
        for _ in 0..5000 {
            outlet.offer(&line);
        }
        outlet.send("last");
        let lines = BufReader::new(reader).lines().map(Result::unwrap);
        let kept = lines.take_while(|line| line != "last").count();
        assert!(outlet.lines_dropped() > 0);
        assert_eq!(kept as u64 + outlet.lines_dropped(), 5000);
    }
}
