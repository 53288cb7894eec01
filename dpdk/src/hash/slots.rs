//! Finds a flow's position by its hash: open addressing with linear probing, at most half full.
//!
//! `rte_hash` does not serve here, since it bounds no step. Anyone can choose keys whose CRCs
//! collide, and so make one chain of any length. This hash has a secret seed.

use std::hash::{BuildHasher, RandomState};
use std::{ptr, slice};

use super::key::KeyBytes;
use crate::memory::DpdkSlice;
use crate::{Eal, Result, SocketId, cache};

#[derive(Clone, Copy, Default)]
struct Slot {
    /// From [`Slots::hash`], or 0 if the slot is empty.
    hash: u32,
    position: u32,
}

pub(super) struct Slots {
    /// A power of two of them, up to 2^31.
    slots: DpdkSlice<Slot>,
    seeds: [u64; 3],
}

impl Slots {
    pub(super) fn new(eal: &Eal, socket: Option<SocketId>, capacity: usize) -> Result<Self> {
        let len = (2 * capacity).next_power_of_two();
        Ok(Self {
            slots: DpdkSlice::from_fn(eal, socket, len, |_| Slot::default())?,
            seeds: [(); 3].map(|()| RandomState::new().hash_one(0)),
        })
    }

    /// Never 0.
    #[inline(always)]
    pub(super) fn hash<B: KeyBytes>(&self, key: &B) -> u32 {
        let fold = |one: u64, other: u64| {
            let product = u128::from(one) * u128::from(other);
            product as u64 ^ (product >> 64) as u64
        };
        let mut state = self.seeds[0];
        for chunk in bytes_of(key).chunks(16) {
            let mut padded = [0; 16];
            padded[..chunk.len()].copy_from_slice(chunk);
            let words = u128::from_le_bytes(padded);
            state = fold(words as u64 ^ state, (words >> 64) as u64 ^ self.seeds[1]);
        }
        // One multiplication spreads keys that count upwards badly, under some seeds.
        fold(state ^ self.seeds[2], 0x9e37_79b9_7f4a_7c15) as u32 | 1 << 31
    }

    #[inline(always)]
    fn wrap(&self, index: usize) -> usize {
        index & (self.slots.len() - 1)
    }

    #[inline(always)]
    fn slot(&self, index: usize) -> Slot {
        // SAFETY: the length is a power of two, so a wrapped index is below it.
        unsafe { *self.slots.get_unchecked(self.wrap(index)) }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, hash: u32) {
        cache::prefetch(self.slots.as_ptr().wrapping_add(self.wrap(hash as usize)));
    }

    /// The first position that has this hash and that `is_wanted` accepts.
    #[inline(always)]
    pub(super) fn find(&self, hash: u32, mut is_wanted: impl FnMut(u32) -> bool) -> Option<u32> {
        let mut index = hash as usize;
        loop {
            let slot = self.slot(index);
            if slot.hash == hash && is_wanted(slot.position) {
                return Some(slot.position);
            }
            if slot.hash == 0 {
                return None;
            }
            index += 1;
        }
    }

    /// The caller adds no more than the capacity.
    pub(super) fn add(&mut self, hash: u32, position: u32) {
        let mut index = hash as usize;
        while self.slot(index).hash != 0 {
            index += 1;
        }
        self.set(index, Slot { hash, position });
    }

    /// The position must have been added with this hash.
    pub(super) fn remove(&mut self, hash: u32, position: u32) {
        let mut gap = hash as usize;
        while self.slot(gap).hash != hash || self.slot(gap).position != position {
            gap += 1;
        }
        // Later slots move up if they may, so that a search never has to pass an empty one.
        for index in gap + 1.. {
            let slot = self.slot(index);
            if slot.hash == 0 {
                break;
            }
            if self.wrap(index.wrapping_sub(slot.hash as usize)) >= index - gap {
                self.set(gap, slot);
                gap = index;
            }
        }
        self.set(gap, Slot::default());
    }

    fn set(&mut self, index: usize, slot: Slot) {
        let index = self.wrap(index);
        self.slots[index] = slot;
    }
}

#[inline(always)]
pub(super) fn bytes_of<B: KeyBytes>(key: &B) -> &[u8] {
    // SAFETY: a `KeyBytes` type is nothing but initialised bytes.
    unsafe { slice::from_raw_parts(ptr::from_ref(key).cast(), size_of::<B>()) }
}
