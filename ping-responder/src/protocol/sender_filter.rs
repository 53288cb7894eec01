//! A Bloom filter of the addresses that no sender may have, keyed by three of their bytes.

/// It finds every address that was added, and about one in ten thousand others.
pub(super) struct SenderFilter {
    by_first_byte: [u8; 1 << 8],
    by_last_word: [u8; 1 << 16],
}

impl SenderFilter {
    /// The bit that every last word has.
    const ANY: u8 = 1;

    pub(super) fn new() -> Self {
        Self {
            by_first_byte: [0; _],
            by_last_word: [Self::ANY; _],
        }
    }

    pub(super) fn add(&mut self, address: &[u8]) {
        let (first, last) = places(address);
        let bit = 2 << (first % 7);
        self.by_first_byte[first] |= bit;
        self.by_last_word[last] |= bit;
    }

    pub(super) fn add_all_from(&mut self, first_byte: u8) {
        self.by_first_byte[usize::from(first_byte)] |= Self::ANY;
    }

    #[inline(always)]
    pub(super) fn surely_lacks(&self, address: &[u8]) -> bool {
        let (first, last) = places(address);
        self.by_first_byte[first] & self.by_last_word[last] == 0
    }
}

#[inline(always)]
fn places(address: &[u8]) -> (usize, usize) {
    let last = address.last_chunk().copied().unwrap_or_default();
    // In network order, so that the hosts of one subnet share cache lines.
    (address[0].into(), u16::from_be_bytes(last).into())
}
