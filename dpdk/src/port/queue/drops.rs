//! Counts of the packets that were not sent.

use std::{fmt, mem};

use crate::error::SendError;

/// More than there are reasons, so that counting never allocates.
const RESERVED_REASONS: usize = 32;

/// Why packets were dropped instead of sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DropReason {
    /// The device did not take them, because its ring was full or its link was down.
    NotTaken,
    /// The queue can never send them. The numbers in the error are those of the latest packet.
    Refused(SendError),
    /// A callback of the queue panicked on them, after an earlier panic had held them back.
    CallbackPanicked,
}

impl DropReason {
    /// A short name in snake case, such as `not_taken` or `too_short`, for the label of a metric.
    ///
    /// All the reasons for [`SendError::Unsuitable`] have the same name.
    pub fn name(self) -> &'static str {
        let error = match self {
            Self::NotTaken => return "not_taken",
            Self::CallbackPanicked => return "callback_panicked",
            Self::Refused(error) => error,
        };
        match error {
            SendError::Chained => "chained",
            SendError::TooManySegments { .. } => "too_many_segments",
            SendError::EmptySegment => "empty_segment",
            SendError::ForeignPool => "foreign_pool",
            SendError::TooLong { .. } => "too_long",
            SendError::OffloadNotEnabled(_) => "offload_not_enabled",
            SendError::Unsuitable(_) => "unsuitable",
            SendError::TooShort { .. } => "too_short",
            SendError::SegmentTooLong { .. } => "segment_too_long",
            SendError::FrameTooLong { .. } => "frame_too_long",
            SendError::NoMbufForCopy => "no_mbuf_for_copy",
            SendError::HeadersCut { .. } => "headers_cut",
        }
    }

    fn is_like(self, other: Self) -> bool {
        match (self, other) {
            (
                Self::Refused(SendError::Unsuitable(one)),
                Self::Refused(SendError::Unsuitable(other)),
            ) => one == other,
            (Self::Refused(one), Self::Refused(other)) => {
                mem::discriminant(&one) == mem::discriminant(&other)
            }
            _ => self == other,
        }
    }
}

impl fmt::Display for DropReason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotTaken => out.write_str(
                "the device did not take the packet: its ring is full, or its link down",
            ),
            Self::Refused(error) => error.fmt(out),
            Self::CallbackPanicked => out.write_str("a callback panicked on the packet"),
        }
    }
}

/// How many packets were dropped, for each reason.
/// [`TxQueue::send_or_drop`](crate::TxQueue::send_or_drop) adds to it.
///
/// It allocates once, when it is made.
///
/// ```
/// use dpdk::port::{DropCounts, DropReason};
///
/// let mut drops = DropCounts::new();
/// drops.add(DropReason::NotTaken, 3);
/// assert_eq!(drops.total(), 3);
/// assert_eq!(drops.by_reason(), [(DropReason::NotTaken, 3)]);
/// assert_eq!(drops.to_string(), "3 dropped (not_taken: 3)");
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DropCounts(Vec<(DropReason, u64)>);

impl DropCounts {
    /// Counts that are all zero.
    pub fn new() -> Self {
        Self(Vec::with_capacity(RESERVED_REASONS))
    }

    /// Counts `packets` more for `reason`.
    pub fn add(&mut self, reason: DropReason, packets: u64) {
        match self.0.iter_mut().find(|(known, _)| known.is_like(reason)) {
            Some(entry) => *entry = (reason, entry.1 + packets),
            None if packets == 0 => {}
            None => self.0.push((reason, packets)),
        }
    }

    /// Adds all the counts of `other`, for example those of another lcore.
    pub fn merge(&mut self, other: &Self) {
        for &(reason, packets) in &other.0 {
            self.add(reason, packets);
        }
    }

    /// The count for each reason that has occurred, in the order in which they first occurred.
    #[inline]
    pub fn by_reason(&self) -> &[(DropReason, u64)] {
        &self.0
    }

    /// The sum of all the counts.
    pub fn total(&self) -> u64 {
        self.0.iter().map(|(_, packets)| packets).sum()
    }

    /// Whether no packet has been counted.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Sets all the counts to zero.
    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }
}

impl Default for DropCounts {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Display for DropCounts {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} dropped", self.total())?;
        for (index, (reason, packets)) in self.0.iter().enumerate() {
            let separator = if index == 0 { " (" } else { ", " };
            write!(out, "{separator}{}: {packets}", reason.name())?;
        }
        out.write_str(if self.is_empty() { "" } else { ")" })
    }
}
