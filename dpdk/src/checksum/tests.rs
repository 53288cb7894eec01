use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rstest::rstest;

use super::*;

/// Every way that this processor has to sum `bytes`.
fn all_ways(bytes: &[u8]) -> Vec<u16> {
    #[allow(unused_mut, reason = "not every processor has vectors")]
    let mut sums = vec![Sum::of(bytes), portable::sum(bytes)];
    #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
    sums.push(neon::sum(bytes));
    #[cfg(target_arch = "x86_64")]
    // SAFETY: each is called only if the processor has its instructions.
    unsafe {
        sums.extend(x86::has_avx2().then(|| x86::sum_avx2(bytes)));
        sums.extend(x86::has_avx512().then(|| x86::sum_avx512(bytes)));
    }
    sums.into_iter().map(Sum::fold).collect()
}

fn assert_all_agree_with_dpdk(bytes: &[u8]) {
    // Older releases read whole words, so they get a copy that starts on one.
    let copy = bytes.to_vec();
    // SAFETY: the pointer and length are the vector's.
    let theirs = unsafe { dpdk_sys::dpdk_rs_raw_cksum(copy.as_ptr().cast(), copy.len()) };
    for ours in all_ways(bytes) {
        assert_eq!(ours, u16::from_be(theirs), "{} bytes", bytes.len());
    }
}

#[test]
fn the_example_in_rfc_1071_sums_as_it_says() {
    let sum = Sum::of(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]);
    assert_eq!((sum.fold(), sum.checksum()), (0xddf2, 0x220d));
    assert!((sum + Sum::of_word(0x220d)).is_valid());
    assert!(!sum.is_valid());
}

#[rstest]
fn every_short_length_of_extreme_bytes_agrees(#[values(0x00, 0xff, 0x80)] byte: u8) {
    for len in (0..=600).chain([65535]) {
        assert_all_agree_with_dpdk(&vec![byte; len]);
    }
}

/// Longer than DPDK's own sum is right for. Bytes of 0xfe and 0xff round every average up.
#[rstest]
fn long_runs_agree_with_plain_addition(#[values(1 << 18, (1 << 20) + 33)] len: usize) {
    let patterns: [fn(usize) -> u8; 3] = [
        |_| 0xff,
        |at| 0xff - (at / 32).count_ones() as u8 % 2,
        |at| (at.wrapping_mul(2_654_435_761) >> 13) as u8,
    ];
    for pattern in patterns {
        let bytes = Vec::from_iter((0..len).map(pattern));
        assert_eq!(Sum::of(&bytes).fold(), portable::sum(&bytes).fold());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1071), ..ProptestConfig::default() })]

    #[test]
    fn any_bytes_at_any_alignment_agree(bytes in vec(any::<u8>(), 0..2200), skip in 0..64usize) {
        assert_all_agree_with_dpdk(&bytes[skip.min(bytes.len())..]);
    }

    #[test]
    fn parts_add_up_to_the_whole(bytes in vec(any::<u8>(), 0..400), cut in 0..400usize) {
        let (front, back) = bytes.split_at(cut.min(bytes.len()));
        let parts = Sum::of(front) + Sum::of(back).at_offset(front.len());
        prop_assert_eq!(parts.fold(), Sum::of(&bytes).fold());
    }
}
