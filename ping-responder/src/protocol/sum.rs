//! The checksums of a request that is turned around where it lies.

use dpdk::checksum::Sum;

/// Whether `bytes`, which include their checksum, add up with the further `word`.
#[inline(always)]
pub(super) fn is_intact(bytes: &[u8], word: u16) -> bool {
    // Most pings are short. One jump leads to a run of additions of just their length.
    macro_rules! by_length {
        ($($words:literal)*) => {
            match bytes.len().wrapping_sub(1) / 8 {
                $($words => whole_words::<{ 8 * $words }>(bytes) + last_word(bytes),)*
                _ => any_length(bytes),
            }
        };
    }
    let sum = by_length!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    (sum + Sum::of_word(word)).is_valid()
}

#[inline(always)]
fn whole_words<const LEN: usize>(bytes: &[u8]) -> Sum {
    Sum::of(&bytes[..LEN])
}

/// The last one to eight bytes: the last eight, less what whole words cover.
#[inline(always)]
fn last_word(bytes: &[u8]) -> Sum {
    let last = bytes.last_chunk().copied().unwrap_or_default();
    let covered = 8 * (bytes.len().wrapping_neg() % 8);
    Sum::of(&(u64::from_le_bytes(last) >> covered).to_le_bytes())
}

#[inline(never)]
fn any_length(bytes: &[u8]) -> Sum {
    Sum::of(bytes)
}

/// What `checksum` becomes when four of the bytes that it covers change from `old` to `new`, both
/// with their first byte lowest. Like any that is worked out afresh, it is never 0xffff.
#[inline(always)]
pub(super) fn updated(checksum: [u8; 2], old: u32, new: u32) -> [u8; 2] {
    // Times this, a small number has its remainder by 0xffff in the top 16 bits. The bias makes up
    // for the fraction that was cut off.
    const RECIPROCAL: u64 = u64::MAX / 0xffff;
    const BIAS: u64 = 1 << 24;
    let total = u64::from(u16::from_le_bytes(checksum)) + u64::from(old) + u64::from(!new);
    ((total.wrapping_mul(RECIPROCAL).wrapping_add(BIAS) >> 48) as u16).to_le_bytes()
}
