//! Refers to every function that `ci/coverage` lists, and tries a few things that the build generates.

use std::hint::black_box;

fn main() {
    let functions = black_box(include!("functions.rs"));
    assert!(functions.iter().all(|address| !address.is_null()));

    let header = [0x45_u8, 0x00, 0x01, 0x02];
    // SAFETY: these inline functions need no EAL, and the bytes are there.
    unsafe {
        assert_eq!(dpdk_sys::rte_align32pow2(1000), 1024);
        let sum = dpdk_sys::rte_raw_cksum(header.as_ptr().cast(), header.len());
        assert_eq!(sum.to_ne_bytes(), [0x46, 0x02]);
    }
    // bindgen alone cannot work this macro out.
    assert_eq!(dpdk_sys::RTE_LPM_MASKX4_RES, 0x00ff_ffff_00ff_ffff);
    println!("{} functions link", functions.len());
}
