//! What stands between one NIC and DPDK.

use super::finding::Finding;
use crate::system::{Bus, Machine, Network, Nic};

const MELLANOX: &str = "15b3:";
/// NICs whose drivers came after the oldest DPDK that we build with: gVNIC and MANA.
const FIRST_RELEASES: &[(&str, &str)] = &[("1ae0:0042", "22.11"), ("1414:00ba", "22.11")];

pub fn examine(nic: &Nic, machine: &Machine, network: &Network) -> Finding {
    let subject = format!("NIC {}", nic.address);
    let driver = nic.driver.as_deref().unwrap_or("none");
    let mut detail = format!("[{}] driver {driver}", nic.id);
    detail.extend(nic.interfaces.iter().map(|name| format!(", {name}")));

    if let Some(release) = needs_newer_dpdk(nic, &dpdk::version()) {
        let remedy = format!("install DPDK {release} or later, and build again");
        Finding::lacking(
            &subject,
            &format!("{detail}; this DPDK has no driver"),
            &remedy,
        )
    } else if nic.is_shared_with_kernel() {
        shared(nic, machine, network, &subject, detail)
    } else if nic.id.starts_with(MELLANOX) {
        let detail = format!("{detail}; DPDK uses this NIC only through the kernel's driver");
        let remedy = format!("sudo dpdk-devbind.py -b mlx5_core {}", nic.address);
        Finding::lacking(&subject, &detail, &remedy)
    } else if nic.is_bound_for_dpdk() && driver != "vfio-pci" {
        Finding::ok(&subject, detail)
    } else {
        binding(nic, machine, network, &subject, detail)
    }
}

pub fn needs_newer_dpdk(nic: &Nic, version: &str) -> Option<&'static str> {
    // Years and months have two digits each, so they sort as text.
    let (_, release) = FIRST_RELEASES.iter().find(|(id, _)| *id == nic.id)?;
    (version < *release).then_some(release)
}

/// A NIC that stays the kernel's, whose traffic DPDK takes all the same.
fn shared(
    nic: &Nic,
    machine: &Machine,
    network: &Network,
    subject: &str,
    detail: String,
) -> Finding {
    let duties = network.duties(&nic.interfaces);
    if !duties.is_empty() {
        let remedy = "use another NIC or a virtual function, or move the routes elsewhere";
        let warning = "DPDK would take that traffic from the kernel, perhaps your login";
        return Finding::lacking(subject, &format!("{detail}; in use"), remedy)
            .warning(format!("{}: {warning}", duties.join("; ")));
    }
    let interfaces = Vec::from_iter(nic.interfaces.iter().map(|name| network.interface(name)));
    if interfaces.is_empty() || interfaces.iter().any(Option::is_none) {
        let detail = format!("{detail}; its interface, and its routes, cannot be seen from here");
        return Finding::lacking(
            subject,
            &detail,
            "run in that interface's network namespace",
        );
    }
    let is_on_hyper_v = machine.nics().iter().any(|it| it.bus == Bus::Vmbus);
    let way = if is_on_hyper_v {
        "DPDK uses it through the netvsc NIC that has its MAC address".into()
    } else {
        format!(
            "DPDK shares it with that driver, given `-a {}`",
            nic.address
        )
    };
    Finding::ok(subject, format!("{detail}; {way}"))
}

/// A NIC that the kernel must give up, or that vfio-pci holds.
fn binding(
    nic: &Nic,
    machine: &Machine,
    network: &Network,
    subject: &str,
    mut detail: String,
) -> Finding {
    let mut to_bind = machine.group_blockers(nic);
    if !to_bind.is_empty() {
        detail += &format!("; its IOMMU group also holds {}", to_bind.join(", "));
    }
    let takes_other_devices = !to_bind.is_empty();
    if !nic.is_bound_for_dpdk() {
        to_bind.insert(0, nic.address.clone());
    }
    if to_bind.is_empty() {
        return access(nic, machine, subject, detail);
    }

    let taken = (machine.nics().into_iter()).filter(|other| to_bind.contains(&other.address));
    let taken = Vec::from_iter(taken.flat_map(|nic| nic.interfaces));
    let mut remedy = String::new();
    remedy.extend((taken.iter()).map(|name| format!("sudo ip link set {name} down && ")));
    let devices = to_bind.join(" ");
    remedy += &match nic.bus {
        Bus::Vmbus => format!("sudo driverctl -b vmbus set-override {devices} uio_hv_generic"),
        Bus::Pci if machine.needs_uio() => {
            format!("sudo dpdk-devbind.py -b uio_pci_generic {devices}")
        }
        Bus::Pci => format!("sudo dpdk-devbind.py -b vfio-pci {devices}"),
    };
    let cuts = |duty| format!("{duty}: binding it cuts that traffic, perhaps your login");
    let mut warnings = Vec::from_iter(network.duties(&taken).into_iter().map(cuts));
    if takes_other_devices {
        warnings.push("the kernel loses every device of the group".into());
    }
    Finding::lacking(subject, &detail, &remedy).warning(warnings.join("; "))
}

/// Whether this user may open a NIC that vfio-pci holds.
fn access(nic: &Nic, machine: &Machine, subject: &str, detail: String) -> Finding {
    let group = nic.iommu_group.as_deref().unwrap_or_default();
    let files = ["", "noiommu-"].map(|prefix| format!("/dev/vfio/{prefix}{group}"));
    match files.iter().find(|file| machine.exists(file)) {
        Some(file) if machine.may_write(file) => Finding::ok(subject, detail),
        Some(file) => Finding::lacking(
            subject,
            &format!("{detail}; this user may not open {file}"),
            &format!("sudo chown \"$USER\" {file}"),
        ),
        None => Finding::lacking(
            subject,
            &format!("{detail}; {} is missing", files[0]),
            "start the container with `--device /dev/vfio`",
        ),
    }
}
