//! The command lines of the responder and testpmd, alike as far as they can be.

use anyhow::{Context, Result};
use dpdk::{CpuId, MacAddr};
use rustix::thread::{CpuSet, sched_getaffinity};

use crate::netns::{Netns, Process};
use crate::plan::Plan;
use traffic::frames::OUR_MAC;

/// The responder's own, which its peers are given too.
const EAL: &str = "--no-huge --no-pci --no-shconf --no-telemetry -m 256";
const POOL_AND_RINGS: &str = "--total-num-mbufs=8191 --mbcache=256 --rxd=128 --txd=1024 --burst=32";

#[derive(Clone, Copy)]
pub struct Cpus {
    /// Where the program under test polls.
    pub measured: CpuId,
    /// For whatever drives it.
    pub other: CpuId,
}

impl Cpus {
    pub fn find() -> Result<Self> {
        let allowed = sched_getaffinity(None)?;
        let mut cpus = (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.is_set(cpu));
        let (other, measured) = (cpus.next(), cpus.next_back());
        let (other, measured) = other
            .zip(measured)
            .context("the benchmark needs two CPUs")?;
        Ok(Self {
            measured: CpuId::new(measured as u32),
            other: CpuId::new(other as u32),
        })
    }

    pub fn swapped(self) -> Self {
        Self {
            measured: self.other,
            other: self.measured,
        }
    }
}

#[derive(Clone, Copy)]
pub enum Program<'a> {
    /// With these options.
    Responder(&'a str),
    /// With this forwarding mode, and any further options.
    Testpmd(&'a str),
    /// A program that `ci/bench` has built, and its own arguments.
    Built(&'a str, &'a str),
}

pub const ICMPECHO: Program = Program::Testpmd("icmpecho");
/// With its mbufs laid out as the responder's are, which it does not do unasked.
pub const PACKED_ICMPECHO: Program = Program::Testpmd("icmpecho --mp-alloc=anon --no-iova-contig");
pub const PACKED_IO: Program = Program::Testpmd("io --mp-alloc=anon --no-iova-contig");
/// Without locking all that it has reserved into memory, which it does unasked.
pub const UNLOCKED_ICMPECHO: Program = Program::Testpmd("icmpecho --no-mlockall");

pub const RESPONDER: &str = "ping-responder-rust";

impl Program<'_> {
    /// The command line that polls `vdev`, the first queue on the measured CPU.
    pub fn words(self, plan: &Plan, cpus: Cpus, vdev: &str) -> Vec<String> {
        let Cpus { measured, other } = cpus;
        let built = |name| plan.program(name).display().to_string();
        let (program, lcores, own) = match self {
            Self::Responder(options) => {
                let own = format!("--mac {} {options}", MacAddr::new(OUR_MAC));
                (built(RESPONDER), format!("0@{measured},1@{other}"), own)
            }
            Self::Testpmd(mode) => {
                // Its main lcore only prints. Without a period it would end with its input.
                let own = format!(
                    "{POOL_AND_RINGS} --forward-mode {mode} --port-topology=loop \
                     --stats-period=600 --no-flush-rx --disable-link-check"
                );
                let lcores = format!("0@{other},1@{measured}");
                ("dpdk-testpmd".into(), lcores, own)
            }
            Self::Built(name, own) => (built(name), format!("0@{measured}"), own.into()),
        };
        let words = [&*program, "--lcores", &lcores, "--vdev", vdev].into_iter();
        let words = (words.chain(EAL.split(' ')).chain(["--"])).chain(own.split_whitespace());
        words.map(String::from).collect()
    }

    /// Starts it, with each line of its output shown as it comes.
    pub fn spawn(self, netns: &Netns, plan: &Plan, cpus: Cpus, vdev: &str) -> Process {
        let mut command = netns.command("stdbuf");
        Process::spawn(command.arg("-oL").args(self.words(plan, cpus, vdev)))
    }
}
