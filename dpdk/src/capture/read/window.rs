//! The bytes that have been read, and not yet parsed.

use std::io::{self, Cursor, ErrorKind, Read};
use std::mem;

use flate2::read::MultiGzDecoder;

use super::error::ReadError;

/// The least room that a read is given.
const CHUNK: usize = 1 << 16;

/// A call that fails uses up no byte, so it can be made again.
pub(super) struct Window<'a> {
    source: Box<dyn Read + Send + 'a>,
    is_unpacking: bool,
    /// A pipe that has ended may get another writer, and then block again.
    has_ended: bool,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
}

impl<'a> Window<'a> {
    pub(super) fn new(source: impl Read + Send + 'a) -> Self {
        Self {
            source: Box::new(source),
            is_unpacking: false,
            has_ended: false,
            buffer: Vec::new(),
            start: 0,
            end: 0,
        }
    }

    pub(super) fn is_unpacking(&self) -> bool {
        self.is_unpacking
    }

    /// Takes all that is not yet parsed to be gzip.
    pub(super) fn unpack_gzip(&mut self) {
        let seen = Cursor::new(self.buffer[self.start..self.end].to_vec());
        let rest = mem::replace(&mut self.source, Box::new(io::empty()));
        self.source = Box::new(MultiGzDecoder::new(seen.chain(rest)));
        (self.is_unpacking, self.start) = (true, self.end);
    }

    pub(super) fn is_at_end(&mut self) -> Result<bool, ReadError> {
        Ok(self.peek_up_to(1)?.is_empty())
    }

    /// The next `len` bytes, or all that there are before the end.
    pub(super) fn peek_up_to(&mut self, len: usize) -> Result<&[u8], ReadError> {
        while self.end - self.start < len && !self.has_ended {
            self.read_more(len)?;
        }
        Ok(&self.buffer[self.start..self.end.min(self.start + len)])
    }

    pub(super) fn peek(&mut self, len: usize) -> Result<&[u8], ReadError> {
        self.peek_up_to(len)?.get(..len).ok_or(ReadError::Truncated)
    }

    pub(super) fn take(&mut self, len: usize) -> Result<&[u8], ReadError> {
        self.peek(len)?;
        self.start += len;
        Ok(&self.buffer[self.start - len..self.start])
    }

    /// Reads once, toward holding `wanted` bytes.
    fn read_more(&mut self, wanted: usize) -> Result<(), ReadError> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        self.buffer.resize(self.buffer.len().max(wanted + CHUNK), 0);
        let count = match self.source.read(&mut self.buffer[self.end..]) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            read => read.map_err(|error| self.classify(error))?,
        };
        self.end += count;
        self.has_ended = count == 0;
        Ok(())
    }

    fn classify(&self, error: io::Error) -> ReadError {
        let may_be_from_gzip = self.is_unpacking && error.raw_os_error().is_none();
        match error.kind() {
            ErrorKind::WouldBlock => ReadError::WouldBlock,
            ErrorKind::UnexpectedEof => ReadError::Truncated,
            ErrorKind::InvalidInput | ErrorKind::InvalidData if may_be_from_gzip => {
                ReadError::Damaged(error.to_string())
            }
            _ => ReadError::Io(error),
        }
    }
}
