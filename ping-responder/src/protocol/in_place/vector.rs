//! Loads, shuffles and checksums in vectors of eight 32-bit lanes. A lane holds four bytes of a
//! frame as they lie in memory, the first lowest.

use fearless_simd::{i16x16, prelude::*, u8x16, u8x32, u8x64, u16x16, u32x4, u32x8, u32x16};

pub(super) const LANES: usize = 8;
/// In bytes.
pub(super) const WIDTH: usize = 32;
pub(super) const HALF: usize = WIDTH / 2;
const LINE: usize = 64;
/// What the two words of a valid sum add up to.
pub(super) const VALID: u32 = 0xffff;

/// The first 32 of `bytes`.
#[inline(always)]
pub(super) fn load<S: Simd>(simd: S, bytes: &[u8]) -> u32x8<S> {
    u8x32::from_slice(simd, &bytes[..WIDTH]).bitcast()
}

/// The first 16 of `bytes`.
#[inline(always)]
pub(super) fn load_half<S: Simd>(simd: S, bytes: &[u8]) -> u32x4<S> {
    u8x16::from_slice(simd, &bytes[..HALF]).bitcast()
}

#[inline(always)]
pub(super) fn store_half<S: Simd>(half: u32x4<S>, bytes: &mut [u8]) {
    half.to_bytes().store_slice(&mut bytes[..HALF]);
}

/// Exchanges the addresses of an Ethernet header.
#[inline(always)]
pub(super) fn swap_macs<S: Simd>(simd: S, frame: &mut [u8]) {
    const ORDER: [u8; HALF] = [6, 7, 8, 9, 10, 11, 0, 1, 2, 3, 4, 5, 12, 13, 14, 15];
    store_half(
        load_half(simd, frame).swizzle_dyn_within_blocks(ORDER),
        frame,
    );
}

/// Turns rows into columns, in each half of the vectors apart.
#[inline(always)]
pub(super) fn transposed<S: Simd>([a, b, c, d]: [u32x8<S>; 4]) -> [u32x8<S>; 4] {
    let ((ac0, ac1), (bd0, bd1)) = (zipped(a, c), zipped(b, d));
    let ((a, b), (c, d)) = (zipped(ac0, bd0), zipped(ac1, bd1));
    [a, b, c, d]
}

/// Interleaves each half apart, which takes one instruction for each result.
#[inline(always)]
fn zipped<S: Simd>(a: u32x8<S>, b: u32x8<S>) -> (u32x8<S>, u32x8<S>) {
    let ((a0, a1), (b0, b1)) = (a.split(), b.split());
    (
        a0.zip_low(b0).combine(a1.zip_low(b1)),
        a0.zip_high(b0).combine(a1.zip_high(b1)),
    )
}

/// The two words of each lane, added.
#[inline(always)]
pub(super) fn words_added<S: Simd>(lanes: u32x8<S>) -> u32x8<S> {
    (lanes & 0xffff) + (lanes >> 16)
}

/// A ones'-complement sum of up to 32 KiB, spread over the lanes of a vector.
#[derive(Clone, Copy)]
pub(super) struct LaneSum<S: Simd>(
    /// The lanes are signed, and their total is right but for a multiple of 0xffff.
    u32x8<S>,
);

impl<S: Simd> LaneSum<S> {
    /// A multiple of 0xffff that makes any total positive.
    const LIFT: u32 = 0xffff << 15;

    #[inline(always)]
    pub(super) fn zero(simd: S) -> Self {
        Self(u32x8::splat(simd, 0))
    }

