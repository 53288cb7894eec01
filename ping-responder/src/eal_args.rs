//! What the user's EAL arguments ask for.

use std::path::Path;

use dpdk::eal::EalArgs;

/// The PCI devices asked for, without their settings.
pub fn pci_devices(args: &EalArgs) -> impl Iterator<Item = &str> {
    let devices = args.values("-a").chain(args.values("-w"));
    devices.filter_map(|device| device.split(',').next())
}

pub fn names_a_device(args: &EalArgs) -> bool {
    pci_devices(args).next().is_some() || args.contains("--vdev")
}

/// Whether they say which devices to use, or which not to.
pub fn chooses_devices(args: &EalArgs) -> bool {
    let excludes = ["-b", "--pci-blacklist", "--no-pci"];
    names_a_device(args) || excludes.iter().any(|option| args.contains(option))
}

pub fn names_cores(args: &EalArgs) -> bool {
    ["-l", "-c", "--lcores"]
        .iter()
        .any(|option| args.contains(option))
}

/// The values that `key` has in each `--vdev` of a driver such as `af_packet`.
pub fn vdev_settings<'a>(
    args: &'a EalArgs,
    driver: &'a str,
    key: &'a str,
) -> impl Iterator<Item = &'a str> {
    (vdevs(args, driver).flat_map(|vdev| vdev.split(',')))
        .filter_map(move |setting| setting.strip_prefix(key)?.strip_prefix('='))
}

/// Each `--vdev` of a driver, by its name of `net_DRIVER` or the older `eth_DRIVER`.
pub fn vdevs<'a>(args: &'a EalArgs, driver: &'a str) -> impl Iterator<Item = &'a str> {
    args.values("--vdev").filter(move |vdev| {
        let name = vdev.strip_prefix("net_").or(vdev.strip_prefix("eth_"));
        name.is_some_and(|name| name.starts_with(driver))
    })
}

/// The captures that virtual devices read.
pub fn captures_read(args: &EalArgs) -> impl Iterator<Item = &Path> {
    vdev_settings(args, "pcap", "rx_pcap").map(Path::new)
}
