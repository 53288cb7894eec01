//! The sum on any processor.

use super::Sum;

#[inline(always)]
pub(super) fn sum(bytes: &[u8]) -> Sum {
    let (words, mut rest) = bytes.as_chunks::<8>();
    let mut total = Sum::default();
    for word in words {
        total += Sum(u64::from_ne_bytes(*word));
    }
    let mut tail = 0;
    if let Some((word, after)) = rest.split_first_chunk() {
        tail += u64::from(u32::from_ne_bytes(*word));
        rest = after;
    }
    if let Some((word, after)) = rest.split_first_chunk() {
        tail += u64::from(u16::from_ne_bytes(*word));
        rest = after;
    }
    if let [last] = *rest {
        tail += u64::from(u16::from_ne_bytes([last, 0]));
    }
    total + Sum(tail)
}
