//! What a capture holds, and what can be wrong with it.

use std::io;
use std::time::Duration;

use super::link::LinkType;

pub enum Item<'a> {
    Record(Record<'a>),
    /// A part of the file that is no frame.
    Other,
    End,
}

/// A frame, as it was saved.
pub struct Record<'a> {
    pub link: LinkType,
    /// Since 1970.
    pub time: Duration,
    pub bytes: &'a [u8],
    /// How many more bytes it had than a snap length kept.
    pub bytes_cut: usize,
}

impl<'a> Record<'a> {
    pub(super) fn new(link: LinkType, time: Duration, bytes: &'a [u8], on_wire: u32) -> Self {
        /// Pcap, in which replies may be written, has no later time.
        const LATEST: Duration = Duration::from_secs(u32::MAX as u64);
        Self {
            link,
            time: time.min(LATEST),
            bytes,
            bytes_cut: (on_wire as usize).saturating_sub(bytes.len()),
        }
    }
}

/// Why there is no next item.
#[derive(Debug, thiserror::Error)]
pub enum Flaw {
    /// The only one after which to ask again.
    #[error("the rest has not come yet")]
    NotYet,
    #[error("it is empty")]
    Empty,
    #[error("it is neither pcap nor pcapng: save it with `tcpdump -w` or Wireshark")]
    NoCapture,
    #[error("it is compressed: unpack it, as in `{tool} FILE | ping-responder --pcap-in -`")]
    Packed { tool: &'static str },
    #[error(
        "its link type is {0}, not Ethernet: capture on an Ethernet interface, or with \
         `tcpdump -i any`"
    )]
    OtherLink(String),
    #[error("the file is truncated")]
    Truncated,
    #[error("the file is damaged: {0}")]
    Damaged(String),
    #[error(transparent)]
    Io(io::Error),
}

/// Refuses a length before anything is read, or waited for, on its word.
pub(super) fn plausible_length(what: &str, length: u32, most: u32) -> Result<usize, Flaw> {
    if length > most {
        let claim = format!("{what} claims a length of {length} bytes, and the limit is {most}");
        return Err(Flaw::Damaged(claim));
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
