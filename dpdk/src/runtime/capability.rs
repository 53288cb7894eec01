//! The kernel's capabilities that DPDK needs, and which of them the process lacks.

use std::fmt;

use crate::Error;

/// Each has the kernel's number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(dead_code, reason = "which are asked for depends on the features")]
pub(crate) enum Capability {
    NetAdmin = 12,
    NetRaw = 13,
    IpcLock = 14,
    SysAdmin = 21,
    Bpf = 39,
}

impl fmt::Display for Capability {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::NetAdmin => "CAP_NET_ADMIN",
            Self::NetRaw => "CAP_NET_RAW",
            Self::IpcLock => "CAP_IPC_LOCK",
            Self::SysAdmin => "CAP_SYS_ADMIN",
            Self::Bpf => "CAP_BPF",
        })
    }
}

/// Those of `needed` that the calling thread lacks. None, if the kernel will not say.
pub(crate) fn missing(needed: &[Capability]) -> Vec<Capability> {
    let status = std::fs::read_to_string("/proc/thread-self/status").unwrap_or_default();
    let held = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok())
        .unwrap_or(u64::MAX);
    let is_missing = |capability: &Capability| held >> *capability as u32 & 1 == 0;
    needed.iter().copied().filter(is_missing).collect()
}

impl Error {
    /// Names in a failed call those of `needed` that the process lacks, and how to get them.
    pub(crate) fn needing(self, needed: &[Capability]) -> Self {
        let names: Vec<_> = missing(needed).iter().map(Capability::to_string).collect();
        if names.is_empty() {
            return self;
        }
        let list = names.join(",");
        self.diagnosed(format_args!(
            "the process lacks {}: run it as root, or after `sudo setcap {}+ep PROGRAM`, \
             or in a container with `--cap-add {}`",
            names.join(" and "),
            list.to_lowercase(),
            list.replace("CAP_", "").replace(',', " --cap-add "),
        ))
    }
}
