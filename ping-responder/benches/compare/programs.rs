//! Starts the responder and testpmd alike.

use std::process::Command;

use anyhow::{Context, Result};
use dpdk::CpuId;
use rustix::thread::{CpuSet, sched_getaffinity};

use crate::netns::Netns;
use crate::traffic::frames::{OUR_MAC, OURS, OURS_V6};

/// The responder's own, which testpmd is given too.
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
}

#[derive(Clone, Copy)]
pub enum Program {
    Responder,
    /// With this forwarding mode, and any further options.
    Testpmd(&'static str),
}

pub const ICMPECHO: Program = Program::Testpmd("icmpecho");
/// With its mbufs laid out as the responder's are, which it does not do unasked.
pub const PACKED_ICMPECHO: Program = Program::Testpmd("icmpecho --mp-alloc=anon --no-iova-contig");
pub const PACKED_IO: Program = Program::Testpmd("io --mp-alloc=anon --no-iova-contig");
/// Without locking all that it has reserved into memory, which it does unasked.
pub const UNLOCKED_ICMPECHO: Program = Program::Testpmd("icmpecho --no-mlockall");

impl Program {
    /// Polls one queue of `vdev` on the measured CPU, and prints its rates every second.
    pub fn on(self, netns: &Netns, cpus: Cpus, vdev: &str) -> Command {
        let Cpus { measured, other } = cpus;
        match self {
            Self::Responder => responder(netns, &format!("0@{measured}"), vdev),
            Self::Testpmd(mode) => {
                // Its main lcore only prints, and its lines would otherwise wait in a buffer.
                let mut command = netns.command("stdbuf");
                command.args([
                    "-oL",
                    "dpdk-testpmd",
                    &format!("--lcores=0@{other},1@{measured}"),
                ]);
                command.args(EAL.split(' ')).args(["--vdev", vdev, "--"]);
                command.args(POOL_AND_RINGS.split(' '));
                command.arg("--forward-mode").args(mode.split(' '));
                command.args(["--port-topology=loop", "--stats-period=1"]);
                command.args(["--no-flush-rx", "--disable-link-check"]);
                command
            }
        }
    }
}

pub fn responder(netns: &Netns, lcores: &str, vdev: &str) -> Command {
    let mut command = default_responder(netns);
    command.args(["--lcores", lcores]).args(EAL.split(' '));
    command.args(["--vdev", vdev, "--", "--ip", OURS, "--ip", OURS_V6]);
    command.args(["--mac", &dpdk::MacAddr::new(OUR_MAC).to_string()]);
    command.args(["--json", "--stats", "1"]);
    command
}

pub fn default_responder(netns: &Netns) -> Command {
    netns.command(env!("CARGO_BIN_EXE_ping-responder"))
}
