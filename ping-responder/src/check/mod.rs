//! `--check`: whether this machine is ready for DPDK, and what mends it if not.

mod nic;
#[cfg(test)]
mod tests;

use std::io::{self, Write};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::system::{Capability, Interface, Lack, Machine, Netlink, Route};

/// VFIO locks all the memory that a device may reach.
const LOCKED_BYTES_NEEDED: u64 = 128 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Status {
    Ok,
    Lacking,
}

#[derive(Debug)]
struct Finding {
    subject: String,
    status: Status,
    detail: String,
    /// What the remedy would break.
    warning: Option<String>,
    remedy: Option<String>,
}

/// The kernel's interfaces and routes.
#[derive(Default)]
struct Network {
    interfaces: Vec<Interface>,
    routes: Vec<Route>,
}

pub fn run(json: bool) -> Result<()> {
    let netlink = Netlink::open()?;
    let network = Network {
        interfaces: netlink.interfaces().context("cannot list interfaces")?,
        routes: netlink.routes().context("cannot list routes")?,
    };
    let findings = examine(&Machine::at("/"), &network);
    let report = if json {
        let findings = Value::from_iter(findings.iter().map(Finding::as_json));
        format!("{}\n", json!({ "type": "check", "findings": findings }))
    } else {
        findings.iter().map(Finding::as_text).collect()
    };
    match io::stdout().write_all(report.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

fn examine(machine: &Machine, network: &Network) -> Vec<Finding> {
    let mut findings = vec![
        Finding::ok("DPDK", dpdk::version()),
        Finding::of("TAP", machine.tap_lack(), "can be made".into()),
        packet_socket(machine),
        hugepages(machine),
        iommu(machine),
        vfio(machine),
        locked_memory(machine),
    ];
    let nics = machine.nics();
    findings.extend(nics.iter().map(|nic| nic::examine(nic, machine, network)));
    if nics.is_empty() {
        let remedy = "add one, or use --tap or --iface, which need no NIC, hugepages or IOMMU";
        findings.push(Finding::lacking("NIC", "none on the PCI bus", remedy));
    }
    findings
}

const AS_ROOT: &str = "run ping-responder with sudo";

fn packet_socket(machine: &Machine) -> Finding {
    let subject = "packet socket";
    if machine.has(Capability::NetRaw) && machine.has(Capability::NetAdmin) {
        return Finding::ok(subject, "can be opened".into());
    }
    let detail = "--iface needs permission (CAP_NET_RAW and CAP_NET_ADMIN)";
    Finding::lacking(subject, detail, AS_ROOT)
}

fn hugepages(machine: &Machine) -> Finding {
    let reserved = (machine.hugepages().into_iter()).filter(|pages| pages.total > 0);
    let reserved = reserved.map(|p| format!("{} of {} free ({} kB)", p.free, p.total, p.kilobytes));
    let detail = Vec::from_iter(reserved).join(", ");
    Finding::of("hugepages", machine.hugepage_lack(), detail)
}

fn iommu(machine: &Machine) -> Finding {
    let iommus = machine.iommus();
    if !iommus.is_empty() {
        return Finding::ok("IOMMU", iommus.join(", "));
    }
    if machine.vfio_runs_without_iommu() {
        return Finding::ok("IOMMU", "none, and VFIO is set to do without".into());
    }
    let remedy = "enable VT-d, AMD-Vi or the VM's virtual IOMMU; \
                  add `intel_iommu=on iommu=pt` to the kernel's command line; reboot";
    Finding::lacking("IOMMU", "none is active", remedy)
}

fn vfio(machine: &Machine) -> Finding {
    if machine.exists("/sys/bus/pci/drivers/vfio-pci") {
        return Finding::ok("vfio-pci", "loaded".into());
    }
    Finding::lacking("vfio-pci", "not loaded", "sudo modprobe vfio-pci")
}

fn locked_memory(machine: &Machine) -> Finding {
    let subject = "locked memory";
    match machine.locked_memory_limit() {
        None => Finding::ok(subject, "unlimited".into()),
        Some(limit @ LOCKED_BYTES_NEEDED..) => Finding::ok(subject, format!("{} kB", limit >> 10)),
        Some(limit) => Finding::lacking(
            subject,
            &format!("{} kB is too little for vfio-pci", limit >> 10),
            "sudo prlimit --pid $$ --memlock=unlimited",
        ),
    }
}

impl Finding {
    fn ok(subject: &str, detail: String) -> Self {
        Self {
            subject: subject.to_owned(),
            status: Status::Ok,
            detail,
            warning: None,
            remedy: None,
        }
    }

    fn lacking(subject: &str, detail: &str, remedy: &str) -> Self {
        Self {
            status: Status::Lacking,
            remedy: Some(remedy.to_owned()),
            ..Self::ok(subject, detail.to_owned())
        }
    }

    fn of(subject: &str, lack: Option<Lack>, detail_if_ok: String) -> Self {
        match lack {
            Some(Lack { cause, remedy }) => {
                Self::lacking(subject, &cause, remedy.as_deref().unwrap_or(AS_ROOT))
            }
            None => Self::ok(subject, detail_if_ok),
        }
    }

    fn status_name(&self) -> &'static str {
        match self.status {
            Status::Ok => "ok",
            Status::Lacking => "lacking",
        }
    }

    fn as_text(&self) -> String {
        let (status, subject, detail) = (self.status_name(), &self.subject, &self.detail);
        let mut text = format!("{status:<8} {subject:<17} {detail}\n");
        for (label, advice) in [("WARNING", &self.warning), ("to mend", &self.remedy)] {
            text.extend((advice.iter()).map(|advice| format!("{:27}{label}: {advice}\n", "")));
        }
        text
    }

    fn as_json(&self) -> Value {
        json!({
            "subject": self.subject,
            "status": self.status_name(),
            "detail": self.detail,
            "warning": self.warning,
            "remedy": self.remedy,
        })
    }
}
