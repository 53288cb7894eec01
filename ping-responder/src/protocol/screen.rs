//! A quick way to clear nearly every sender, from three bytes of its address.

/// Never clears an address that it was told of, and doubts about one in ten thousand others.
pub(super) struct Screen {
    by_first_byte: [u8; 1 << 8],
    by_last_word: [u8; 1 << 16],
}

impl Screen {
    /// The bit that every last word has.
    const ANY: u8 = 1;

    pub(super) fn new() -> Self {
        Self {
            by_first_byte: [0; _],
            by_last_word: [Self::ANY; _],
        }
    }

    pub(super) fn doubt(&mut self, address: &[u8]) {
        let (first, last) = places(address);
        let bit = 2 << (first % 7);
        self.by_first_byte[first] |= bit;
        self.by_last_word[last] |= bit;
    }

    pub(super) fn doubt_all_from(&mut self, first_byte: u8) {
        self.by_first_byte[usize::from(first_byte)] |= Self::ANY;
    }

    #[inline(always)]
    pub(super) fn clears(&self, address: &[u8]) -> bool {
        let (first, last) = places(address);
        self.by_first_byte[first] & self.by_last_word[last] == 0
    }
}

#[inline(always)]
fn places(address: &[u8]) -> (usize, usize) {
    let last = address.last_chunk().copied().unwrap_or_default();
    (address[0].into(), u16::from_ne_bytes(last).into())
}
