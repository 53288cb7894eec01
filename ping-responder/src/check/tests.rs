use rstest::rstest;

use super::finding::Status;
use super::*;
use crate::system::tree::{self, NETVSC, NIC, PAGES, Tree};
use crate::system::{Interface, InterfaceIndex, Route};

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

/// A machine with no IOMMU and no VFIO, whose only NIC is a Mellanox.
fn with_mellanox(interface: &str) -> Tree {
    let tree = Tree::ready();
    for folder in ["sys/bus/pci", "sys/class/iommu"] {
        tree.place(folder);
    }
    tree.mellanox(NIC, interface);
    tree
}

#[rstest]
#[case::idle("eth1", "")]
#[case::routed("eth0", "WARNING: eth0 carries the route `default dev eth0`")]
#[case::in_another_namespace("eth2", "cannot be seen from here")]
fn a_shared_nic_is_approved_only_when_known_to_be_idle(#[case] name: &str, #[case] lack: &str) {
    let lacks = with_mellanox(name).lacks(&tree::network());
    assert_eq!(lacks.is_empty(), lack.is_empty(), "{lacks}");
    assert!(lacks.contains(lack) && !lacks.contains("vfio"), "{lacks}");
}

#[rstest]
#[case(&format!("sys/bus/pci/devices/{NIC}/infiniband_verbs"), "modprobe -a ib_uverbs mlx5_ib")]
#[case("dev/infiniband", "--device /dev/infiniband")]
#[case(&format!("sys/bus/pci/devices/{NIC}/driver"), "-b mlx5_core")]
fn a_mellanox_needs_its_kernel_drivers(#[case] missing: &str, #[case] remedy: &str) {
    let tree = with_mellanox("eth1");
    tree.place(missing);
    let lacks = tree.lacks(&tree::network());
    assert!(lacks.contains(remedy), "{lacks}");
}

#[rstest]
#[case("Amazon EC2", "c6in.large", false)]
#[case("Google", "Google Compute Engine", false)]
#[case("Amazon EC2", "c5n.metal", true)]
#[case("Dell Inc.", "PowerEdge R650", true)]
fn without_an_iommu_the_remedy_fits_the_machine(
    #[case] vendor: &str,
    #[case] product: &str,
    #[case] can_have_one: bool,
) {
    let tree = Tree::ready();
    tree.place("sys/class/iommu");
    tree.write("sys/class/dmi/id/sys_vendor", vendor);
    tree.write("sys/class/dmi/id/product_name", product);
    let mode = "sys/module/vfio/parameters/enable_unsafe_noiommu_mode";
    tree.write(mode, "N");
    let lacks = tree.lacks(&Network::default());
    assert!(lacks.contains(&format!("sudo tee /{mode}")), "{lacks}");
    assert_eq!(lacks.contains("reboot"), can_have_one, "{lacks}");
    tree.write(mode, "Y");
    assert_eq!(tree.lacks(&Network::default()), "");
}

#[test]
fn a_kernel_without_the_no_iommu_mode_is_sent_to_uio() {
    let tree = Tree::ready();
    tree.place("sys/class/iommu");
    tree.write("sys/module/vfio/refcnt", "1");
    tree.device(NIC, "0x020000", "ena");
    let lacks = tree.lacks(&Network::default());
    assert!(lacks.contains("modprobe uio_pci_generic"), "{lacks}");
    assert!(
        lacks.ends_with(&format!("-b uio_pci_generic {NIC}")),
        "{lacks}"
    );
    tree.write("sys/bus/pci/drivers/uio_pci_generic/bind", "");
    tree.device(NIC, "0x020000", "uio_pci_generic");
    assert_eq!(tree.lacks(&Network::default()), "");
}

#[test]
fn on_azure_the_netvsc_nic_is_the_one_to_bind() {
    let tree = with_mellanox("eth1");
    tree.netvsc("hv_netvsc");
    let lacks = tree.lacks(&tree::network());
    let remedy = format!("sudo driverctl -b vmbus set-override {NETVSC} uio_hv_generic");
    assert_eq!(lacks.split_once("to mend: ").unwrap().1, remedy);
    tree.netvsc("uio_hv_generic");
    assert_eq!(tree.lacks(&tree::network()), "");
}

#[rstest]
#[case("20.11.10", Some("22.11"))]
#[case("22.11.0", None)]
fn a_gvnic_needs_a_dpdk_that_has_its_driver(#[case] version: &str, #[case] needs: Option<&str>) {
    let mut nic = Tree::ready().machine().nics().remove(0);
    nic.id = "1ae0:0042".into();
    assert_eq!(nic::needs_newer_dpdk(&nic, version), needs);
}
