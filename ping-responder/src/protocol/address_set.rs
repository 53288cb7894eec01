//! A fixed set of addresses, in which a look-up costs the same however many there are.

const SLOT_BITS: u32 = 11;
const SLOTS: usize = 1 << SLOT_BITS;
/// How many hash functions are tried, for one that gives each address a slot of its own.
const ATTEMPTS: u64 = 64;

/// An address, as a number in any one byte order.
pub(super) trait Key: Copy + Ord + From<u8> {
    fn folded(self) -> u64;
}

impl Key for u32 {
    #[inline(always)]
    fn folded(self) -> u64 {
        self.into()
    }
}

impl Key for u128 {
    #[inline(always)]
    fn folded(self) -> u64 {
        self as u64 ^ (self >> 64) as u64
    }
}

pub(super) struct AddressSet<K> {
    multiplier: u64,
    /// A key that belongs in each slot, or where none does, one that belongs elsewhere.
    slots: [K; SLOTS],
    /// How many keys belong in each slot.
    counts: [u8; SLOTS],
    sorted: Vec<K>,
}

impl<K: Key> AddressSet<K> {
    pub(super) fn new(keys: impl IntoIterator<Item = K>) -> Self {
        let mut sorted = Vec::from_iter(keys);
        sorted.sort_unstable();
        sorted.dedup();
        let multiplier = best_multiplier(&sorted);
        let (mut slots, mut counts) = ([K::from(0); SLOTS], [0_u8; SLOTS]);
        // 0 belongs in the first slot, and 1 does not, since a multiplier has its top bit set.
        slots[0] = K::from(1);
        for &key in &sorted {
            let slot = slot_of(key, multiplier);
            (slots[slot], counts[slot]) = (key, counts[slot].saturating_add(1));
        }
        Self {
            multiplier,
            slots,
            counts,
            sorted,
        }
    }

    #[inline(always)]
    pub(super) fn contains(&self, key: K) -> bool {
        let slot = slot_of(key, self.multiplier);
        self.slots[slot] == key || self.counts[slot] > 1 && self.search(key)
    }

    /// Like `contains`, but it misses some of the keys that share a slot.
    #[inline(always)]
    pub(super) fn has_in_its_slot(&self, key: K) -> bool {
        self.slots[slot_of(key, self.multiplier)] == key
    }

    #[cold]
    #[inline(never)]
    fn search(&self, key: K) -> bool {
        self.sorted.binary_search(&key).is_ok()
    }
}

#[inline(always)]
fn slot_of(key: impl Key, multiplier: u64) -> usize {
    (key.folded().wrapping_mul(multiplier) >> (u64::BITS - SLOT_BITS)) as usize
}

fn best_multiplier<K: Key>(keys: &[K]) -> u64 {
    let mut best = (0, 0);
    for attempt in 1..=ATTEMPTS {
        let multiplier = attempt.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1 << 63 | 1;
        let mut slots = Vec::from_iter(keys.iter().map(|&key| slot_of(key, multiplier)));
        slots.sort_unstable();
        slots.dedup();
        best = best.max((slots.len(), multiplier));
        if slots.len() == keys.len() {
            break;
        }
    }
    best.1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_its_keys_and_no_other_however_crowded() {
        for count in [0, 1, 100, 3 * SLOTS as u32] {
            let is_member = |key: u32| key % 3 == 2 && key / 3 < count;
            let members = || (0..3 * count).filter(|&key| is_member(key));
            // Both halves alike, so that all of these fold to one slot.
            let doubled = |key: u32| u128::from(key) << 64 | u128::from(key);
            let (narrow, wide) = (
                AddressSet::new(members()),
                AddressSet::new(members().map(doubled)),
            );
            for key in 0..3 * count + 5000 {
                let answers = [narrow.contains(key), wide.contains(doubled(key))];
                assert_eq!(answers, [is_member(key); 2], "{key} of {count}");
                if count <= 100 || !is_member(key) {
                    assert_eq!(narrow.has_in_its_slot(key), is_member(key));
                }
            }
        }
    }
}
