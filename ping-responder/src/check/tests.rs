use rstest::rstest;

use super::*;
use crate::system::InterfaceIndex;
use crate::system::tree::{NIC, PAGES, Tree};

impl Tree {
    /// The report on what lacks, with single spaces.
    fn lacks(&self, network: &Network) -> String {
        let mut findings = examine(&self.machine(), network);
        findings.retain(|finding| finding.status == Status::Lacking);
        let text = String::from_iter(findings.iter().map(Finding::as_text));
        Vec::from_iter(text.split_whitespace()).join(" ")
    }
}

#[test]
fn a_ready_machine_lacks_nothing() {
    let tree = Tree::ready();
    assert_eq!(tree.lacks(&Network::default()), "");
    let findings = examine(&tree.machine(), &Network::default());
    let report = String::from_iter(findings.iter().map(Finding::as_text));
    assert!(report.contains("60 of 64 free (2048 kB)"), "{report}");
    assert!(report.contains("[15ad:07b0] driver vfio-pci"), "{report}");
}

#[rstest]
#[case("dev/net/tun", None, "sudo modprobe tun")]
#[case("dev/vfio/7", None, "--device /dev/vfio")]
#[case("sys/class/iommu", None, "intel_iommu=on")]
#[case("sys/bus/pci/drivers", None, "sudo modprobe vfio-pci")]
#[case("sys/bus/pci/devices", None, "none on the PCI bus")]
#[case("proc/self/status", Some("CapEff:\t1000"), "CAP_NET_RAW")]
#[case("proc/self/limits", Some("Max locked memory 65536 65536"), "--memlock")]
#[case(&format!("{PAGES}/free_hugepages"), Some("0"), "in use to mend: echo 320 | sudo tee")]
fn each_lack_comes_alone_with_its_remedy(
    #[case] file: &str,
    #[case] text: Option<&str>,
    #[case] remedy: &str,
) {
    let tree = Tree::ready();
    match text {
        Some(text) => tree.write(file, text),
        None => drop(tree.place(file)),
    }
    let lacks = tree.lacks(&Network::default());
    assert!(lacks.contains(remedy), "{lacks}");
    assert_eq!(lacks.matches("to mend").count(), 1, "{lacks}");
}

#[rstest]
#[case::direct(1, "0.0.0.0/0", Some("default dev eth0"))]
#[case::bond(2, "10.0.0.0/8", Some("10.0.0.0/8 dev bond0"))]
#[case::vlan_on_bond(3, "fd00::/64", Some("fd00::/64 dev vlan5"))]
#[case::elsewhere(4, "0.0.0.0/0", None)]
#[case::link_local(1, "fe80::/64", None)]
fn a_route_is_warned_of_before_the_remedy(
    #[case] through: u32,
    #[case] destination: &str,
    #[case] warned: Option<&str>,
    #[values("net", "virtio0/net")] place: &str,
) {
    let tree = Tree::ready();
    tree.device(NIC, "0x020000", "vmxnet3");
    tree.write(&format!("sys/bus/pci/devices/{NIC}/{place}/eth0"), "");
    let interface = |index, name: &str| Interface {
        index: InterfaceIndex(index),
        name: name.into(),
        master: (name == "eth0").then_some(InterfaceIndex(2)),
        lower: (name == "vlan5").then_some(InterfaceIndex(2)),
        ..Interface::default()
    };
    let names = (1..).zip(["eth0", "bond0", "vlan5", "eth1"]);
    let network = Network {
        interfaces: names.map(|(index, name)| interface(index, name)).collect(),
        routes: vec![Route {
            destination: destination.parse().unwrap(),
            gateway: None,
            interfaces: vec![InterfaceIndex(through)],
            is_local: false,
        }],
    };
    let lacks = tree.lacks(&network);
    let (before, remedy) = lacks.split_once("to mend: ").unwrap();
    assert_eq!(before.split('`').nth(1), warned, "{lacks}");
    let bind = "sudo ip link set eth0 down && sudo dpdk-devbind.py -b vfio-pci";
    assert_eq!(remedy, format!("{bind} {NIC}"));
}

#[rstest]
#[case("ahci", true)]
#[case("pcieport", false)]
fn a_kernel_device_in_the_iommu_group_is_named(#[case] driver: &str, #[case] blocks: bool) {
    let tree = Tree::ready();
    tree.device("0000:0b:00.1", "0x010601", driver);
    let lacks = tree.lacks(&Network::default());
    assert_eq!(lacks.contains("also holds 0000:0b:00.1"), blocks, "{lacks}");
}
