//! What can be wrong with a capture.

use std::io;

use crate::Error;
use crate::macros::debug_as_display;

/// The reason why a [`Reader`](crate::capture::Reader) cannot give the next frame.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// A non-blocking source has no more bytes yet. Nothing is lost, so you can call again.
    #[error("the rest has not come yet")]
    WouldBlock,
    /// The source has no bytes at all.
    #[error("it is empty")]
    Empty,
    /// The source is not a capture.
    #[error("it is neither pcap nor pcapng: save it with `tcpdump -w` or Wireshark")]
    UnknownFormat,
    /// The source is compressed in a way that the reader cannot unpack.
    #[error("it is compressed: unpack it with `{tool}`")]
    #[non_exhaustive]
    Compressed {
        /// The program that unpacks it.
        tool: &'static str,
    },
    /// No frame has a link type that can be read as Ethernet. The text names the types.
    #[error(
        "its link type is {0}, not Ethernet: capture on an Ethernet interface, or with \
         `tcpdump -i any`"
    )]
    LinkType(String),
    /// The source ends inside a header or a frame.
    #[error("the file is truncated")]
    Truncated,
    /// The source breaks the rules of its format. The text says how.
    #[error("the file is damaged: {0}")]
    Damaged(String),
    /// Reading from the source failed.
    #[error(transparent)]
    Io(io::Error),
}

debug_as_display!(ReadError);

impl ReadError {
    /// Whether reading again may succeed. See [`Error::is_transient`].
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::WouldBlock)
    }
}

impl From<ReadError> for Error {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Io(error) => crate::capture::entry::io_failure("read the capture", &error),
            ReadError::WouldBlock => Self::call("read the capture", libc::EAGAIN),
            _ => Self::call("read the capture", 0).diagnosed(error),
        }
    }
}
