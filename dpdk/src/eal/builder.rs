//! The EAL's options, typed.

use super::{Eal, EalArgs};
use crate::runtime::CpuSet;
use crate::{CpuId, Error, Result, Vdev};

/// Reserved, not touched: only what pools and tables use becomes resident.
const DEFAULT_MEGABYTES: u32 = 256;

/// Options for [`Eal`]. The defaults suit a library or a laptop: ordinary memory, no PCI scan, no
/// files under `/run`, and an lcore for each CPU that the thread may run on.
///
/// ```
/// use dpdk::eal::EalArgs;
///
/// let defaults = dpdk::Eal::builder().lcores(2).memory_mib(64);
/// let eal = defaults.args(EalArgs::parse(["-m", "32"])?).init()?;
/// assert_eq!(eal.lcores().len(), 2);
/// assert!(eal.args().values("-m").eq(["32"]));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct EalBuilder {
    args: EalArgs,
    lcores: Option<Lcores>,
    hugepages: bool,
    pci: bool,
    megabytes: Option<u32>,
    vdevs: Vec<Vdev>,
    log_level: Option<log::Level>,
}

#[derive(Debug, Clone)]
enum Lcores {
    Count(usize),
    On(Vec<CpuId>),
}

impl Eal {
    /// Options that start with no need of hugepages, root or a NIC.
    pub fn builder() -> EalBuilder {
        EalBuilder::default()
    }
}

impl EalBuilder {
    /// Has `count` lcores, dealt in turn to the CPUs that the thread may run on.
    pub fn lcores(mut self, count: usize) -> Self {
        self.lcores = Some(Lcores::Count(count));
        self
    }

    /// Has one lcore on each of these CPUs, numbered from 0. The first is the main lcore.
    pub fn cpus(mut self, cpus: impl IntoIterator<Item = CpuId>) -> Self {
        self.lcores = Some(Lcores::On(cpus.into_iter().collect()));
        self
    }

    /// Takes memory from hugepages, as a physical NIC needs.
    pub fn hugepages(mut self, on: bool) -> Self {
        self.hugepages = on;
        self
    }

    /// Makes ports of the PCI NICs that are bound to a user-space driver such as `vfio-pci`.
    pub fn pci(mut self, on: bool) -> Self {
        self.pci = on;
        self
    }

    /// Reserves this many MiB. Without hugepages it is all there will be, and 256 by default.
    pub fn memory_mib(mut self, megabytes: u32) -> Self {
        self.megabytes = Some(megabytes);
        self
    }

    /// Adds a virtual device. [`Eal::attach`] does so later.
    pub fn vdev(mut self, vdev: Vdev) -> Self {
        self.vdevs.push(vdev);
        self
    }

    /// Sets how much DPDK says, before the logger's own filter.
    pub fn log_level(mut self, level: log::Level) -> Self {
        self.log_level = Some(level);
        self
    }

    /// Adds DPDK's own arguments. Where they speak of lcores, memory or PCI devices, they win over
    /// this builder's options.
    pub fn args(mut self, args: EalArgs) -> Self {
        self.args.append(args);
        self
    }

    /// Starts the EAL. The calling thread becomes the main lcore, but keeps its CPU affinity
    /// until [`Eal::pin_thread`]. A device that fails is one of [`Eal::failed_devices`].
    ///
    /// # Errors
    /// [`Error::AlreadyInitialized`] the second time, even if DPDK failed the first time;
    /// [`Error::BadArgument`] for a CPU that the process may not use; otherwise what DPDK
    /// found wrong, with the remedy.
    #[doc(alias = "rte_eal_init")]
    pub fn init(self) -> Result<Eal> {
        Eal::start(&self.to_args()?)
    }

