//! What is recorded about a frame, beside its bytes.

use std::time::SystemTime;
use std::{fmt, io};

use crate::{Error, PortId};

/// The direction in which a frame crossed a port.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Direction {
    /// Wireshark shows this as "Inbound".
    Received = 1,
    /// Wireshark shows this as "Outbound".
    Sent = 2,
}

impl Direction {
    /// From the flags of a pcapng packet block.
    pub(super) fn from_flags(flags: u32) -> Option<Self> {
        [Self::Received, Self::Sent]
            .into_iter()
            .find(|&it| it as u32 == flags & 3)
    }
}

/// When and where a frame was seen.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// Since 1970, or [`Self::OUT_OF_RANGE`].
    pub(super) nanoseconds: u64,
    pub(super) port: PortId,
    pub(super) direction: Direction,
}

impl Entry {
    pub(super) const OUT_OF_RANGE: u64 = u64::MAX;

    #[inline]
    pub(super) fn new(time: SystemTime, port: PortId, direction: Direction) -> Self {
        let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).ok();
        let nanoseconds = since_1970.and_then(|it| it.as_nanos().try_into().ok());
        Self {
            nanoseconds: nanoseconds.unwrap_or(Self::OUT_OF_RANGE),
            port,
            direction,
        }
    }
}

pub(super) fn io_failure(operation: impl fmt::Display, error: &io::Error) -> Error {
    match error.raw_os_error() {
        Some(errno) => Error::call(operation, errno),
        None => Error::call(operation, 0).diagnosed(error),
    }
}
