//! The options that `rte_eal_init` takes.
//!
//! Since 25.11 it ends the process on one that it does not know, so callers check first.

use crate::{DPDK_RS_MONTH, DPDK_RS_YEAR};

/// Whether an option is followed by a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Value {
    /// It is not.
    None,
    /// Only after `=`.
    Optional,
    /// Once.
    Required,
    /// Each time; the option may repeat.
    Repeated,
}

/// One option of the EAL.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct EalOption {
    /// Its spellings. Every release that has the option takes the first.
    pub names: &'static [&'static str],
    /// What follows it.
    pub value: Value,
}

/// The release of the installed headers, as year × 100 + month.
const RELEASE: u32 = DPDK_RS_YEAR * 100 + DPDK_RS_MONTH;

/// Whether [`find`] knows every option of the installed release.
pub const IS_COMPLETE: bool = RELEASE <= 2607;

/// Today's name for an option that DPDK has renamed, if the installed release refuses the old one.
pub fn renamed(name: &str) -> Option<&'static str> {
    let new = match name {
        "-w" | "--pci-whitelist" => "-a",
        "--pci-blacklist" => "-b",
        _ => return None,
    };
    find(name).is_none().then_some(new)
}

/// The option of the installed release that has this spelling.
pub fn find(name: &str) -> Option<EalOption> {
    use Value::{None, Optional, Repeated, Required};

    const ALWAYS: bool = true;
    const ARGPARSE: bool = RELEASE >= 2511;
    #[rustfmt::skip]
    const OPTIONS: &[(&[&str], Value, bool)] = &[
        (&["-a", "--allow"], Repeated, ALWAYS),
        (&["-A", "--no-auto-probing"], None, RELEASE >= 2607),
        (&["-b", "--block"], Repeated, ALWAYS),
        (&["-c", "--coremask"], Required, ALWAYS),
        (&["-d", "--driver-path"], Repeated, ALWAYS),
        (&["-h", "--help"], None, ALWAYS),
        (&["-l", "--lcores"], Required, ARGPARSE),
        (&["-l"], Required, !ARGPARSE),
        (&["--lcores"], Required, !ARGPARSE),
        (&["-m", "--memory-size"], Required, ALWAYS),
        (&["-n", "--memory-channels"], Required, ALWAYS),
        (&["-r", "--memory-ranks"], Required, ALWAYS),
        (&["--remap-lcore-ids", "-R"], Optional, ARGPARSE),
        (&["-s", "--service-coremask"], Required, ALWAYS),
        (&["-S", "--service-corelist"], Required, ALWAYS),
        (&["-v", "--version"], None, ALWAYS),
        (&["-w", "--pci-whitelist"], Repeated, RELEASE < 2111),
        (&["--auto-probing"], None, RELEASE >= 2607),
        (&["--base-virtaddr"], Required, ALWAYS),
        (&["--create-uio-dev"], None, ALWAYS),
        (&["--file-prefix"], Required, ALWAYS),
        (&["--force-max-simd-bitwidth"], Required, ALWAYS),
        (&["--huge-dir"], Required, ALWAYS),
        (&["--huge-unlink"], Optional, ALWAYS),
        (&["--huge-worker-stack"], Optional, RELEASE >= 2207),
        (&["--in-memory"], None, ALWAYS),
        (&["--iova-mode"], Required, ALWAYS),
        (&["--legacy-mem"], None, ALWAYS),
        (&["--log-color"], Optional, RELEASE >= 2411),
        (&["--log-level"], Repeated, ALWAYS),
        (&["--log-timestamp"], Optional, RELEASE >= 2411),
        (&["--main-lcore", "--master-lcore"], Required, ALWAYS),
        (&["--match-allocations"], None, ALWAYS),
        (&["--mbuf-pool-ops-name"], Required, ALWAYS),
        (&["--no-hpet"], None, ALWAYS),
        (&["--no-huge"], None, ALWAYS),
        (&["--no-pci"], None, ALWAYS),
        (&["--no-shconf"], None, ALWAYS),
        (&["--no-telemetry"], None, ALWAYS),
        (&["--pagesz-mem"], Repeated, RELEASE >= 2607),
        (&["--pci-blacklist"], Repeated, RELEASE < 2111),
        (&["--proc-type"], Required, ALWAYS),
        (&["--single-file-segments"], None, ALWAYS),
        (&["--socket-limit", "--numa-limit"], Required, ALWAYS),
        (&["--socket-mem", "--numa-mem"], Required, ALWAYS),
        (&["--syslog"], if RELEASE >= 2411 { Optional } else { Required }, ALWAYS),
        (&["--telemetry"], None, ALWAYS),
        (&["--trace"], Repeated, ALWAYS),
        (&["--trace-bufsz"], Required, ALWAYS),
        (&["--trace-dir"], Required, ALWAYS),
        (&["--trace-mode"], Required, ALWAYS),
        (&["--vdev"], Repeated, ALWAYS),
        (&["--vfio-intr"], Required, ALWAYS),
        (&["--vfio-vf-token"], Required, ALWAYS),
        (&["--vmware-tsc-map"], None, ALWAYS),
    ];
    OPTIONS
        .iter()
        .find(|(names, _, present)| *present && names.contains(&name))
        .map(|&(names, value, _)| EalOption { names, value })
}
