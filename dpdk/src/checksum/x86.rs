//! The sum with x86-64's vector instructions.
//!
//! Each 64-bit lane is added to two totals: whole, wrapping, and its upper half alone. The lower
//! halves' total is their difference, which saves an instruction for every vector.

use std::arch::x86_64::*;

use super::{Sum, portable};

/// So short that no total of halves wraps, and that the estimate in [`sum_blocks`] is out by less
/// than 2³¹.
const LONGEST_RUN: usize = 1 << 18;

pub(super) fn has_avx512() -> bool {
    is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512f")
}

pub(super) fn has_avx2() -> bool {
    is_x86_feature_detected!("avx2")
}

#[inline(never)]
pub(super) fn sum(bytes: &[u8]) -> Sum {
    if bytes.len() > LONGEST_RUN {
        return sum_in_runs(bytes);
    }
    if has_avx512() {
        // SAFETY: the processor has these instructions.
        unsafe { sum_avx512(bytes) }
    } else if has_avx2() {
        // SAFETY: the processor has these instructions.
        unsafe { sum_avx2(bytes) }
    } else {
        portable::sum(bytes)
    }
}

#[cold]
#[inline(never)]
fn sum_in_runs(bytes: &[u8]) -> Sum {
    bytes.chunks(LONGEST_RUN).map(sum).sum()
}

#[target_feature(enable = "avx512f,avx512bw")]
pub(super) fn sum_avx512(bytes: &[u8]) -> Sum {
    let (vectors, rest) = bytes.as_chunks::<64>();
    // SAFETY: the mask lets only the bytes of `rest` be read.
    let last = unsafe { _mm512_maskz_loadu_epi8((1 << rest.len()) - 1, rest.as_ptr().cast()) };
    let (mut whole, mut upper) = (last, _mm512_srli_epi64::<32>(last));
    for vector in vectors {
        // SAFETY: it has 64 bytes.
        let vector = unsafe { _mm512_loadu_si512(vector.as_ptr().cast()) };
        whole = _mm512_add_epi64(whole, vector);
        upper = _mm512_add_epi64(upper, _mm512_srli_epi64::<32>(vector));
    }
    let lower = _mm512_sub_epi64(whole, _mm512_slli_epi64::<32>(upper));
    Sum(_mm512_reduce_add_epi64(_mm512_add_epi64(lower, upper)).cast_unsigned())
}

#[target_feature(enable = "avx2")]
pub(super) fn sum_avx2(bytes: &[u8]) -> Sum {
    /// The 32 bytes from place `n` on hide all of a vector but its last `n`.
    static MASKS: [[u8; 32]; 2] = [[0; 32], [0xff; 32]];

    let (even, odd) = bytes.split_at(bytes.len() & !1);
    let (Some(first), Some(last)) = (even.first_chunk(), even.last_chunk()) else {
        return portable::sum(bytes);
    };
    // SAFETY: it has 32 bytes.
    let load = |vector: &[u8; 32]| unsafe { _mm256_loadu_si256(vector.as_ptr().cast()) };
    let all_but_last = |count: usize| load(MASKS.as_flattened()[count..].first_chunk().unwrap());
    // A load that straddles cache lines costs two. Any even number of bytes may be summed apart.
    let head_len = even.as_ptr().addr().wrapping_neg() & 30;
    let (vectors, tail) = even[head_len..].as_chunks::<32>();
    let head = _mm256_andnot_si256(all_but_last(32 - head_len), load(first));
    let tail = _mm256_and_si256(all_but_last(tail.len()), load(last));

    let add = |(whole, upper), vector| {
        let halves = _mm256_srli_epi64::<32>(vector);
        (
            _mm256_add_epi64(whole, vector),
            _mm256_add_epi64(upper, halves),
        )
    };
    let (blocks, vectors) = vectors.as_chunks::<8>();
    let totals = add(add(sum_blocks(blocks), head), tail);
    let (whole, upper) = vectors.iter().map(load).fold(totals, add);
    let lower = _mm256_sub_epi64(whole, _mm256_slli_epi64::<32>(upper));
    let four = _mm256_add_epi64(lower, upper);
    let two = _mm_add_epi64(
        _mm256_castsi256_si128(four),
        _mm256_extracti128_si256::<1>(four),
    );
    let one = _mm_add_epi64(two, _mm_unpackhi_epi64(two, two));
    let odd = odd.first().map_or(0, |&byte| u64::from(byte));
    Sum(_mm_cvtsi128_si64(one).cast_unsigned() + odd)
}

/// The two totals of `blocks`, for about two instructions a vector.
///
/// Halves are added wrapping. What the wrapping lost is read from an estimate: the averages of
/// their upper 16 bits, each of which is out by less than 2. So the estimate is out by under 2²⁰ a block.
#[inline]
#[target_feature(enable = "avx2")]
fn sum_blocks(blocks: &[[[u8; 32]; 8]]) -> (__m256i, __m256i) {
    let zero = _mm256_setzero_si256();
    let (mut wrapped, mut estimate) = (zero, zero);
    for block in blocks {
        let pair = |at: usize| {
            // SAFETY: each has 32 bytes.
            let (a, b) = unsafe {
                let load = |at: usize| _mm256_loadu_si256(block[at].as_ptr().cast());
                (load(at), load(at + 1))
            };
            (_mm256_add_epi32(a, b), _mm256_avg_epu16(a, b))
        };
        let join = |a: (_, _), b: (_, _)| (_mm256_add_epi32(a.0, b.0), _mm256_avg_epu16(a.1, b.1));
        let (sum, average) = join(join(pair(0), pair(2)), join(pair(4), pair(6)));
        wrapped = _mm256_add_epi32(wrapped, sum);
        estimate = _mm256_add_epi32(estimate, _mm256_srli_epi32::<16>(average));
    }
    // Each true total is near `estimate << 19`, so this is how often it passed 2³².
    let rounded = _mm256_add_epi32(estimate, _mm256_set1_epi32(1 << 12));
    let wraps =
        _mm256_srli_epi32::<13>(_mm256_sub_epi32(rounded, _mm256_srli_epi32::<19>(wrapped)));
    // 2³² counts as 1 in a ones'-complement sum.
    let upper = _mm256_add_epi64(
        _mm256_srli_epi64::<32>(wrapped),
        _mm256_srli_epi64::<32>(wraps),
    );
    (_mm256_add_epi64(wrapped, wraps), upper)
}
