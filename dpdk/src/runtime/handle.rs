//! The handle that keeps DPDK running.

use std::fmt;
use std::sync::Arc;

use super::{CpuSet, EalArgs, fork};
use crate::Error;
use crate::error::FAILED_DEVICES;

/// Proof that DPDK is running. Cloning is cheap.
///
/// Every pool, port and table keeps a clone. DPDK is cleaned up when the last is dropped, unless an
/// mbuf is still out: then its memory stays until the process ends.
///
/// ```
/// fn main() -> dpdk::Result<()> {
///     // In a program, `std::env::args()`.
///     let line = "program --no-huge --no-shconf --no-pci --vdev net_null0 -- --verbose";
///     let (eal, own_arguments) = dpdk::Eal::from_args(line.split(' '))?;
///     assert_eq!(eal.ports().len(), 1);
///     assert_eq!(own_arguments, ["--verbose"]);
///     Ok(())
/// }
/// ```
#[derive(Clone)]
pub struct Eal(Arc<Running>);

struct Running {
    args: EalArgs,
    /// Where the starting thread could run.
    process_cpus: CpuSet,
    main_lcore_cpus: CpuSet,
    /// Ends the modules above this one, and then DPDK.
    shut_down: unsafe fn(),
}

impl Eal {
    /// # Safety
    /// DPDK is running, and `shut_down` may be called once the last handle is gone.
    pub(crate) unsafe fn new(
        args: EalArgs,
        process_cpus: CpuSet,
        main_lcore_cpus: CpuSet,
        shut_down: unsafe fn(),
    ) -> Self {
        Self(Arc::new(Running {
            args,
            process_cpus,
            main_lcore_cpus,
            shut_down,
        }))
    }

    /// An error for each device that was named at the start, and failed.
    ///
    /// As in C, the EAL starts without it, and later devices get lower port ids. Each failure is
    /// also logged, and told by [`Error::NoSuchPort`].
    ///
    /// ```
    /// let eal = dpdk::Eal::builder().vdev(dpdk::Vdev::pcap("absent.pcap")).init()?;
    /// assert!(eal.failed_devices()[0].to_string().contains("rx_pcap=absent.pcap"));
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    pub fn failed_devices(&self) -> &[Error] {
        FAILED_DEVICES.get().map_or(&[], Vec::as_slice)
    }

    /// Whether DPDK's memory is in hugepages.
    #[doc(alias = "rte_eal_has_hugepages")]
    pub fn has_hugepages(&self) -> bool {
        // SAFETY: reads a setting that is fixed once the EAL runs.
        unsafe { dpdk_sys::rte_eal_has_hugepages() != 0 }
    }

    /// The arguments that it was started with, a builder's among them.
    pub fn args(&self) -> &EalArgs {
        &self.0.args
    }

    pub(crate) fn process_cpus(&self) -> &CpuSet {
        &self.0.process_cpus
    }

    pub(crate) fn main_lcore_cpus(&self) -> &CpuSet {
        &self.0.main_lcore_cpus
    }
}

impl fmt::Debug for Eal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Eal").finish_non_exhaustive()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if !fork::is_child() {
            // SAFETY: the last handle is gone, as `Eal::new` requires.
            unsafe { (self.shut_down)() }
        }
    }
}
