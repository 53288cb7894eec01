//! A machine's files, as a test sets them up.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use tempfile::TempDir;

use super::{Interface, InterfaceIndex, Machine, Network, Route};

pub const NIC: &str = "0000:0b:00.0";
pub const NETVSC: &str = "000d3a6e-4548-000d-3a6e-4548000d3a6e";
pub const PAGES: &str = "sys/kernel/mm/hugepages/hugepages-2048kB";

pub struct Tree(TempDir);

impl Tree {
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// A machine on which nothing lacks.
    pub fn ready() -> Self {
        let tree = Self::empty();
        tree.write("proc/self/status", "Name:\tx\nCapEff:\t0000000000003000\n");
        tree.write(
            "proc/self/limits",
            "Max locked memory  unlimited  unlimited  bytes",
        );
        tree.set_hugepages(64, 60);
        for file in "dev/net/tun dev/vfio/7 sys/class/iommu/dmar0".split(' ') {
            tree.write(file, "");
        }
        tree.write("sys/bus/pci/drivers/vfio-pci/bind", "");
        tree.device(NIC, "0x020000", "vfio-pci");
        tree
    }

    /// Clears a path, and makes its directory.
    pub fn place(&self, path: &str) -> PathBuf {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
        path
    }

    pub fn write(&self, path: &str, text: &str) {
        fs::write(self.place(path), text).unwrap();
    }

    /// Puts a device in IOMMU group 7.
    pub fn device(&self, address: &str, class: &str, driver: &str) {
        let file = |name| format!("sys/bus/pci/devices/{address}/{name}");
        self.write(&file("class"), class);
        self.write(&file("vendor"), "0x15ad\n");
        self.write(&file("device"), "0x07b0\n");
        self.write(&format!("sys/kernel/iommu_groups/7/devices/{address}"), "");
        let group = "../../../../kernel/iommu_groups/7";
        symlink(group, self.place(&file("iommu_group"))).unwrap();
        symlink(format!("../{driver}"), self.place(&file("driver"))).unwrap();
    }

    /// Adds a ConnectX-5 that the kernel knows as `interface`.
    pub fn mellanox(&self, address: &str, interface: &str) {
        let file = |name: &str| format!("sys/bus/pci/devices/{address}/{name}");
        self.write(&file("class"), "0x020000");
        self.write(&file("vendor"), "0x15b3");
        self.write(&file("device"), "0x1017");
        self.write(&file(&format!("net/{interface}")), "");
        self.write(&file("infiniband_verbs/uverbs0"), "");
        self.write("dev/infiniband/uverbs0", "");
        symlink("../mlx5_core", self.place(&file("driver"))).unwrap();
    }

    pub fn netvsc(&self, driver: &str) {
        let file = |name| format!("sys/bus/vmbus/devices/{NETVSC}/{name}");
        self.write(
            &file("class_id"),
            "{f8615163-df3e-46c5-913f-f2d2f965ed0e}\n",
        );
        symlink(format!("../{driver}"), self.place(&file("driver"))).unwrap();
    }

    pub fn set_hugepages(&self, total: u32, free: u32) {
        self.write(&format!("{PAGES}/nr_hugepages"), &format!("{total}\n"));
        self.write(&format!("{PAGES}/free_hugepages"), &format!("{free}\n"));
    }

    pub fn machine(&self) -> Machine {
        Machine::at(self.0.path())
    }
}

/// `eth0`, which carries the default route, and `eth1`, which carries none.
pub fn network() -> Network {
    let interface = |(index, name): (u32, &str)| Interface {
        index: InterfaceIndex(index),
        name: name.into(),
        ..Interface::default()
    };
    Network {
        interfaces: (1..).zip(["eth0", "eth1"]).map(interface).collect(),
        routes: vec![Route {
            destination: "0.0.0.0/0".parse().unwrap(),
            gateway: None,
            interfaces: vec![InterfaceIndex(1)],
            is_local: false,
        }],
    }
}
