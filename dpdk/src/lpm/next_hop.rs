//! Where a route leads.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use dpdk_sys::lpm::{FOUND, NEXT_HOP};

use crate::ParseError;

/// Where a route leads: a number of the user's choosing, such as an index into a list of gateways.
///
/// ```
/// use dpdk::lpm::NextHop;
///
/// let gateways = ["uplink", "office"];
/// assert_eq!(gateways[NextHop::from(1).index()], "office");
/// assert_eq!(NextHop::new(1 << 24), None);
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct NextHop(
    /// The number with DPDK's [`FOUND`] bit, so that an `Option` of it is a table entry's size.
    NonZeroU32,
);

impl NextHop {
    /// The largest: 24 bits.
    pub const MAX: Self = Self::new(NEXT_HOP).unwrap();
    /// The largest in an IPv6 [`Lpm`](super::Lpm): 21 bits.
    pub const MAX_IPV6: Self = Self::new((1 << 21) - 1).unwrap();

    /// The next hop with this number, if it is at most [`NextHop::MAX`].
    #[inline]
    pub const fn new(number: u32) -> Option<Self> {
        if number > NEXT_HOP {
            return None;
        }
        Some(Self::of_entry(number))
    }

    /// The number.
    #[inline]
    pub const fn get(self) -> u32 {
        self.0.get() & NEXT_HOP
    }

    /// The number, to index with.
    #[inline]
    pub const fn index(self) -> usize {
        self.get() as usize
    }

    /// The one in a table entry, whose low bits must be 0 unless it has the [`FOUND`] bit.
    #[cfg(feature = "rcu")]
    #[inline(always)]
    pub(super) fn if_found(entry: u32) -> Option<Self> {
        NonZeroU32::new(entry & (NEXT_HOP | FOUND)).map(Self)
    }

    /// The one in the low bits of a table entry.
    #[inline(always)]
    pub(super) const fn of_entry(entry: u32) -> Self {
        Self(NonZeroU32::new(entry & NEXT_HOP | FOUND).unwrap())
    }
}

impl From<u16> for NextHop {
    #[inline]
    fn from(number: u16) -> Self {
        Self::of_entry(number.into())
    }
}

impl fmt::Display for NextHop {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(out)
    }
}

impl fmt::Debug for NextHop {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("NextHop").field(&self.get()).finish()
    }
}

impl FromStr for NextHop {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let hop = text.parse().ok().and_then(Self::new);
        hop.ok_or_else(|| ParseError::new(text, "a next hop, 0 to 16777215"))
    }
}
