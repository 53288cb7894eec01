//! The check on any input that the property test and the fuzzer share.

use std::io::{self, Cursor, ErrorKind, Read};
use std::time::SystemTime;

use dpdk::capture::{ReadError, Reader};

/// A pipe that gives a few bytes at a time, and is empty in between.
struct Trickle {
    bytes: Cursor<Vec<u8>>,
    is_empty: bool,
}

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.is_empty = !self.is_empty;
        if self.is_empty {
            return Err(ErrorKind::WouldBlock.into());
        }
        let most = self.bytes.position() % 7 + 1;
        (&mut self.bytes).take(most).read(buffer)
    }
}

/// The frames, and whether the capture ended properly.
fn read(mut reader: Reader<'_>) -> (Vec<(SystemTime, Vec<u8>, usize)>, bool) {
    let mut frames = Vec::new();
    loop {
        match reader.next_frame() {
            Ok(Some(frame)) => frames.push((frame.time, frame.bytes.to_vec(), frame.bytes_cut)),
            Ok(None) => return (frames, true),
            Err(ReadError::WouldBlock) => {}
            Err(_) => return (frames, false),
        }
    }
}

/// Panics unless `file` reads the same at once as in pieces. Gives the number of its frames.
pub fn exercise(file: &[u8]) -> usize {
    let bytes = Cursor::new(file.to_vec());
    let (at_once, is_sound) = read(Reader::new(bytes.clone()));
    let is_empty = false;
    let (in_pieces, is_sound_in_pieces) = read(Reader::new(Trickle { bytes, is_empty }));
    assert_eq!(is_sound, is_sound_in_pieces);
    // Damaged gzip loses what was unpacked in the same read.
    let is_packed = file.starts_with(&[0x1f, 0x8b]);
    assert!(at_once == in_pieces || is_packed && !is_sound);
    at_once.len()
}
