//! What stands between one NIC and DPDK.

use super::{Finding, Network};
use crate::system::{Machine, Nic};

pub(super) fn examine(nic: &Nic, machine: &Machine, network: &Network) -> Finding {
    let address = &nic.address;
    let subject = format!("NIC {address}");
    let driver = nic.driver.as_deref().unwrap_or("none");
    let mut detail = format!("[{}] driver {driver}", nic.id);
    detail.extend(nic.interfaces.iter().map(|name| format!(", {name}")));

    if nic.is_shared_with_kernel() {
        detail += &format!("; DPDK shares it with that driver, given `-a {address}`");
        return Finding::ok(&subject, detail);
    }
    if nic.is_bound_for_dpdk() && driver != "vfio-pci" {
        return Finding::ok(&subject, detail);
    }
    let mut to_bind = machine.group_blockers(nic);
    if !to_bind.is_empty() {
        detail += &format!("; its IOMMU group also holds {}", to_bind.join(", "));
    }
    let takes_other_devices = !to_bind.is_empty();
    if !nic.is_bound_for_dpdk() {
        to_bind.insert(0, address.clone());
    }
    if to_bind.is_empty() {
        return access(nic, machine, &subject, detail);
    }

    let taken = (machine.nics().into_iter()).filter(|other| to_bind.contains(&other.address));
    let taken = Vec::from_iter(taken.flat_map(|nic| nic.interfaces));
    let mut remedy = String::new();
    remedy.extend((taken.iter()).map(|name| format!("sudo ip link set {name} down && ")));
    remedy += &format!("sudo dpdk-devbind.py -b vfio-pci {}", to_bind.join(" "));
    let mut warnings = Vec::from_iter(taken.iter().filter_map(|name| {
        let route = network.route_through(name)?;
        Some(format!(
            "{name} carries the route `{route}`: binding it cuts that traffic, perhaps your login"
        ))
    }));
    if takes_other_devices {
        warnings.push("the kernel loses every device of the group".into());
    }
    Finding {
        warning: (!warnings.is_empty()).then(|| warnings.join("; ")),
        ..Finding::lacking(&subject, &detail, &remedy)
    }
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

impl Network {
    /// The widest route that needs `name`, also by way of bridges, bonds and VLANs above it.
    fn route_through(&self, name: &str) -> Option<String> {
        let mut carriers = vec![self.interfaces.iter().find(|each| each.name == name)?];
        while let Some(upper) = self.interfaces.iter().find(|upper| {
            carriers.iter().all(|known| known.index != upper.index)
                && (carriers.iter())
                    .any(|c| c.master == Some(upper.index) || upper.lower == Some(c.index))
        }) {
            carriers.push(upper);
        }
        (self.routes.iter())
            .filter(|route| !route.is_automatic())
            .filter(|route| carriers.iter().any(|c| route.interfaces.contains(&c.index)))
            .min_by_key(|route| route.destination.prefix_len())
            .map(|route| route.describe(&self.interfaces))
    }
}
