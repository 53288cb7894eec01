//! Why a packet cannot be made or changed.

use crate::macros::debug_as_display;

/// The pool had too few mbufs left.
#[derive(Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the pool has too few mbufs left: free some, or make a larger pool")]
#[non_exhaustive]
pub struct PoolEmpty;

debug_as_display!(PoolEmpty);

/// A change to a packet that needs more bytes than there are.
#[derive(Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{wanted} bytes were asked of an mbuf that has {available}")]
#[non_exhaustive]
pub struct NoRoom {
    /// The bytes asked for.
    pub wanted: usize,
    /// The most that would have worked.
    pub available: usize,
}

debug_as_display!(NoRoom);

impl NoRoom {
    /// `wanted` in the width of an mbuf's fields, if it is at most `available`.
    #[inline(always)]
    pub(crate) fn check(wanted: usize, available: u16) -> Result<u16, Self> {
        let available = usize::from(available);
        if wanted <= available {
            Ok(wanted as u16)
        } else {
            Err(Self { wanted, available })
        }
    }
}
