//! Sets of frames within a burst.

use std::mem;
use std::num::NonZero;

/// Some of the frames of a burst, by their places in it. It yields them from the first.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Places(u64);

/// One place, as its bit.
#[derive(Clone, Copy, Default)]
pub(super) struct PlaceBit(u64);

impl PlaceBit {
    /// That of the last of `len` frames.
    #[inline(always)]
    pub(super) fn last_of(len: usize) -> Self {
        Self(1 << len.saturating_sub(1))
    }

    /// Gives this place, and moves to the one before it.
    #[inline(always)]
    pub(super) fn step_back(&mut self) -> Self {
        mem::replace(self, Self(self.0 >> 1))
    }
}

impl Places {
    /// Every place is below this.
    pub const CAPACITY: usize = u64::BITS as usize;

    /// Adds a place.
    #[inline(always)]
    pub fn add(&mut self, place: usize) {
        self.0 |= 1 << place;
    }

    /// Whether there is none.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0 == 0
    }

    /// Whether the first frame of the burst is among them. The second then counts as the first.
    #[inline(always)]
    pub fn advance(&mut self) -> bool {
        let has_first = self.0 & 1 == 1;
        self.0 >>= 1;
        has_first
    }

    /// Leaves out all up to `place`. The frame after that one then counts as the first.
    #[inline(always)]
    pub fn advance_past(&mut self, place: usize) {
        self.0 = self.0 >> place >> 1;
    }

    #[inline(always)]
    pub(super) fn include(&mut self, place: PlaceBit) {
        self.0 |= place.0;
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, others: &Self) {
        self.0 &= !others.0;
    }

    #[inline(always)]
    pub(super) fn from_bits(bits: u64) -> Self {
        Self(bits)
    }
}

impl Iterator for Places {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let first = NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(first as usize)
    }

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.0.count_ones() as usize;
        (len, Some(len))
    }
}

impl ExactSizeIterator for Places {}