    pub(crate) fn to_args(&self) -> Result<EalArgs> {
        let given = |options: &[&str]| options.iter().any(|option| self.args.contains(option));
        let mut words = Vec::new();
        if let Some(lcores) = &self.lcores
            && !given(&["-l", "--lcores", "-c"])
        {
            words.push(format!("--lcores={}", lcores.to_map()?));
        }
        let hugepages = (self.hugepages || given(NEED_HUGEPAGES)) && !given(&["--no-huge"]);
        if !hugepages && !given(&["--no-huge"]) {
            words.push("--no-huge".to_owned());
        }
        if let Some(megabytes) = self.megabytes.or((!hugepages).then_some(DEFAULT_MEGABYTES))
            && !given(&["-m", "--socket-mem"])
        {
            words.push(format!("-m{megabytes}"));
        }
        if !given(&["--in-memory", "--no-shconf", "--file-prefix"]) {
            // `--in-memory` implies `--no-shconf`, and leaves no hugepage files behind.
            let in_memory = hugepages && !given(NEED_HUGEPAGE_FILES);
            words.push(
                if in_memory {
                    "--in-memory"
                } else {
                    "--no-shconf"
                }
                .to_owned(),
            );
        }
        if !self.pci && !given(&["--no-pci", "-a", "-b", "-w", "--pci-blacklist"]) {
            words.push("--no-pci".to_owned());
        }
        for vdev in &self.vdevs {
            words.push(format!("--vdev={}", vdev.to_devargs()?));
        }
        if let Some(level) = self.log_level {
            words.push(format!("--log-level=*:{}", level_name(level)));
        }
        EalArgs::parse(words.into_iter().chain(self.args.words()))
    }
}

const NEED_HUGEPAGES: &[&str] = &[
    "--huge-dir",
    "--huge-unlink",
    "--huge-worker-stack",
    "--in-memory",
    "--match-allocations",
    "--single-file-segments",
    "--socket-limit",
    "--socket-mem",
];
const NEED_HUGEPAGE_FILES: &[&str] = &["--huge-dir", "--huge-unlink", "--legacy-mem"];

impl Lcores {
    /// DPDK's `lcore@cpu,...`.
    fn to_map(&self) -> Result<String> {
        let most = dpdk_sys::RTE_MAX_LCORE as usize;
        let (count, cpus) = match self {
            Self::Count(count) => (*count, CpuSet::of_thread()?.cpus()),
            Self::On(cpus) => (cpus.len(), cpus.clone()),
        };
        if !(1..=most).contains(&count) {
            let limit = format_args!("this DPDK allows 1 to {most}");
            return Err(Error::setting("the number of lcores", count, limit));
        }
        let placed = (0..count).zip(cpus.iter().cycle());
        let placed: Vec<_> = placed.map(|(id, cpu)| format!("{id}@{cpu}")).collect();
        Ok(placed.join(","))
    }
}

fn level_name(level: log::Level) -> &'static str {
    match level {
        log::Level::Error => "error",
        log::Level::Warn => "warning",
        log::Level::Info => "info",
        log::Level::Debug | log::Level::Trace => "debug",
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rstest::rstest;

    #[test]
    fn arguments_add_up() {
        let parse = |word| EalArgs::parse([word]).unwrap();
        let builder = Eal::builder().args(parse("-n4")).args(parse("-l1"));
        let all = builder.to_args().unwrap();
        assert!(all.contains("-n") && all.contains("-l"));
        assert!(builder.args(parse("-n2")).to_args().is_err());
    }

    #[rstest]
    #[case(Eal::builder(), "", "--no-huge -m 256 --no-shconf --no-pci")]
    #[case(Eal::builder().hugepages(true).pci(true), "", "--in-memory")]
    #[case(Eal::builder().lcores(2), "-l 3 -m 9", "--no-huge --no-shconf --no-pci -l 3 -m 9")]
    #[case(Eal::builder().hugepages(true), "--no-huge", "-m 256 --no-shconf --no-pci --no-huge")]
    #[case(
        Eal::builder(),
        "-a 0:1.0 --huge-dir=/h",
        "--no-shconf -a 0:1.0 --huge-dir=/h"
    )]
    fn given_arguments_win(#[case] builder: EalBuilder, #[case] given: &str, #[case] all: &str) {
        let given = EalArgs::parse(given.split_whitespace()).unwrap();
        assert_eq!(builder.args(given).to_args().unwrap().to_string(), all);
    }
}
