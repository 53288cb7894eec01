//! What the two formats have in common.

use std::time::Duration;

use super::error::ReadError;
use super::link::LinkType;
use crate::capture::entry::Direction;

pub(super) enum Item<'a> {
    Record(Record<'a>),
    /// A part of the file that is no frame.
    Other,
    End,
}

/// A frame, as it was saved.
pub(super) struct Record<'a> {
    pub link: LinkType,
    /// Since 1970.
    pub time: Duration,
    pub bytes: &'a [u8],
    /// How many more bytes it had than a snap length kept.
    pub bytes_cut: usize,
    pub interface: u32,
    pub direction: Option<Direction>,
}

impl<'a> Record<'a> {
    pub(super) fn new(link: LinkType, time: Duration, bytes: &'a [u8], on_wire: u32) -> Self {
        Self {
            link,
            time,
            bytes,
            bytes_cut: (on_wire as usize).saturating_sub(bytes.len()),
            interface: 0,
            direction: None,
        }
    }
}

/// Refuses a length before anything is read, or waited for, on its word.
pub(super) fn plausible_length(what: &str, length: u32, most: u32) -> Result<usize, ReadError> {
    if length > most {
        let claim = format!("{what} claims a length of {length} bytes, and the limit is {most}");
        return Err(ReadError::Damaged(claim));
    }
    Ok(length as usize)
}

/// The order in which the machine that wrote a capture keeps the bytes of a number.
#[derive(Clone, Copy, Default)]
pub(super) enum ByteOrder {
    #[default]
    Little,
    Big,
}

impl ByteOrder {
    pub(super) const BOTH: [Self; 2] = [Self::Little, Self::Big];

    pub(super) fn u16(self, bytes: &[u8], at: usize) -> u16 {
        u16::from_le_bytes(self.lowest_first(bytes, at))
    }

    pub(super) fn u32(self, bytes: &[u8], at: usize) -> u32 {
        u32::from_le_bytes(self.lowest_first(bytes, at))
    }

    pub(super) fn i64(self, bytes: &[u8], at: usize) -> i64 {
        i64::from_le_bytes(self.lowest_first(bytes, at))
    }

    fn lowest_first<const N: usize>(self, bytes: &[u8], at: usize) -> [u8; N] {
        let mut number = [0; N];
        number.copy_from_slice(&bytes[at..at + N]);
        if let Self::Big = self {
            number.reverse();
        }
        number
    }
}