    /// Sums `frame` from `start` on, which is even and within its first cache line. It has at least
    /// 32 bytes.
    #[inline(always)]
    pub(super) fn of(simd: S, frame: &[u8], start: usize) -> Self {
        if frame.len() <= start + LINE {
            return Self(last_line(simd, frame, &frame[start..]));
        }
        super::rarely();
        // Frames start on a cache line, so these loads never straddle two.
        let (first, rest) = frame.split_at(LINE);
        let (lines, rest) = rest.as_chunks::<LINE>();
        let first = line(simd, first) & line(simd, keeping_last(LINE - start));
        // Lanes wrap, but what their high words add up to tells what was lost.
        let (mut wrapped, mut high) = (first, first >> 16);
        for next in lines {
            let next = line(simd, next);
            (wrapped, high) = (wrapped + next, high + (next >> 16));
        }
        let (a, b) = (wrapped - (high << 16) + high).split();
        Self(a + b + last_line(simd, frame, rest))
    }

    /// With 32 bytes more.
    #[inline(always)]
    pub(super) fn and(self, bytes: u32x8<S>) -> Self {
        Self(self.0 + words_added(bytes))
    }

    /// The whole sum. It is above 0, even if every byte was 0.
    #[inline(always)]
    pub(super) fn total(self) -> u32 {
        self.0.reduce_sum().wrapping_add(Self::LIFT)
    }

    /// The [`total`](Self::total) of each, in a lane of its own.
    #[inline(always)]
    pub(super) fn totals(sums: &[Self; LANES]) -> u32x8<S> {
        let [a, b, c, d, e, f, g, h] = *sums;
        let (ac, bd) = (
            zipped(a.beside(e), c.beside(g)),
            zipped(b.beside(f), d.beside(h)),
        );
        let (low, high) = zipped(ac.0 + ac.1, bd.0 + bd.1);
        low + high + Self::LIFT
    }

    /// Each in half of a vector.
    #[inline(always)]
    fn beside(self, other: Self) -> u32x8<S> {
        let ((a0, a1), (b0, b1)) = (self.0.split(), other.0.split());
        a0.combine(b0) + a1.combine(b1)
    }
}

/// The words of both, less 0xffff for each two. x86 adds neighbours in one instruction only if they
/// are signed, so a word of `a` counts as itself less 0x8000, and one of `b` as 0x7fff less itself.
#[inline(always)]
fn pair<S: Simd>(a: u32x8<S>, b: u32x8<S>) -> u32x8<S> {
    let a = (a ^ 0x8000_8000)
        .bitcast::<i16x16<S>>()
        .pairwise_widening_add();
    let b = (b ^ 0x7fff_7fff)
        .bitcast::<i16x16<S>>()
        .pairwise_widening_add();
    (a - b).bitcast()
}

/// The first 64 of `bytes`.
#[inline(always)]
fn line<S: Simd>(simd: S, bytes: &[u8]) -> u32x16<S> {
    u8x64::from_slice(simd, &bytes[..LINE]).bitcast()
}

/// The [`pair`] that sums `rest`, which is the last 64 bytes of `frame` or fewer.
#[inline(always)]
fn last_line<S: Simd>(simd: S, frame: &[u8], mut rest: &[u8]) -> u32x8<S> {
    let mut first = u32x8::splat(simd, 0);
    if rest.len() > WIDTH {
        (first, rest) = (load(simd, rest), &rest[WIDTH..]);
    }
    let mask = load(simd, &keeping_last(rest.len())[LINE - WIDTH..]);
    let mut last = load(simd, &frame[frame.len() - WIDTH..]) & mask;
    if rest.len() % 2 == 1 {
        super::rarely();
        last = last.bitcast::<u16x16<S>>().swap_bytes().bitcast();
    }
    pair(first, last)
}

/// A mask of 64 bytes that hides all but the last `len`.
#[inline(always)]
fn keeping_last(len: usize) -> &'static [u8] {
    /// The halves meet within a cache line, so that no 32 bytes around them straddle two.
    #[repr(align(64))]
    struct Masks([[u8; WIDTH]; 5]);
    static MASKS: Masks = Masks([[0; _], [0; _], [0; _], [0xff; _], [0xff; _]]);
    &MASKS.0.as_flattened()[WIDTH + len..][..LINE]
}
