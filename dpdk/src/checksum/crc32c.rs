//! CRC-32C.

/// With its bits reversed, as are all polynomials here: the top bit is x⁰.
const POLYNOMIAL: u32 = 0x82f6_3b78;
const X_TO_THE_8: u32 = 1 << 23;

/// The CRC-32C of some bytes, which is SCTP's checksum. It uses the processor's own instruction
/// where there is one.
///
/// ```
/// use dpdk::checksum::Crc32c;
///
/// assert_eq!(Crc32c::of(b"12345").and(b"6789").get(), 0xe306_9283);
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Crc32c(u32);

impl Crc32c {
    /// The CRC of `bytes`.
    #[inline]
    pub fn of(bytes: &[u8]) -> Self {
        Self::default().and(bytes)
    }

    /// The CRC of the bytes so far, followed by `bytes`.
    #[must_use]
    pub fn and(self, bytes: &[u8]) -> Self {
        #[cfg(target_arch = "x86_64")]
        let has_instruction = std::arch::is_x86_feature_detected!("sse4.2");
        #[cfg(target_arch = "aarch64")]
        let has_instruction = std::arch::is_aarch64_feature_detected!("crc");
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        if has_instruction {
            // SAFETY: the processor has the feature.
            return Self(!unsafe { by_words(!self.0, bytes) });
        }
        Self(!by_bytes(!self.0, bytes))
    }

    /// The value. SCTP writes it with `to_le_bytes`.
    #[inline]
    pub const fn get(self) -> u32 {
        self.0
    }

    /// The bits of a CRC that flip when four `old` bytes become `new`, with `following` after them.
    pub(crate) fn change(old: [u8; 4], new: [u8; 4], following: usize) -> u32 {
        let mut change = u32::from_le_bytes(old) ^ u32::from_le_bytes(new);
        let (mut power, mut bytes) = (X_TO_THE_8, following + old.len());
        while bytes != 0 {
            if bytes % 2 == 1 {
                change = multiply(change, power);
            }
            (power, bytes) = (multiply(power, power), bytes / 2);
        }
        change
    }
}

const fn multiply(mut a: u32, mut b: u32) -> u32 {
    let mut product = 0;
    while a != 0 {
        product ^= b * (a >> 31);
        (a, b) = (a << 1, (b >> 1) ^ (POLYNOMIAL * (b & 1)));
    }
    product
}

fn by_bytes(state: u32, bytes: &[u8]) -> u32 {
    static TABLE: [u32; 256] = {
        let (mut table, mut byte) = ([0; 256], 0);
        while byte < table.len() {
            table[byte] = multiply(X_TO_THE_8, byte as u32);
            byte += 1;
        }
        table
    };
    let step = |state: u32, byte: &u8| (state >> 8) ^ TABLE[usize::from(state as u8 ^ byte)];
    bytes.iter().fold(state, step)
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "sse4.2"))]
#[cfg_attr(target_arch = "aarch64", target_feature(enable = "crc"))]
fn by_words(mut state: u32, bytes: &[u8]) -> u32 {
    let (words, rest) = bytes.as_chunks();
    for word in words.iter().copied().map(u64::from_le_bytes) {
        #[cfg(target_arch = "x86_64")]
        let next = std::arch::x86_64::_mm_crc32_u64(state.into(), word) as u32;
        #[cfg(target_arch = "aarch64")]
        let next = std::arch::aarch64::__crc32cd(state, word);
        state = next;
    }
    by_bytes(state, rest)
}
