//! Which DPDK is running.

use crate::ffi;

/// The running DPDK's version, such as `24.11.1`. It needs no [`Eal`](crate::Eal).
#[doc(alias = "rte_version")]
pub fn version() -> String {
    // SAFETY: DPDK returns a static string, which it fills on the first call: hence the lock.
    static VERSION: std::sync::LazyLock<String> =
        std::sync::LazyLock::new(|| unsafe { ffi::owned_string(dpdk_sys::dpdk_rs_version()) });
    VERSION.trim_start_matches("DPDK ").to_owned()
}

/// The year, month and patch level of [`version`].
pub(crate) fn release() -> [u32; 3] {
    let version = version();
    let mut numbers = version
        .split(|it: char| !it.is_ascii_digit())
        .flat_map(str::parse);
    [(); 3].map(|()| numbers.next().unwrap_or(0))
}
