//! The Internet checksum (RFC 1071), with AVX-512, AVX2 or NEON where the processor has it.
//!
//! [`Crc32c`] is SCTP's checksum. Nothing here needs the EAL.
//!
//! ```
//! use dpdk::checksum::Sum;
//!
//! let mut icmp = [8, 0, 0, 0, 0x12, 0x34, 0, 1];
//! let checksum = Sum::of(&icmp).checksum();
//! icmp[2..4].copy_from_slice(&checksum.to_be_bytes());
//! assert!(Sum::of(&icmp).is_valid());
//! ```

mod crc32c;
#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
mod neon;
mod portable;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::ops::{Add, AddAssign, Sub};

pub use crc32c::Crc32c;

/// A ones'-complement sum of 16-bit words.
///
/// Sums add, so a pseudo-header and a payload can be summed apart. Each part must start at an even
/// offset of the whole; [`Sum::at_offset`] corrects one that does not.
#[doc(alias = "rte_raw_cksum")]
#[derive(Debug, Clone, Copy, Default)]
pub struct Sum(
    /// Unfolded and in the machine's byte order, so that adding is all the hot path does.
    u64,
);

impl Sum {
    /// Up to this many bytes are summed inline: a call and vectors would cost more than they save.
    #[allow(dead_code, reason = "not every processor has vectors")]
    const SHORT: usize = 128;

    /// Sums `bytes`, an odd last byte padded with zero.
    #[inline(always)]
    pub fn of(bytes: &[u8]) -> Self {
        #[cfg(target_arch = "x86_64")]
        if bytes.len() > Self::SHORT {
            return x86::sum(bytes);
        }
        #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
        if bytes.len() > Self::SHORT {
            return neon::sum(bytes);
        }
        portable::sum(bytes)
    }

    /// The sum of one word, given as the number that its two bytes spell in network order.
    #[inline]
    pub const fn of_word(word: u16) -> Self {
        Self(word.to_be() as u64)
    }

    /// What these bytes add to a whole in which they start at `offset`.
    #[inline]
    #[must_use]
    pub const fn at_offset(self, offset: usize) -> Self {
        Self(self.0.rotate_left(8 * (offset % 2) as u32))
    }

    /// The sum in 16 bits. It is 0 only if every byte was.
    #[inline]
    pub const fn fold(self) -> u16 {
        // Adding a value to its own rotation leaves the end-around sum in the upper half.
        let half = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        u16::from_be((half.wrapping_add(half.rotate_left(16)) >> 16) as u16)
    }

    /// The value for a checksum field that was summed as zero. Write it with `to_be_bytes`.
    #[inline]
    pub const fn checksum(self) -> u16 {
        !self.fold()
    }

    /// Whether bytes that were summed together with their checksum field are intact.
    #[inline]
    pub const fn is_valid(self) -> bool {
        // The same as folding to 0xffff, and it compiles to one multiplication.
        const INVERSE: u64 = 0xfffe_fffe_fffe_ffff;
        self.0.wrapping_mul(INVERSE).wrapping_sub(1) < u64::MAX / 0xffff
    }
}

impl Add for Sum {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        let (sum, carry) = self.0.overflowing_add(other.0);
        Self(sum + u64::from(carry))
    }
}

/// Takes a part out again, as an incremental update does (RFC 1624). A difference of nothing may
/// fold to `0xffff`, the other zero.
impl Sub for Sum {
    type Output = Self;

    #[inline]
    #[allow(
        clippy::suspicious_arithmetic_impl,
        reason = "the complement is the negative"
    )]
    fn sub(self, other: Self) -> Self {
        self + Self(!other.0)
    }
}

impl AddAssign for Sum {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl std::iter::Sum for Sum {
    #[inline]
    fn sum<Parts: Iterator<Item = Self>>(parts: Parts) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}
