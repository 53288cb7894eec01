//! The sum on any processor.

use super::Sum;

#[inline(always)]
pub(super) fn sum(bytes: &[u8]) -> Sum {
    let Some(last) = bytes.last_chunk::<8>() else {
        let mut padded = [0; 8];
        padded
            .iter_mut()
            .zip(bytes)
            .for_each(|(to, from)| *to = *from);
        return Sum(u64::from_ne_bytes(padded));
    };
    // The last one to eight bytes are the last word, less what earlier words cover: no branch.
    let covered = 8 * (bytes.len().wrapping_neg() % 8);
    let tail = (u64::from_le_bytes(*last) >> covered).to_le_bytes();
    let mut total = Sum(u64::from_ne_bytes(tail));
    let (mut words, _) = bytes[..bytes.len() - 1].as_chunks::<8>();
    while let Some((eight, rest)) = words.split_first_chunk::<8>() {
        (total, words) = (add(total, eight), rest);
    }
    if let Some((four, rest)) = words.split_first_chunk::<4>() {
        (total, words) = (add(total, four), rest);
    }
    if let Some((two, rest)) = words.split_first_chunk::<2>() {
        (total, words) = (add(total, two), rest);
    }
    words
        .first_chunk::<1>()
        .map_or(total, |one| add(total, one))
}

/// One unbroken run of add-with-carry instructions.
#[inline(always)]
fn add<const N: usize>(total: Sum, words: &[[u8; 8]; N]) -> Sum {
    let (mut sum, mut carry) = (total.0, false);
    for word in words {
        (sum, carry) = sum.carrying_add(u64::from_ne_bytes(*word), carry);
    }
    // A run that starts with no carry never ends with both one and all bits set.
    Sum(sum + u64::from(carry))
}
