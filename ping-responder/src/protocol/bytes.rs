//! Reading and writing fields. Callers check lengths first.

use std::ops::{Deref, DerefMut};

/// The `N` bytes at `at`, as an address or an array.
#[inline(always)]
pub(super) fn field<const N: usize, T: From<[u8; N]>>(bytes: &[u8], at: usize) -> T {
    let mut field = [0; N];
    field.copy_from_slice(&bytes[at..at + N]);
    field.into()
}

#[inline(always)]
pub(super) fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes(field(bytes, at))
}

/// The four bytes at `at` as they lie in memory, the first lowest.
#[inline(always)]
pub(super) fn quad(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(field(bytes, at))
}

#[inline(always)]
pub(super) fn set_quad(bytes: &mut [u8], at: usize, quad: u32) {
    bytes[at..at + 4].copy_from_slice(&quad.to_le_bytes());
}

/// The longest is of IPv4 with two tags and all its options, at 82 bytes.
const HEAD_CAPACITY: usize = 96;

/// The headers of a reply, put together on the stack or in their place.
pub(super) struct HeaderWriter<B = [u8; HEAD_CAPACITY]> {
    bytes: B,
    len: usize,
}

impl HeaderWriter {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self::over([0; _])
    }
}

impl<B: AsMut<[u8]>> HeaderWriter<B> {
    #[inline(always)]
    pub(super) fn over(bytes: B) -> Self {
        Self { bytes, len: 0 }
    }

    #[inline(always)]
    pub(super) fn put(&mut self, bytes: &[u8]) -> &mut Self {
        self.bytes.as_mut()[self.len..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
        self
    }
}

impl Deref for HeaderWriter {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl DerefMut for HeaderWriter {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.len]
    }
}
