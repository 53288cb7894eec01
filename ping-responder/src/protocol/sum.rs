//! The checksums of a request that is turned around where it lies.

use dpdk::checksum::Sum;

/// The sum of `bytes` if they are 8 to 127, as those of most pings are. One jump leads to a run of
/// additions of just that length.
#[inline(always)]
pub(super) fn of_short(bytes: &[u8]) -> Option<Sum> {
    macro_rules! by_length {
        ($($words:literal)*) => { by_length!(@ $($words: 0 1 2 3 4 5 6 7;)*) };
        (@ $($words:literal: $($more:literal)*;)*) => {
            match bytes.len() {
                $($(len if len == 8 * $words + $more => of::<{ 8 * $words + $more }>(bytes),)*)*
                _ => None,
            }
        };
    }
    by_length!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
}

// Unoptimised, so many copies would only slow the build.
#[cfg_attr(not(debug_assertions), inline(always))]
fn of<const LEN: usize>(bytes: &[u8]) -> Option<Sum> {
    Some(Sum::of(bytes.first_chunk::<LEN>()?))
}

/// What `checksum` becomes when four of the bytes that it covers change from `old`, which is under
/// 2²⁵, to `new`. Both have their first byte lowest. Like any that is worked out afresh, the result
/// is never 0xffff.
#[inline(always)]
pub(super) fn updated(checksum: [u8; 2], old: u32, new: u32) -> [u8; 2] {
    // Times this, a number under 2³² has its remainder by 0xffff in the top 16 bits.
    const RECIPROCAL: u64 = u64::MAX / 0xffff + 1;
    const MULTIPLE: u32 = 0xffff << 10;
    let total = u32::from(u16::from_le_bytes(checksum)) + old + (MULTIPLE - new);
    ((u64::from(total).wrapping_mul(RECIPROCAL) >> 48) as u16).to_le_bytes()
}
