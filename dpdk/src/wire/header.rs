//! What all headers share: how bytes become one, and how its fields are read and written.

#![allow(
    clippy::missing_errors_doc,
    reason = "the functions are public only for the macro"
)]

use std::net::{Ipv4Addr, Ipv6Addr};
use std::{ptr, slice};

use super::error::{Layer, WireError, require};
use crate::checksum::Sum;
use crate::{MacAddr, VlanTag};

/// A header of this module or from [`header!`](macro@super::header), which
/// [`Mbuf::push_header`](crate::Mbuf::push_header) and [`Mbuf::pop_header`](crate::Mbuf::pop_header) take.
pub trait Header: Bytes + HeaderRules {}

/// A header that options can follow, for
/// [`Mbuf::push_header_with_options`](crate::Mbuf::push_header_with_options).
pub trait HeaderWithOptions: Header {
    /// The most bytes of options that it can describe. The default is IPv4's and TCP's limit.
    const MOST_OPTIONS: u16 = 40;
}

/// # Safety
/// The type has an alignment of 1 and no padding, and any bytes are a value of it.
pub unsafe trait Bytes: Copy {
    /// Its name in errors.
    const LAYER: Layer;

    /// Its bytes, without options.
    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        // SAFETY: there is no padding.
        unsafe { slice::from_raw_parts(ptr::from_ref(self).cast(), size_of::<Self>()) }
    }
}

/// What a header does beyond holding its fields. Each method has a default, which suits a header of
/// a fixed length with no length field and no checksum. See [`header!`](macro@super::header).
pub trait HeaderRules: Sized {
    /// Checks the header when it is read, and returns its length with options. `rest` is the bytes
    /// after its fixed part. A length below that of the fixed part counts as that length.
    ///
    /// # Errors
    /// If the header is malformed. The caller checks that the packet holds the returned length.
    #[inline(always)]
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        Ok(size_of::<Self>())
    }

    /// The length of the header, its options and its payload together, if the header states it.
    /// `payload` is the bytes after the options, in the first segment.
    /// [`Mbuf::pop_header`](crate::Mbuf::pop_header) removes any bytes beyond that length.
    #[inline(always)]
    fn stated_len(&self, _payload: &[u8]) -> Option<usize> {
        None
    }

    /// Sets the header's length fields when it is pushed in front of `options` and then `payload`
    /// bytes. The length of the options is a multiple of 4.
    ///
    /// # Errors
    /// The longest payload that the header can describe, if `payload` is longer.
    #[inline(always)]
    fn set_lengths(&mut self, _options: &[u8], _payload: usize) -> Result<(), usize> {
        Ok(())
    }

    /// Updates the header's checksum after the sum of what it covers has grown by `change`. Every
    /// setter calls this.
    #[inline(always)]
    fn adjust_checksum(&mut self, _change: Sum) {}
}

/// # Safety
/// `bytes` has a whole `H` at `offset`.
#[inline(always)]
pub(super) unsafe fn at<H: Bytes>(bytes: &[u8], offset: usize) -> &H {
    debug_assert!(offset + size_of::<H>() <= bytes.len());
    // SAFETY: the caller's promise, and that of `Bytes`.
    unsafe { &*bytes.as_ptr().add(offset).cast() }
}

/// # Safety
/// As [`at`].
#[inline(always)]
pub(super) unsafe fn at_mut<H: Bytes>(bytes: &mut [u8], offset: usize) -> &mut H {
    debug_assert!(offset + size_of::<H>() <= bytes.len());
    // SAFETY: the caller's promise, and that of `Bytes`.
    unsafe { &mut *bytes.as_mut_ptr().add(offset).cast() }
}

/// The header at `offset`, and the offset after its options, which lies in `bytes`.
#[inline(always)]
pub(super) fn read<H: Header>(bytes: &[u8], offset: usize) -> Result<(&H, usize), WireError> {
    let truncated = WireError::Truncated(H::LAYER);
    // Offsets come from a slice's length, so they are far from wrapping.
    require(offset + size_of::<H>() <= bytes.len(), truncated)?;
    // SAFETY: just checked.
    let header: &H = unsafe { at(bytes, offset) };
    // The answer may come from a user's code, so it is not trusted.
    let len = header
        .checked_len(&bytes[offset + size_of::<H>()..])?
        .max(size_of::<H>());
    let end = offset.saturating_add(len);
    require(end <= bytes.len(), truncated)?;
    Ok((header, end))
}

/// The header, its options, and what follows them.
#[inline(always)]
pub fn split_with_options<H: Header>(bytes: &[u8]) -> Result<(&H, &[u8], &[u8]), WireError> {
    let (header, end) = read(bytes, 0)?;
    Ok((header, &bytes[size_of::<H>()..end], &bytes[end..]))
}

/// The header, and what follows its options.
#[inline(always)]
pub fn split<H: Header>(bytes: &[u8]) -> Result<(&H, &[u8]), WireError> {
    let (header, end) = read(bytes, 0)?;
    Ok((header, &bytes[end..]))
}

