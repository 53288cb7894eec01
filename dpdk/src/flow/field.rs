//! What one field of a header must be.

use std::ops::RangeInclusive;

use crate::lpm::{Address, Prefix};

/// The values that a field may have. A value, an inclusive range or a [`Prefix`] converts to one.
///
/// ```
/// use dpdk::flow::{Match, item::Tcp};
///
/// let even_to_x11 = Tcp::new().source_port(Match::masked(0, 1)).destination_port(6000..=6063);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Match<T> {
    pub(super) first: T,
    pub(super) last: Option<T>,
    /// `None` for every bit.
    pub(super) mask: Option<T>,
}

impl<T> Match<T> {
    /// Those that equal `value` in the bits that `mask` has.
    pub fn masked(value: T, mask: T) -> Self {
        Self::from(value).with_mask(mask)
    }

    /// Compares only the bits that `mask` has.
    #[must_use]
    pub fn with_mask(mut self, mask: T) -> Self {
        self.mask = Some(mask);
        self
    }
}

impl<T> From<T> for Match<T> {
    fn from(first: T) -> Self {
        Self {
            first,
            last: None,
            mask: None,
        }
    }
}

impl<T> From<RangeInclusive<T>> for Match<T> {
    fn from(range: RangeInclusive<T>) -> Self {
        let (first, last) = range.into_inner();
        Self {
            first,
            last: Some(last),
            mask: None,
        }
    }
}

impl<A: Address> From<Prefix<A>> for Match<A> {
    fn from(prefix: Prefix<A>) -> Self {
        Self::masked(prefix.network(), prefix.mask())
    }
}
