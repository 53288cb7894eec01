//! What the machine offers DPDK, read from `/sys`, `/proc` and `/dev`. Nothing is changed.

use std::fs;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, AtFlags, CWD};

/// The kernel drivers that hand a device to user space.
const DPDK_DRIVERS: &[&str] = &["vfio-pci", "uio_pci_generic", "igb_uio", "uio_hv_generic"];
/// The kernel drivers that DPDK works beside, and so must stay.
const SHARED_DRIVERS: &[&str] = &["mlx4_core", "mlx5_core", "mana"];
const ETHERNET_CLASS: &str = "0x0200";
const NETVSC_CLASS: &str = "{f8615163-df3e-46c5-913f-f2d2f965ed0e}";
const NO_IOMMU_MODE: &str = "/sys/module/vfio/parameters/enable_unsafe_noiommu_mode";

/// A file tree with `sys`, `proc` and `dev` at its top.
pub struct Machine {
    root: PathBuf,
}

/// Something missing, and the command that supplies it, unless that is to be root.
pub struct Shortfall {
    pub cause: String,
    pub remedy: Option<String>,
}

/// A privilege, numbered as the kernel does.
#[derive(Debug, Clone, Copy)]
pub enum Capability {
    NetAdmin = 12,
    NetRaw = 13,
    IpcLock = 14,
}

/// The hugepages of one size.
pub struct Hugepages {
    pub kilobytes: u64,
    pub total: u64,
    pub free: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bus {
    Pci,
    /// Hyper-V's, and so Azure's.
    Vmbus,
}

/// An Ethernet controller.
pub struct Nic {
    pub bus: Bus,
    pub address: String,
    /// Vendor and device, as `lspci -n` shows them.
    pub id: String,
    pub driver: Option<String>,
    pub interfaces: Vec<String>,
    pub iommu_group: Option<String>,
}

impl Nic {
    /// Whether `address`, which may lack its domain, is this one's.
    pub fn is_at(&self, address: &str) -> bool {
        self.address.ends_with(&address.to_lowercase())
    }

    pub fn is_bound_for_dpdk(&self) -> bool {
        (self.driver.as_deref()).is_some_and(|driver| DPDK_DRIVERS.contains(&driver))
    }

    pub fn is_shared_with_kernel(&self) -> bool {
        (self.driver.as_deref()).is_some_and(|driver| SHARED_DRIVERS.contains(&driver))
    }
}

impl Machine {
    pub fn at(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into() }
    }

    fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = path.as_ref();
        self.root.join(path.strip_prefix("/").unwrap_or(path))
    }

    /// A file's text, or nothing if it cannot be read.
    fn text(&self, path: &str) -> String {
        let text = fs::read_to_string(self.path(path)).unwrap_or_default();
        text.trim().to_owned()
    }

    /// The names in a directory, sorted.
    fn names(&self, path: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(path))
            .into_iter()
            .flatten()
            .flatten();
        let mut names = Vec::from_iter(entries.filter_map(|e| e.file_name().into_string().ok()));
        names.sort();
        names
    }

    /// The last part of where a link points.
    fn target(&self, path: &str) -> Option<String> {
        let target = fs::read_link(self.path(path)).ok()?;
        Some(target.file_name()?.to_str()?.to_owned())
    }

    pub fn exists(&self, path: &str) -> bool {
        self.path(path).exists()
    }

    pub fn may_write(&self, path: &str) -> bool {
        let access = Access::READ_OK | Access::WRITE_OK;
        rustix::fs::accessat(CWD, self.path(path), access, AtFlags::EACCESS).is_ok()
    }

    pub fn has(&self, capability: Capability) -> bool {
        (self.text("/proc/self/status").lines())
            .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok())
            .is_some_and(|set| set >> capability as u32 & 1 == 1)
    }

    /// How many bytes this process may lock, if that is limited.
    pub fn locked_memory_limit(&self) -> Option<u64> {
        let limits = self.text("/proc/self/limits");
        let limit = (limits.lines()).find_map(|line| line.strip_prefix("Max locked memory"))?;
        let limit = limit.split_whitespace().next()?.parse().ok();
        // The capability counts only outside user namespaces, where every user id is itself.
        let ids = self.text("/proc/self/uid_map");
        let is_outside = ids.is_empty() || ids.split_whitespace().eq(["0", "0", "4294967295"]);
        limit.filter(|_| !(is_outside && self.has(Capability::IpcLock)))
    }

    pub fn hugepages(&self) -> Vec<Hugepages> {
        let directory = "/sys/kernel/mm/hugepages";
        let read = |name: &String| {
            let count = |file| self.text(&format!("{directory}/{name}/{file}")).parse();
            Some(Hugepages {
                kilobytes: (name.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse()).ok()?,
                total: count("nr_hugepages").ok()?,
                free: count("free_hugepages").ok()?,
            })
        };
        let mut sizes = Vec::from_iter(self.names(directory).iter().filter_map(read));
        sizes.sort_by_key(|pages| pages.kilobytes);
        sizes
    }

    /// Why no hugepage is free, if none is.
    pub fn hugepage_lack(&self) -> Option<Shortfall> {
        let sizes = self.hugepages();
        if sizes.iter().any(|pages| pages.free > 0) {
            return None;
        }
        let Some(smallest) = (sizes.iter()).find(|pages| pages.kilobytes >= 2048) else {
            let remedy = "boot a kernel built with CONFIG_HUGETLBFS";
            return Some(Shortfall::new("this kernel shows no hugepages", remedy));
        };
        let none_reserved = sizes.iter().all(|pages| pages.total == 0);
        let cause = if none_reserved {
            "no hugepages are reserved"
        } else {
            "every hugepage is in use"
        };
        let size = smallest.kilobytes;
        let count = smallest.total + (512_u64 << 10).div_ceil(size);
        let file = format!("/sys/kernel/mm/hugepages/hugepages-{size}kB/nr_hugepages");
        Some(Shortfall::new(
            cause,
            &format!("echo {count} | sudo tee {file}"),
        ))
    }

    /// Why this process cannot make a TAP, if it cannot.
    pub fn tap_lack(&self) -> Option<Shortfall> {
        let cause = if !self.exists("/dev/net/tun") {
            let cause = "/dev/net/tun is missing (a container needs `--device /dev/net/tun`)";
            return Some(Shortfall::new(cause, "sudo modprobe tun"));
        } else if !self.has(Capability::NetAdmin) {
            "permission is lacking (CAP_NET_ADMIN; a container needs `--cap-add NET_ADMIN`)"
        } else if !self.may_write("/dev/net/tun") {
            "permission to open /dev/net/tun is lacking"
        } else {
            return None;
        };
        let (cause, remedy) = (cause.to_owned(), None);
        Some(Shortfall { cause, remedy })
    }

    pub fn iommus(&self) -> Vec<String> {
        self.names("/sys/class/iommu")
    }

    pub fn vfio_runs_without_iommu(&self) -> bool {
        self.text(NO_IOMMU_MODE) == "Y"
    }

    /// Whether there is no IOMMU, and VFIO was built unable to do without.
    pub fn needs_uio(&self) -> bool {
        self.iommus().is_empty() && self.exists("/sys/module/vfio") && !self.exists(NO_IOMMU_MODE)
    }

    /// The cloud that this is a virtual machine of. Its owner cannot add an IOMMU.
    pub fn cloud(&self) -> Option<&'static str> {
        let product = self.text("/sys/class/dmi/id/product_name");
        match &*self.text("/sys/class/dmi/id/sys_vendor") {
            "Amazon EC2" if !product.contains(".metal") => Some("AWS"),
            "Google" if product == "Google Compute Engine" => Some("GCP"),
            "Microsoft Corporation" if product == "Virtual Machine" => Some("Azure or Hyper-V"),
            _ => None,
        }
    }

    /// The file through which DPDK reaches a NIC that it shares with the kernel.
    pub fn verbs_device(&self, nic: &Nic) -> Option<String> {
        let names = self.names(&format!(
            "/sys/bus/pci/devices/{}/infiniband_verbs",
            nic.address
        ));
        Some(format!("/dev/infiniband/{}", names.first()?))
    }

    pub fn nics(&self) -> Vec<Nic> {
        let mut nics = self.pci_nics();
        nics.extend(self.netvsc_nics());
        nics
    }

    fn netvsc_nics(&self) -> impl Iterator<Item = Nic> {
        let read = |address: String| {
            let device = format!("/sys/bus/vmbus/devices/{address}");
            (self.text(&format!("{device}/class_id")) == NETVSC_CLASS).then(|| Nic {
                bus: Bus::Vmbus,
                id: "netvsc".into(),
                driver: self.target(&format!("{device}/driver")),
                interfaces: self.names(&format!("{device}/net")),
                iommu_group: None,
                address,
            })
        };
        (self.names("/sys/bus/vmbus/devices").into_iter()).filter_map(read)
    }

    fn pci_nics(&self) -> Vec<Nic> {
        let read = |address: String| {
            let device = format!("/sys/bus/pci/devices/{address}");
            let text = |file| self.text(&format!("{device}/{file}"));
            if !text("class").starts_with(ETHERNET_CLASS) {
                return None;
            }
            // A virtio NIC's interface hangs one level further down.
            let mut places = self.names(&device);
            places.retain(|name| name.starts_with("virtio"));
            places.push(".".into());
            let interfaces = |place| self.names(&format!("{device}/{place}/net"));
            Some(Nic {
                bus: Bus::Pci,
                id: format!("{}:{}", text("vendor"), text("device")).replace("0x", ""),
                driver: self.target(&format!("{device}/driver")),
                interfaces: places.into_iter().flat_map(interfaces).collect(),
                iommu_group: self.target(&format!("{device}/iommu_group")),
                address,
            })
        };
        let devices = self.names("/sys/bus/pci/devices");
        devices.into_iter().filter_map(read).collect()
    }

    /// The devices that keep vfio-pci from using `nic`: those of its IOMMU group that a kernel
    /// driver holds.
    pub fn group_blockers(&self, nic: &Nic) -> Vec<String> {
        let group = format!("/sys/bus/pci/devices/{}/iommu_group/devices", nic.address);
        let mut devices = self.names(&group);
        devices.retain(|device| {
            let driver = self.target(&format!("/sys/bus/pci/devices/{device}/driver"));
            let is_harmless =
                |driver: String| ["vfio-pci", "pci-stub", "pcieport"].contains(&&*driver);
            *device != nic.address && !driver.is_none_or(is_harmless)
        });
        devices
    }
}

impl Shortfall {
    fn new(cause: &str, remedy: &str) -> Self {
        let (cause, remedy) = (cause.to_owned(), Some(remedy.to_owned()));
        Self { cause, remedy }
    }
}
