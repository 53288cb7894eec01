//! What the EAL is to use, where the user's arguments leave that to us.

use anyhow::{Result, bail};
use dpdk::eal::EalArgs;

use crate::eal_args::{names_a_device, pci_devices};
use crate::system::{Bus, Machine, Network, Nic};

/// What Kubernetes has given this process.
#[derive(Debug, Clone, Copy, Default)]
pub struct Allotment {
    /// Whether there are NICs, and we are to use them.
    pub has_nics: bool,
    pub hugepage_mib: Option<u64>,
}

#[derive(Debug, Default)]
pub struct Resources {
    pub pci: bool,
    pub hugepages: bool,
    /// NICs that a scan of the bus would take from under the kernel.
    pub blocked: Vec<String>,
    /// Idle NICs that DPDK could use, if they were named.
    pub to_be_named: Vec<String>,
    pub warnings: Vec<String>,
}

impl Resources {
    /// PCI devices if any is named or allotted, or if none of any kind is and a NIC is ready.
    /// Hugepages if those need them, if they are allotted, or if they are there and the user speaks
    /// to the EAL at all.
    pub fn choose(
        args: &EalArgs,
        has_own_device: bool,
        allotment: Allotment,
        machine: &Machine,
        network: &Network,
    ) -> Result<Self> {
        let nics = machine.nics();
        let is_open = !has_own_device && !names_a_device(args) && !args.contains("--no-pci");
        // A pod sees all its machine's NICs and hugepages, though they are for other pods.
        let is_denied_hugepages = allotment.hugepage_mib == Some(0);
        let looks = is_open && !allotment.has_nics && !is_denied_hugepages;
        let scans = looks && nics.iter().any(Nic::is_bound_for_dpdk);
        let pci = scans
            || allotment.has_nics
            || pci_devices(args).next().is_some() && !args.contains("--no-pci");
        let hugepages = match machine.hugepage_lack() {
            _ if args.contains("--no-huge") => false,
            // The library names the remedy for a pod.
            _ if is_denied_hugepages => pci,
            Some(lack) if pci => bail!(
                "a NIC needs hugepages, and {}: {}. --tap and --iface need none, and --check \
                 reports on the whole set-up",
                lack.cause,
                lack.remedy.unwrap_or_default(),
            ),
            Some(_) => false,
            None => pci || !args.is_empty() || !has_own_device && allotment.hugepage_mib.is_some(),
        };
        let mut chosen = Self {
            pci,
            hugepages,
            ..Self::default()
        };
        // netvsc finds its fast path among the shared NICs.
        let uses_netvsc = (nics.iter()).any(|it| it.bus == Bus::Vmbus && it.is_bound_for_dpdk());
        for nic in nics.iter().filter(|nic| nic.is_shared_with_kernel()) {
            let duties = network.duties(&nic.interfaces);
            let is_idle = duties.is_empty();
            if scans && !(uses_netvsc && is_idle) {
                chosen.blocked.push(nic.address.clone());
            }
            if looks && is_idle && !nic.interfaces.is_empty() {
                chosen.to_be_named.push(nic.address.clone());
            }
            if pci_devices(args).any(|asked| nic.is_at(asked)) {
                let warn = |duty| format!("{duty}, and DPDK is taking its traffic");
                chosen.warnings.extend(duties.iter().map(warn));
            }
        }
        Ok(chosen)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::system::tree::{self, Tree};
    use rstest::rstest;

    const LOGIN: &str = "0000:01:00.0";
    const IDLE: &str = "0000:01:00.1";

    fn choose(given: &str, has_own_device: bool, pod: Allotment, tree: &Tree) -> Result<Resources> {
        let args = EalArgs::parse(given.split_whitespace())?;
        Resources::choose(
            &args,
            has_own_device,
            pod,
            &tree.machine(),
            &tree::network(),
        )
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
        let chosen = choose(given, has_own_device, Allotment::default(), &tree).unwrap();
        assert_eq!((chosen.pci, chosen.hugepages), pci_and_hugepages);
    }

    #[rstest]
    fn a_nic_without_hugepages_gets_the_remedy(#[values("-l 0-1", "-a 0b:00.0")] given: &str) {
        let tree = Tree::ready();
        tree.set_hugepages(0, 0);
        let error = choose(given, false, Allotment::default(), &tree).unwrap_err();
        assert!((error.to_string()).contains("no hugepages are reserved: echo 256 | sudo tee"));
    }

    #[rstest]
    #[case("", true, 512, (true, true))]
    #[case("", false, 0, (false, false))]
    #[case("--vdev net_null0", false, 0, (false, false))]
    #[case("--vdev net_null0", false, 512, (false, true))]
    fn a_pod_uses_what_is_its_own(
        #[case] given: &str,
        #[case] has_nics: bool,
        #[case] mib: u64,
        #[case] pci_and_hugepages: (bool, bool),
    ) {
        let (tree, hugepage_mib) = (with_two_shared_nics(), Some(mib));
        let pod = Allotment {
            has_nics,
            hugepage_mib,
        };
        let chosen = choose(given, false, pod, &tree).unwrap();
        assert_eq!((chosen.pci, chosen.hugepages), pci_and_hugepages);
        assert!(chosen.blocked.is_empty());
    }

    fn with_two_shared_nics() -> Tree {
        let tree = Tree::ready();
        tree.mellanox(LOGIN, "eth0");
        tree.mellanox(IDLE, "eth1");
        tree
    }

    #[test]
    fn a_shared_nic_is_used_only_when_named() {
        let tree = with_two_shared_nics();
        let choose = |given| choose(given, false, Allotment::default(), &tree).unwrap();
        assert_eq!(choose("").blocked, [LOGIN, IDLE]);
        assert_eq!(choose("").to_be_named, [IDLE]);
        assert!(choose("-a 01:00.1").blocked.is_empty());
        assert!(choose("-a 01:00.1").warnings.is_empty());
        assert!(choose("-a 01:00.0").warnings[0].contains("default dev eth0"));
        tree.netvsc("uio_hv_generic");
        assert_eq!(choose("").blocked, [LOGIN]);
    }
}
