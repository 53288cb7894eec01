//! The two halves of a route.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use dpdk_sys::lpm::{FOUND, NEXT_HOP};

use super::Address;
use crate::ParseError;

/// A block of addresses, such as `192.0.2.0/24`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix<A> {
    network: A,
    depth: u8,
}

impl<A: Address> Prefix<A> {
    /// The addresses whose first `depth` bits are those of `address`, if it has that many.
    pub fn new(address: A, depth: u8) -> Option<Self> {
        let network = address.masked(depth)?;
        Some(Self { network, depth })
    }

    /// Its first address.
    pub fn network(self) -> A {
        self.network
    }

    /// Its length in bits. 0 is the default route's.
    pub fn depth(self) -> u8 {
        self.depth
    }

    /// Whether `address` is in it.
    pub fn contains(self, address: A) -> bool {
        address.masked(self.depth) == Some(self.network)
    }
}

impl<A: Address> fmt::Display for Prefix<A> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&format!("{}/{}", self.network, self.depth))
    }
}

impl<A: Address> fmt::Debug for Prefix<A> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl<A: Address> FromStr for Prefix<A> {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.split_once('/')
            .and_then(|(address, depth)| Self::new(address.parse().ok()?, depth.parse().ok()?))
            .ok_or_else(|| ParseError::new(text, A::PREFIX_EXAMPLE))
    }
}

/// Where a route leads: a number of the user's choosing, such as an index into a list of gateways.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct NextHop(
    /// The number with DPDK's [`FOUND`] bit, so that an `Option` of it is a table entry's size.
    NonZeroU32,
);

impl NextHop {
    /// The largest in an IPv4 table: 24 bits.
    pub const MAX: Self = Self::new(NEXT_HOP).unwrap();
    /// The largest in an IPv6 table: 21 bits.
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
