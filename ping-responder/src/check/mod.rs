//! `--check`: whether this machine is ready for DPDK, and what mends it if not.

mod finding;
mod nic;
mod pod;
#[cfg(test)]
mod tests;

use std::io::{self, Write};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::system::{Bus, Capability, Machine, Network, Nic};
use finding::{AS_ROOT, Finding};

/// VFIO locks all the memory that a device may reach.
const LOCKED_BYTES_NEEDED: u64 = 128 << 20;

pub fn run(json: bool) -> Result<()> {
    let mut findings = examine(&Machine::at("/"), &Network::read()?);
    findings.extend(pod::examine(&dpdk::pod::Pod::read()?));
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
    ];
    let nics = machine.nics();
    // Mellanox's and Azure's NICs do without both.
    let may_need_vfio = |nic: &Nic| nic.bus == Bus::Pci && !nic.is_shared_with_kernel();
    if nics.is_empty() || nics.iter().any(may_need_vfio) {
        findings.extend([iommu(machine), vfio(machine)]);
    } else {
        let needless = |subject| Finding::ok(subject, "no NIC here needs it".into());
        findings.extend(["IOMMU", "vfio-pci"].map(needless));
    }
    findings.push(locked_memory(machine));
    findings.extend(verbs(&nics, machine));
    findings.extend(nics.iter().map(|nic| nic::examine(nic, machine, network)));
    if nics.is_empty() {
        let remedy = "add one, or use --tap or --iface, which need no NIC, hugepages or IOMMU";
        findings.push(Finding::lacking("NIC", "none on the PCI bus", remedy));
    }
    findings
}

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
    let without = if machine.needs_uio() {
        if machine.exists("/sys/bus/pci/drivers/uio_pci_generic") {
            return Finding::ok("IOMMU", "none, and uio_pci_generic does without".into());
        }
        "sudo modprobe uio_pci_generic (this kernel's VFIO has no no-IOMMU mode)"
    } else {
        "sudo modprobe vfio-pci && \
         echo 1 | sudo tee /sys/module/vfio/parameters/enable_unsafe_noiommu_mode"
    };
    let finding = match machine.cloud() {
        Some(cloud) => Finding::lacking("IOMMU", &format!("none in this {cloud} VM"), without),
        None => {
            let remedy = format!(
                "enable VT-d, AMD-Vi or the VM's virtual IOMMU; add `intel_iommu=on iommu=pt` to \
                 the kernel's command line; reboot. Where there can be none: {without}"
            );
            Finding::lacking("IOMMU", "none is active", &remedy)
        }
    };
    finding.warning("without one, DPDK must run as root, and the NIC can write any memory".into())
}

/// DPDK reaches the NICs that it shares with the kernel through their RDMA devices.
fn verbs(nics: &[Nic], machine: &Machine) -> Option<Finding> {
    let subject = "RDMA devices";
    let mut files = Vec::new();
    for nic in nics.iter().filter(|nic| nic.is_shared_with_kernel()) {
        let Some(file) = machine.verbs_device(nic) else {
            let family = nic.driver.as_deref()?.trim_end_matches("_core");
            let remedy = format!("sudo modprobe -a ib_uverbs {family}_ib");
            return Some(Finding::lacking(
                subject,
                &format!("{} has none", nic.address),
                &remedy,
            ));
        };
        files.push(file);
    }
    // A container is given only its own NIC's.
    let first = files.first()?.clone();
    files.retain(|file| machine.may_write(file));
    Some(if files.is_empty() {
        let remedy = format!("{AS_ROOT}, or start the container with `--device /dev/infiniband`");
        Finding::lacking(subject, &format!("cannot open {first}"), &remedy)
    } else {
        Finding::ok(subject, files.join(", "))
    })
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
