//! DPDK's environment abstraction layer: its threads, memory and buses.

mod args;
mod builder;
pub(crate) mod capability;
mod log;

use std::ffi::{CString, c_char, c_int};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fmt, ptr};

pub use args::{EalArgs, is_option};
pub use builder::EalBuilder;

use crate::lcore::{self, CpuSet};
use crate::{Error, Result, ffi, mempool};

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
#[derive(Clone)]
pub struct Eal(Arc<Running>);

struct Running {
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
        words.extend(args.words());
        if !args.contains("--telemetry") && !args.contains("--no-telemetry") {
            // Its threads call into ports with no lock.
            words.push("--no-telemetry".to_owned());
        }
        let process_cpus = CpuSet::of_thread()?;
        if STARTED.swap(true, Ordering::AcqRel) {
            return Err(Error::AlreadyInitialized);
        }
        log::install()?;

        let (count, argv) = leak_argv(words);
        // SAFETY: this runs once, and the arguments are C strings that are never freed.
        let outcome = ffi::errno_status("start the EAL", || unsafe {
            dpdk_sys::rte_eal_init(count, argv)
        });
        // DPDK has pinned this thread, and every thread that it spawned from now on would be too.
        let main_lcore_cpus = CpuSet::of_thread();
        let restored = process_cpus.apply();
        outcome.map_err(|error| explain(error, args))?;
        restored?;
        lcore::adopt_main_thread();
        Ok(Self(Arc::new(Running {
            process_cpus,
            main_lcore_cpus: main_lcore_cpus?,
        })))
    }

    /// Whether DPDK's memory is in hugepages.
    #[doc(alias = "rte_eal_has_hugepages")]
    pub fn has_hugepages(&self) -> bool {
        // SAFETY: reads a setting that is fixed once the EAL runs.
        unsafe { dpdk_sys::rte_eal_has_hugepages() != 0 }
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

/// DPDK's errno says little here (missing hugepages are `EACCES`), so its log decides.
fn explain(error: Error, args: &EalArgs) -> Error {
    if let Error::Call { errno, log, .. } = &error
        && errno.get() == libc::EINVAL
    {
        return Error::BadArgument {
            argument: args.to_string(),
            problem: format!("DPDK refused them [{log}]"),
        };
    }
    let locks_memory = matches!(&error, Error::Call { log, .. } if log.contains("DMA remapping"));
    let needed = locks_memory.then_some(capability::Capability::IpcLock);
    error.needing(needed.as_slice()).remedy(|errno, log| {
        let says = |words: &str| log.to_lowercase().contains(words);
        if says("primary process") || says("lock on") {
            Some("another DPDK process is running: stop it, or pass --file-prefix=NAME or --in-memory")
        } else if !args.contains("--no-huge") && (says("hugepage") || errno == libc::ENOMEM) {
            Some(
                "reserve hugepages (sudo sysctl vm.nr_hugepages=512) and run as root, \
                 or pass --no-huge if no physical NIC is needed",
            )
        } else if errno == libc::ENOMEM {
            Some("ask for less memory with -m, or raise the process's limits")
        } else if says("probe") || says("parse device") || says("vdev") {
            Some("check each device's name and arguments, and that its driver is installed")
        } else {
            None
        }
    })
}
