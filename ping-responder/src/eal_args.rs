//! What the user's EAL arguments ask for, and what they leave for us to decide.

use std::path::Path;

use anyhow::{Result, bail};
use dpdk::eal::EalArgs;

use crate::system::Machine;

/// The PCI devices asked for, without their settings.
pub fn pci_devices(args: &EalArgs) -> impl Iterator<Item = &str> {
    let devices = args.values("-a").chain(args.values("-w"));
    devices.filter_map(|device| device.split(',').next())
}

pub fn names_a_device(args: &EalArgs) -> bool {
    pci_devices(args).next().is_some() || args.contains("--vdev")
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

/// What the EAL is to use.
#[derive(Debug, PartialEq, Eq)]
pub struct Resources {
    pub pci: bool,
    pub hugepages: bool,
}

impl Resources {
    /// PCI devices if any is named, or if none of any kind is and a NIC is ready. Hugepages if
    /// those need them, or if they are there and the user speaks to the EAL at all.
    pub fn choose(args: &EalArgs, has_own_device: bool, machine: &Machine) -> Result<Self> {
        let is_open = !has_own_device && !names_a_device(args);
        let pci = !args.contains("--no-pci")
            && (pci_devices(args).next().is_some()
                || is_open && machine.nics().iter().any(|nic| nic.is_bound_for_dpdk()));
        let hugepages = match machine.hugepage_lack() {
            _ if args.contains("--no-huge") => false,
            Some(lack) if pci => bail!(
                "a NIC needs hugepages, and {}: {}. --tap and --iface need none, and --check \
                 reports on the whole set-up",
                lack.cause,
                lack.remedy.unwrap_or_default(),
            ),
            Some(_) => false,
            None => pci || !args.is_empty(),
        };
        Ok(Self { pci, hugepages })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::system::tree::Tree;
    use rstest::rstest;

    fn choose(given: &str, has_own_device: bool, tree: &Tree) -> Result<Resources> {
        let args = EalArgs::parse(given.split_whitespace())?;
        Resources::choose(&args, has_own_device, &tree.machine())
    }

    #[rstest]
    #[case(Tree::empty(), "", false, (false, false))]
    #[case(Tree::empty(), "-l 0-3 -n 4", false, (false, false))]
    #[case(Tree::ready(), "", false, (true, true))]
    #[case(Tree::ready(), "", true, (false, false))]
    #[case(Tree::ready(), "-l 0-1", false, (true, true))]
    #[case(Tree::ready(), "--allow=0b:00.0", true, (true, true))]
    #[case(Tree::ready(), "--vdev net_null0", false, (false, true))]
    #[case(Tree::ready(), "--no-pci --no-huge", false, (false, false))]
    fn only_what_is_there_and_wanted_is_used(
        #[case] tree: Tree,
        #[case] given: &str,
        #[case] has_own_device: bool,
        #[case] pci_and_hugepages: (bool, bool),
    ) {
        let chosen = choose(given, has_own_device, &tree).unwrap();
        assert_eq!((chosen.pci, chosen.hugepages), pci_and_hugepages);
    }

    #[rstest]
    fn a_nic_without_hugepages_gets_the_remedy(#[values("-l 0-1", "-a 0b:00.0")] given: &str) {
        let tree = Tree::ready();
        tree.set_hugepages(0, 0);
        let error = choose(given, false, &tree).unwrap_err().to_string();
        assert!(error.contains("no hugepages are reserved: echo 256 | sudo tee"));
    }
}
