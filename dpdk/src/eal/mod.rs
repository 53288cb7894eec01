//! DPDK's environment abstraction layer: its threads, memory and buses.
//!
//! # The log
//!
//! DPDK's log goes to the `log` crate, under the target `dpdk`. In a program with no logger, errors
//! and warnings go to standard error; so does the rest if a level is set, with `--log-level` or
//! [`EalBuilder::log_level`].
//!
//! # Forks
//!
//! Fork before the EAL starts. A later fork has no worker lcores, so launching there is an error,
//! and shares DPDK's memory with its parent, so only one of the two may go on using DPDK.

mod args;
mod builder;
pub(crate) mod capability;
mod diagnosis;
pub(crate) mod fork;
pub(crate) mod log;
mod placement;

use std::ffi::{CString, c_char, c_int};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fmt, ptr};

pub use args::{EalArgs, is_option};
pub use builder::EalBuilder;

use crate::error::FAILED_DEVICES;
use crate::lcore::{self, CpuSet};
use crate::{Error, Result, ffi, mempool, telemetry};

/// The running DPDK's version, such as `24.11.1`. It needs no [`Eal`].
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
}

impl Eal {
    /// Options that start with no need of hugepages, root or a NIC.
    pub fn builder() -> EalBuilder {
        EalBuilder::default()
    }

    /// Starts the EAL as a C program does, with DPDK's defaults: hugepages and a PCI scan.
    ///
    /// `arguments` is a whole command line, as from [`std::env::args`]: the program's name, the
    /// EAL's options, and after `--` the program's own, which are returned. As in C, `--help`
    /// and `--log-level=help` print their text and end the process.
    ///
    /// Unlike in C, the calling thread is not left pinned to the main lcore's CPU. Call
    /// [`Eal::pin_thread`] before it polls.
    ///
    /// # Errors
    /// As [`EalArgs::parse`] and [`EalBuilder::init`].
    #[doc(alias = "rte_eal_init")]
    pub fn from_args(
        arguments: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<(Self, Vec<String>)> {
        let mut arguments = arguments.into_iter().skip(1).map(Into::into);
        let args = EalArgs::parse(arguments.by_ref().take_while(|word| word != "--"))?;
        Ok((Self::start(&args)?, arguments.collect()))
    }

    fn start(args: &EalArgs) -> Result<Self> {
        static STARTED: AtomicBool = AtomicBool::new(false);

        let mut words = vec!["dpdk".to_owned()];
        words.extend(args.words().into_iter().map(|word| {
            // A primary fails to start exactly where `auto` would choose to be a secondary.
            match word.eq_ignore_ascii_case("--proc-type=auto") {
                true => "--proc-type=primary".to_owned(),
                false => word,
            }
        }));
        // DPDK's server calls into ports with no lock, so ours stands in for it.
        words.retain(|word| word != "--telemetry" && word != "--no-telemetry");
        words.push("--no-telemetry".to_owned());
        let process_cpus = CpuSet::of_thread()?;
        placement::check(args, &CpuSet::allowed()?.cpus(), &process_cpus.cpus())?;
        if STARTED.swap(true, Ordering::AcqRel) {
            return Err(Error::AlreadyInitialized);
        }
        fork::record_starter();
        log::install(args.contains("--log-level"))?;

        let (count, argv) = leak_argv(words);
        // SAFETY: this runs once, and the arguments are C strings that are never freed.
        let init = || unsafe { dpdk_sys::rte_eal_init(count, argv) };
        let ((status, errno), errors) = ffi::collect_error_lines(|| ffi::with_errno(init));
        // DPDK has pinned this thread, and every thread that it spawned from now on would be too.
        let main_lcore_cpus = CpuSet::of_thread();
        let restored = process_cpus.apply();
        if status < 0 {
            return Err(diagnosis::failed_start(errno, &errors, args));
        }
        restored?;
        for failure in FAILED_DEVICES.get_or_init(|| diagnosis::failed_devices(args, &errors)) {
            log::report(::log::Level::Error, failure);
        }
        lcore::adopt_main_thread();
        let eal = Self(Arc::new(Running {
            args: args.clone(),
            process_cpus,
            main_lcore_cpus: main_lcore_cpus?,
        }));
        if args.contains("--telemetry") && !args.contains("--no-telemetry") {
            telemetry::serve(&eal)?;
        }
        Ok(eal)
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
        if fork::is_child() {
            return;
        }
        telemetry::stop();
        let kept = mempool::free_retired();
        if kept > 0 {
            ::log::debug!(target: "dpdk", "not cleaning up: {kept} pools may have mbufs out");
            return;
        }
        // SAFETY: every object holds an `Eal`, so none is left, and no pool is. A scope borrows one,
        // so no lcore has work; the wait lets each get back to DPDK's loop.
        unsafe {
            dpdk_sys::rte_eal_mp_wait_lcore();
            dpdk_sys::rte_eal_cleanup();
        }
        ::log::debug!(target: "dpdk", "the EAL is cleaned up");
    }
}

/// DPDK keeps pointers into its arguments, and overwrites entries of the array.
fn leak_argv(words: Vec<String>) -> (c_int, *mut *mut c_char) {
    /// Keeps both reachable, so that leak checkers stay quiet.
    static KEPT: std::sync::atomic::AtomicPtr<*mut c_char> =
        std::sync::atomic::AtomicPtr::new(ptr::null_mut());

    let count = c_int::try_from(words.len()).unwrap_or(c_int::MAX);
    // `EalArgs` holds no NUL.
    let leak = |word: String| CString::new(word).unwrap_or_default().into_raw();
    let mut argv: Vec<_> = words.into_iter().map(leak).collect();
    argv.push(ptr::null_mut());
    argv.extend_from_within(..);
    let argv = argv.leak().as_mut_ptr();
    KEPT.store(argv, Ordering::Relaxed);
    (count, argv)
}
