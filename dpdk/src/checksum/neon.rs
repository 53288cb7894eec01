//! The sum with NEON, which every aarch64 processor that runs Linux has.

use std::arch::aarch64::*;

use super::{Sum, portable};

/// Far under 2³² words, so that no total of them wraps 64 bits.
const LONGEST_RUN: usize = 1 << 30;

#[inline(never)]
pub(super) fn sum(bytes: &[u8]) -> Sum {
    if bytes.len() > LONGEST_RUN {
        return bytes.chunks(LONGEST_RUN).map(sum).sum();
    }
    let (blocks, rest) = bytes.as_chunks::<64>();
    // SAFETY: this module is built only for targets with NEON, and each load has its 16 bytes.
    let total = unsafe {
        // Four totals, since each addition must wait for the last to the same one.
        let mut totals = [vdupq_n_u64(0); 4];
        for block in blocks {
            for (total, vector) in totals.iter_mut().zip(block.as_chunks::<16>().0) {
                *total = vpadalq_u32(*total, vreinterpretq_u32_u8(vld1q_u8(vector.as_ptr())));
            }
        }
        let [a, b, c, d] = totals;
        vaddvq_u64(vaddq_u64(vaddq_u64(a, b), vaddq_u64(c, d)))
    };
    Sum(total) + portable::sum(rest)
}
