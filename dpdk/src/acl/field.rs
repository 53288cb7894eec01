//! Fields that the user lays out, and rules over them.

use std::fmt;
use std::marker::PhantomData;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::{Range, RangeInclusive};

use super::rule::Category;
use crate::MacAddr;
use crate::lpm::{Address, Prefix};
use crate::wire::Protocol;

/// What a [`Field`] can hold: an unsigned integer, an address or a [`Protocol`].
pub trait MatchValue: Copy + sealed::Sealed {}

/// A [`MatchValue`] of at most four bytes, which a rule can ask to be in a range.
pub trait RangeValue: MatchValue {}

mod sealed {
    pub trait Sealed {
        const LEN: usize;
        /// Its `LEN` bytes, as the low ones of a number.
        fn to_number(self) -> u128;
    }
}

macro_rules! field_values {
    ($($value:ty, $len:literal, $convert:expr;)*) => {$(
        impl MatchValue for $value {}
        impl sealed::Sealed for $value {
            const LEN: usize = $len;

            #[inline(always)]
            fn to_number(self) -> u128 {
                let convert: fn($value) -> u128 = $convert;
                convert(self)
            }
        }
    )*};
}

field_values! {
    u8, 1, u128::from;
    u16, 2, u128::from;
    u32, 4, u128::from;
    u64, 8, u128::from;
    u128, 16, |it| it;
    Protocol, 1, |it| it.get().into();
    Ipv4Addr, 4, |it| it.to_bits().into();
    Ipv6Addr, 16, Ipv6Addr::to_bits;
    MacAddr, 6, |it| it.octets().iter().fold(0, |all, &byte| all << 8 | u128::from(byte));
}

impl RangeValue for u8 {}
impl RangeValue for u16 {}
impl RangeValue for u32 {}
impl RangeValue for Ipv4Addr {}

/// The place of a value in a key, where it lies in network byte order. Fields may be at any offsets,
/// and may overlap. [`FieldAcl`](super::FieldAcl) has an example.
#[doc(alias = "rte_acl_field_def")]
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Field<V> {
    offset: u16,
    value: PhantomData<V>,
}

impl<V: MatchValue> Field<V> {
    /// The field that starts this many bytes into a key.
    pub const fn at(offset: u16) -> Self {
        Self {
            offset,
            value: PhantomData,
        }
    }

    /// Puts `value` in this field of `key`.
    ///
    /// # Panics
    /// If the key ends before the field does.
    #[inline(always)]
    pub fn write(self, key: &mut [u8], value: V) {
        key[self.bytes()].copy_from_slice(&value.to_number().to_be_bytes()[16 - V::LEN..]);
    }

    #[inline(always)]
    fn bytes(self) -> Range<usize> {
        self.offset.into()..usize::from(self.offset) + V::LEN
    }
}

impl<V: MatchValue> fmt::Debug for Field<V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Field").field(&self.bytes()).finish()
    }
}

/// A value of your own, for the keys that meet every term. [`FieldAcl`](super::FieldAcl) has an
/// example.
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct FieldRule<T> {
    pub(super) terms: Vec<Term>,
    /// A bit for each.
    pub(super) categories: u32,
    pub(super) priority: i32,
    pub(super) value: T,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Term {
    pub(super) bytes: Range<usize>,
    pub(super) test: Test,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Test {
    Masked { value: u128, mask: u128 },
    Within(RangeInclusive<u32>),
}

impl<T> FieldRule<T> {
    /// A rule that gives `value` for every key.
    pub fn new(value: T) -> Self {
        Self {
            terms: Vec::new(),
            categories: 1,
            priority: 0,
            value,
        }
    }

    /// Only keys that have `value` in this field.
    pub fn equals<V: MatchValue>(self, field: Field<V>, value: V) -> Self {
        let (value, mask) = (value.to_number(), u128::MAX);
        self.with(field, Test::Masked { value, mask })
    }

    /// Only keys whose field is like `value` in the bits that are set in `mask`.
    #[doc(alias = "RTE_ACL_FIELD_TYPE_BITMASK")]
    pub fn masked<V: MatchValue>(self, field: Field<V>, value: V, mask: V) -> Self {
        let (value, mask) = (value.to_number(), mask.to_number());
        self.with(field, Test::Masked { value, mask })
    }

    /// Only keys whose field has an address in `prefix`.
    #[doc(alias = "RTE_ACL_FIELD_TYPE_MASK")]
    pub fn prefix<A: MatchValue + Address>(self, field: Field<A>, prefix: Prefix<A>) -> Self {
        self.masked(field, prefix.network(), prefix.mask())
    }

    /// Only keys whose field is in this range.
    #[doc(alias = "RTE_ACL_FIELD_TYPE_RANGE")]
    pub fn within<V: RangeValue>(self, field: Field<V>, range: RangeInclusive<V>) -> Self {
        let [start, end] = [*range.start(), *range.end()].map(|it| it.to_number() as u32);
        self.with(field, Test::Within(start..=end))
    }

    /// As [`Rule::priority`](super::Rule::priority).
    pub fn priority(mut self, priority: i32) -> Self {
        self.priority = priority;
        self
    }

    /// Puts it in just these categories.
    pub fn categories(mut self, categories: impl IntoIterator<Item = Category>) -> Self {
        self.categories = (categories.into_iter()).fold(0, |all, it| all | 1 << it.index());
        self
    }

    fn with<V: MatchValue>(mut self, field: Field<V>, test: Test) -> Self {
        let bytes = field.bytes();
        self.terms.push(Term { bytes, test });
        self
    }
}
