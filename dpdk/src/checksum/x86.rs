//! The sum with x86-64's vector instructions.
//!
//! Each 64-bit lane is added to two totals: whole, wrapping, and its upper half alone. The lower
//! halves' total is their difference, which saves an instruction for every vector.

use std::arch::x86_64::*;

use super::{Sum, portable};

/// Under 2³² vectors, so that no total of halves wraps, and far under, so that neither does the
/// total across lanes.
const LONGEST_RUN: usize = 1 << 30;

pub(super) fn has_avx512() -> bool {
    is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512f")
}

pub(super) fn has_avx2() -> bool {
    is_x86_feature_detected!("avx2")
}

#[inline(never)]
pub(super) fn sum(bytes: &[u8]) -> Sum {
    if bytes.len() > LONGEST_RUN {
        return bytes.chunks(LONGEST_RUN).map(sum).sum();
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
    let (vectors, rest) = bytes.as_chunks::<32>();
    let (mut whole, mut upper) = (_mm256_setzero_si256(), _mm256_setzero_si256());
    for vector in vectors {
        // SAFETY: it has 32 bytes.
        let vector = unsafe { _mm256_loadu_si256(vector.as_ptr().cast()) };
        whole = _mm256_add_epi64(whole, vector);
        upper = _mm256_add_epi64(upper, _mm256_srli_epi64::<32>(vector));
    }
    let lower = _mm256_sub_epi64(whole, _mm256_slli_epi64::<32>(upper));
    let four = _mm256_add_epi64(lower, upper);
    let two = _mm_add_epi64(
        _mm256_castsi256_si128(four),
        _mm256_extracti128_si256::<1>(four),
    );
    let one = _mm_add_epi64(two, _mm_unpackhi_epi64(two, two));
    Sum(_mm_cvtsi128_si64(one).cast_unsigned()) + portable::sum(rest)
}
