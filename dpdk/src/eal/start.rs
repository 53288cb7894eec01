//! Starting DPDK and the modules on it, and ending them.

use std::ffi::{CString, c_char, c_int};
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{diagnosis, placement};
use crate::error::FAILED_DEVICES;
use crate::runtime::{CpuSet, EalArgs, fork, log};
use crate::{Eal, Error, Result, ffi, lcore, telemetry};

impl Eal {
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
    /// As [`EalArgs::parse`] and [`EalBuilder::init`](super::EalBuilder::init).
    #[doc(alias = "rte_eal_init")]
    pub fn from_args(
        arguments: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<(Self, Vec<String>)> {
        let mut arguments = arguments.into_iter().skip(1).map(Into::into);
        let args = EalArgs::parse(arguments.by_ref().take_while(|word| word != "--"))?;
        Ok((Self::start(&args)?, arguments.collect()))
    }

    pub(super) fn start(args: &EalArgs) -> Result<Self> {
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
        if !STARTED.load(Ordering::Acquire) {
            args.values("--vdev")
                .try_for_each(crate::port::prepare_for_device)?;
        }
        if STARTED.swap(true, Ordering::AcqRel) {
            return Err(Error::AlreadyInitialized);
        }
        fork::record_starter();
        log::install(args.contains("--log-level"))?;

        let calibration = lcore::Calibration::begin();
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
        calibration.finish();
        for failure in FAILED_DEVICES.get_or_init(|| diagnosis::failed_devices(args, &errors)) {
            log::report(::log::Level::Error, failure);
        }
        lcore::adopt_main_thread();
        // SAFETY: DPDK has started, and this is the first handle.
        let eal = unsafe { Self::new(args.clone(), process_cpus, main_lcore_cpus?, shut_down) };
        if args.contains("--telemetry") && !args.contains("--no-telemetry") {
            telemetry::serve(&eal)?;
        }
        Ok(eal)
    }
}

/// # Safety
/// No `Eal` is left, and this runs once.
unsafe fn shut_down() {
    telemetry::stop();
    let kept = lcore::pools::free_retired();
    if kept > 0 {
        log::report(
            ::log::Level::Debug,
            format_args!("not cleaning up: {kept} pools may have mbufs out"),
        );
        return;
    }
    crate::port::prepare_for_cleanup();
    // SAFETY: every object holds an `Eal`, so none is left, and no pool is. A scope borrows one,
    // so no lcore has work; the wait lets each get back to DPDK's loop.
    unsafe {
        dpdk_sys::rte_eal_mp_wait_lcore();
        dpdk_sys::rte_eal_cleanup();
    }
    log::report(::log::Level::Debug, format_args!("the EAL is cleaned up"));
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
