//! Lets `dpdk-dumpcap` capture from this program, and `dpdk-proc-info` read it.
//!
//! Needs the `pdump` feature.
//!
//! Those tools are *secondary processes*: they map this one's hugepages, and can write to all of
//! DPDK's memory. They are trusted, as DPDK is. End a capture before its port is stopped.
//!
//! ```no_run
//! // DPDK's own defaults share the hugepages. So does `Eal::builder()` once given `--file-prefix`.
//! let (eal, _arguments) = dpdk::Eal::from_args(std::env::args())?;
//! dpdk::pdump::enable(&eal)?;
//! # Ok::<(), dpdk::Error>(())
//! ```

use std::sync::Mutex;

use crate::{Eal, Error, Result, ffi};

/// Each EAL option that keeps other processes out, and what to do about it.
const OBSTACLES: [(&str, &str); 4] = [
    (
        "--no-huge",
        "they share this process's hugepages, so reserve some (sudo sysctl vm.nr_hugepages=512) \
         and use them",
    ),
    ("--in-memory", SHARE_FILES),
    ("--no-shconf", SHARE_FILES),
    (
        "--huge-unlink",
        "they open the hugepages by name, so drop it",
    ),
];
const SHARE_FILES: &str = "they find this process by its files, so pass --file-prefix=rte instead";

/// Answers requests to capture, from now until the EAL ends. A second call does nothing.
///
/// The packet path is as fast as before, except on the queues that are being captured.
///
/// ```
/// let eal = dpdk::Eal::builder().init()?;
/// let error = dpdk::pdump::enable(&eal).unwrap_err();
/// assert!(error.to_string().contains("hugepages"));
/// # Ok::<(), dpdk::Error>(())
/// ```
///
/// # Errors
/// [`Error::BadArgument`] names the EAL option that would keep the tools out, and the remedy.
#[doc(alias = "rte_pdump_init", alias = "dumpcap")]
pub fn enable(eal: &Eal) -> Result<()> {
    static ENABLED: Mutex<bool> = Mutex::new(false);

    let args = eal.args();
    // This form only keeps stale files for the next start.
    let keeps_files = args.values("--huge-unlink").any(|when| when != "always");
    let is_in_the_way =
        |option| args.contains(option) && !(option == "--huge-unlink" && keeps_files);
    if let Some((option, remedy)) = OBSTACLES.into_iter().find(|it| is_in_the_way(it.0)) {
        return Err(Error::BadArgument {
            argument: option.to_owned(),
            problem: format!("dpdk-dumpcap and dpdk-proc-info cannot attach with it: {remedy}"),
        });
    }
    let mut enabled = ffi::lock(&ENABLED);
    if !*enabled {
        // SAFETY: the EAL runs, and the lock keeps this from running twice. It is never undone,
        // since `rte_pdump_uninit` frees counters that a capture under way still writes.
        ffi::errno_status("let other processes capture", || unsafe {
            dpdk_sys::rte_pdump_init()
        })?;
        *enabled = true;
    }
    Ok(())
}
