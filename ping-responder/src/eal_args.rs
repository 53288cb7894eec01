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

/// The values that `key` has in each `--vdev`, and in the devices that it embeds.
pub fn vdev_settings<'a>(args: &'a EalArgs, key: &'a str) -> impl Iterator<Item = &'a str> {
    let settings = |vdev: &'a str| {
        let embeds = vdev.contains(",dev(");
        vdev.split(move |letter| letter == ',' || embeds && letter == ')')
    };
    (args.values("--vdev").flat_map(settings))
        .filter_map(move |setting| setting.strip_prefix(key)?.strip_prefix('='))
}

/// The captures that virtual devices read.
pub fn captures_read(args: &EalArgs) -> impl Iterator<Item = &Path> {
    vdev_settings(args, "rx_pcap").map(Path::new)
}