/// Like [`split`], to change them.
#[inline(always)]
pub fn split_mut<H: Header>(bytes: &mut [u8]) -> Result<(&mut H, &mut [u8]), WireError> {
    let (_, end) = read::<H>(bytes, 0)?;
    let (header, rest) = bytes.split_at_mut(end);
    // SAFETY: a header's length is at least its size.
    Ok((unsafe { at_mut(header, 0) }, rest))
}

/// The header whose bytes are all zero.
pub fn zeroed<H: Bytes>() -> H {
    // SAFETY: any bytes are an `H`.
    unsafe { std::mem::zeroed() }
}

/// Writes a field, and gives how much its sum has grown.
#[inline(always)]
pub fn replace<const N: usize>(field: &mut [u8; N], new: [u8; N]) -> Sum {
    let change = Sum::of(&new) - Sum::of(field);
    *field = new;
    change
}

/// `checksum` once what it covers has grown by `change` (RFC 1624, equation 3).
#[inline(always)]
pub(super) fn adjusted(checksum: [u8; 2], change: Sum) -> [u8; 2] {
    let sum = Sum::of_word(!u16::from_be_bytes(checksum)) + change;
    sum.checksum().to_be_bytes()
}

/// The other way to write a checksum of zero, for where zero itself will not do.
#[inline(always)]
pub(super) fn never_zero(checksum: [u8; 2]) -> [u8; 2] {
    if checksum == [0; 2] {
        [0xff; 2]
    } else {
        checksum
    }
}

/// A value that takes `N` bytes on the wire, and so can be a field in
/// [`header!`](macro@super::header). You can implement it for types of your own.
pub trait Field<const N: usize> {
    /// The value that these bytes hold.
    fn from_wire(bytes: [u8; N]) -> Self;
    /// The bytes that hold this value.
    fn to_wire(self) -> [u8; N];
}

impl<const N: usize> Field<N> for [u8; N] {
    #[inline(always)]
    fn from_wire(bytes: [u8; N]) -> Self {
        bytes
    }

    #[inline(always)]
    fn to_wire(self) -> [u8; N] {
        self
    }
}

macro_rules! field {
    ($($name:ty, $len:literal: $from:expr, $to:expr;)*) => {$(
        impl $crate::wire::header::Field<$len> for $name {
            #[inline(always)]
            fn from_wire(bytes: [u8; $len]) -> Self {
                $from(bytes)
            }

            #[inline(always)]
            fn to_wire(self) -> [u8; $len] {
                $to(self)
            }
        }
    )*};
}
pub(super) use field;

field! {
    u8, 1: u8::from_be_bytes, u8::to_be_bytes;
    u16, 2: u16::from_be_bytes, u16::to_be_bytes;
    u32, 4: u32::from_be_bytes, u32::to_be_bytes;
    u64, 8: u64::from_be_bytes, u64::to_be_bytes;
    MacAddr, 6: MacAddr::new, MacAddr::octets;
    Ipv4Addr, 4: Ipv4Addr::from, |it: Ipv4Addr| it.octets();
    Ipv6Addr, 16: Ipv6Addr::from, |it: Ipv6Addr| it.octets();
    VlanTag, 2: |it| VlanTag::from_bits(u16::from_be_bytes(it)), |it: VlanTag| it.bits().to_be_bytes();
}

/// Declares one of our headers: `Name in Layer { fields }`.
macro_rules! header {
    ($(#[doc $($doc:tt)*])* $name:ident in $layer:ident $fields:tt) => {
        $crate::__wire_declare! { $(#[doc $($doc)*])* pub $name in $layer $fields }
    };
}
pub(super) use header;

/// Writes a field's bytes, and keeps its header's checksum right.
macro_rules! put {
    ($($assignment:tt)*) => { $crate::__wire_declare!(@put $($assignment)*) };
}
pub(super) use put;

/// Declares a number of which some values have names.
macro_rules! numbers {
    (
        $(#[$attribute:meta])*
        $name:ident($integer:ty, $len:literal) { $($(#[$doc:meta])* $known:ident = $value:literal,)* }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(transparent)]
        pub struct $name($integer);

        impl $name {
            $(
                #[doc = concat!("`", stringify!($value), "`.")]
                $(#[$doc])*
                pub const $known: Self = Self($value);
            )*

            /// The one with this number.
            #[inline(always)]
            pub const fn new(number: $integer) -> Self {
                Self(number)
            }

            /// The number.
            #[inline(always)]
            pub const fn get(self) -> $integer {
                self.0
            }
        }

        $crate::wire::header::field! {
            $name, $len: |it| $name(<$integer>::from_be_bytes(it)), |it: $name| it.0.to_be_bytes();
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match *self {
                    $(Self::$known => out.pad(stringify!($known)),)*
                    Self(other) => out.pad(&format!("{other:#x}")),
                }
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, out)
            }
        }
    };
}
pub(super) use numbers;

/// A length field that counts `own` bytes and then `payload`.
#[inline(always)]
pub(super) fn length_field(own: usize, payload: usize) -> Result<[u8; 2], usize> {
    match u16::try_from(own + payload) {
        Ok(len) => Ok(len.to_be_bytes()),
        Err(_) => Err(usize::from(u16::MAX) - own),
    }
}
