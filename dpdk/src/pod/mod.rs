//! Starting in a Kubernetes pod, with the NICs, CPUs and hugepages that it was given.
//!
//! One program then serves any pod, and runs outside one as if this were not there:
//!
//! ```
//! use dpdk::{Eal, pod::Pod};
//!
//! let pod = Pod::read()?;
//! let eal = Eal::builder().init_in(&pod)?;
//! assert!(eal.ports().len() >= pod.nics()?.len());
//! # Ok::<(), dpdk::Error>(())
//! ```

mod address;
mod device;
mod hugepages;
#[cfg(test)]
mod tests;

use std::fs;
use std::path::PathBuf;

pub use address::PciAddress;
pub use device::{AuxiliaryName, Device};

use crate::eal::{EalArgs, EalBuilder};
use crate::runtime::CpuSet;
use crate::{CpuId, Eal, Error, Result, SocketId};
use hugepages::Hugepages;

const PREFIX: &str = "PCIDEVICE_";
const NETWORK_CLASS: &str = "0x02";
const DEVICE_OPTIONS: &[&str] = &["-a", "-b", "-w", "--pci-blacklist", "--vdev", "--no-pci"];

/// What this process was given by Kubernetes, or by any container engine.
///
/// ```
/// let pod = dpdk::pod::Pod::read()?;
/// assert!(!pod.cpus().is_empty());
/// for nic in pod.nics()? {
///     println!("{nic} is ours");
/// }
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Pod {
    /// Where `sys` and `proc` are.
    root: PathBuf,
    /// The device plugin's variables, by name.
    variables: Vec<(String, String)>,
    cpus: Vec<CpuId>,
    hugepages: Hugepages,
}

/// A device, and the variable that names it.
struct Assigned<'a> {
    device: Device,
    variable: &'a str,
}

impl Pod {
    /// Reads the environment, the calling thread's CPUs and the control group's limits.
    ///
    /// # Errors
    /// If the kernel will not tell the thread's CPUs.
    pub fn read() -> Result<Self> {
        let text = |word: std::ffi::OsString| word.to_string_lossy().into_owned();
        let variables = std::env::vars_os().map(|(name, value)| (text(name), text(value)));
        let cpus = CpuSet::of_thread()?.cpus();
        Ok(Self::at("/".into(), variables.collect(), cpus))
    }

    fn at(root: PathBuf, mut variables: Vec<(String, String)>, cpus: Vec<CpuId>) -> Self {
        // `_INFO` holds JSON about the same devices, unless it ends a resource's own name.
        let is_list = |value: &str| entries(value).all(|it| it.parse::<Device>().is_ok());
        variables.retain(|(name, value)| {
            name.starts_with(PREFIX) && (!name.ends_with("_INFO") || is_list(value))
        });
        variables.sort();
        Self {
            hugepages: Hugepages::read(&root),
            root,
            variables,
            cpus,
        }
    }

    /// The NICs that the SR-IOV device plugin names in `PCIDEVICE_<RESOURCE>`, in the order of
    /// their addresses. Its other devices, such as accelerators, are left out. So are NICs that
    /// have no PCI address: [`Pod::all_nics`] has those too.
    ///
    /// # Errors
    /// [`Error::Setting`] names an entry that is not a device on this machine.
    pub fn nics(&self) -> Result<Vec<PciAddress>> {
        let nics = self.all_nics()?;
        Ok(nics.iter().filter_map(Device::pci_address).collect())
    }

    /// The NICs of [`Pod::nics`], and then those on the auxiliary bus, such as Mellanox's
    /// sub-functions.
    ///
    /// # Errors
    /// As [`Pod::nics`].
    pub fn all_nics(&self) -> Result<Vec<Device>> {
        let devices = self.devices()?.into_iter().map(|it| it.device);
        Ok(devices.filter(|it| self.is_nic(it)).collect())
    }

    /// The CPUs of the cpuset. They are the pod's alone only under the `static` CPU manager policy.
    pub fn cpus(&self) -> &[CpuId] {
        &self.cpus
    }

    /// The MiB of hugepages that the control group has left, or `None` if it has no limit.
    /// A pod that asked for none has `Some(0)`, however many its machine has.
    pub fn hugepage_limit_mib(&self) -> Option<u64> {
        self.hugepages.limit().map(|bytes| bytes >> 20)
    }

    fn devices(&self) -> Result<Vec<Assigned<'_>>> {
        let mut devices = Vec::new();
        for (variable, value) in &self.variables {
            for entry in entries(value) {
                let refuse = |why| refusal(entry, variable, why);
                let device = entry.parse().map_err(|_| {
                    refuse("it is not a PCI address such as 0000:3b:02.1, or a name such as mlx5_core.sf.2")
                })?;
                if !self.folder(&device).exists() {
                    return Err(refuse(match device {
                        Device::Pci(_) => "this machine has no PCI device at that address",
                        Device::Auxiliary(_) => "this machine has no auxiliary device of that name",
                    }));
                }
                devices.push(Assigned { device, variable });
            }
        }
        devices.sort_by(|a, b| a.device.cmp(&b.device));
        devices.dedup_by(|a, b| a.device == b.device);
        Ok(devices)
    }

    fn folder(&self, device: &Device) -> PathBuf {
        let bus = device.bus();
        self.root.join(format!("sys/bus/{bus}/devices/{device}"))
    }

    fn is_nic(&self, device: &Device) -> bool {
        let class = fs::read_to_string(self.folder(device).join("class"));
        class.ok().is_none_or(|it| it.starts_with(NETWORK_CLASS))
    }

    /// The node of the first device, or else of the first CPU.
    fn home(&self, devices: &[Assigned<'_>]) -> SocketId {
        let of_device = |it: &Assigned<'_>| {
            let file = match it.device {
                Device::Pci(_) => "numa_node",
                // That of the PCI device which it is part of.
                Device::Auxiliary(_) => "../numa_node",
            };
            hugepages::number(&self.folder(&it.device).join(file))
        };
        let of_cpu = || {
            let folder = format!("sys/devices/system/cpu/cpu{}", self.cpus.first()?);
            (fs::read_dir(self.root.join(folder)).ok()?.flatten())
                .find_map(|it| it.file_name().to_str()?.strip_prefix("node")?.parse().ok())
        };
        let node: Option<u64> = devices.iter().find_map(of_device).or_else(of_cpu);
        SocketId::new(node.and_then(|node| node.try_into().ok()).unwrap_or(0))
    }

    /// Fills in what `builder` leaves open, and says which devices that added.
    fn complete(&self, mut builder: EalBuilder) -> Result<(EalBuilder, Vec<Assigned<'_>>)> {
        // With both on, no default is among these: only what was asked for.
        let asked = builder.clone().pci(true).hugepages(true).to_args()?;
        let given = |options: &[&str]| options.iter().any(|option| asked.contains(option));
        if !given(&["-l", "-c", "--lcores"]) {
            // DPDK's own default misses the CPUs whose numbers are past its last lcore.
            let most = dpdk_sys::RTE_MAX_LCORE as usize;
            builder = builder.cpus(self.cpus.iter().copied().take(most));
        }
        let devices = match given(DEVICE_OPTIONS) {
            true => Vec::new(),
            false => self.devices()?,
        };
        let mut words = Vec::from_iter(
            devices
                .iter()
                .map(|it| format!("-a{}", it.device.devargs())),
        );
        // A bus for which no device is named takes all that it finds.
        if !devices.is_empty() && devices.iter().all(|it| it.device.pci_address().is_none()) {
            words.push("--no-pci".to_owned());
        }
        let limit = self.hugepage_limit_mib();
        if !devices.is_empty() || limit.is_some_and(|limit| limit > 0) {
            builder = builder.hugepages(true);
        }
        if !builder.to_args()?.contains("--no-huge") {
            if limit == Some(0) {
                let remedy = "add hugepages-2Mi or hugepages-1Gi to the container's \
                              resources.limits, or pass --no-huge";
                return Err(Error::setting("the pod's hugepage limit", 0, remedy));
            }
            let home = self.home(&devices);
            if !given(&["-m", "--socket-mem", "--socket-limit"])
                && let Some(bytes) = self.hugepages.reservable(&self.root, home)
            {
                let before = "0,".repeat(home.get() as usize);
                words.push(format!("--socket-mem={before}{}", bytes >> 20));
            }
        }
        Ok((builder.args(EalArgs::parse(words)?), devices))
    }

    /// DPDK passes over a device that it cannot use, and says nothing.
    fn require_ports(&self, eal: &Eal, mut nics: Vec<Assigned<'_>>) -> Result<()> {
        nics.retain(|nic| self.is_nic(&nic.device));
        let ports = eal.ports();
        // Counted first, since a few drivers do not name a port after its address.
        if ports.len() >= nics.len() {
            return Ok(());
        }
        for port in ports {
            let info = eal.port_info(port)?;
            nics.retain(|nic| !nic.device.has_port_named(info.name()));
        }
        let Some(nic) = nics.first() else {
            return Ok(());
        };
        let link = fs::read_link(self.folder(&nic.device).join("driver")).unwrap_or_default();
        let driver = link.file_name().unwrap_or("none".as_ref()).display();
        let why = format!(
            "DPDK made no port of it (its kernel driver: {driver}). It must be bound to vfio-pci, \
             or be a Mellanox NIC with its RDMA devices in the pod; its DPDK driver must be \
             installed; and the container needs IPC_LOCK"
        );
        Err(refusal(&nic.device.to_string(), nic.variable, &why))
    }
}

impl EalBuilder {
    /// Starts the EAL like [`init`](Self::init), and takes from `pod` what was left open.
    ///
    /// | Unless told of | It takes |
    /// |---|---|
    /// | a device: `-a`, `-b`, `--no-pci` or a virtual one | the device plugin's devices, and no other |
    /// | lcores | one for each CPU of the cpuset |
    /// | `--no-huge` | hugepages, if it takes a device or the pod has a hugepage limit above 0 |
    /// | an amount of memory | that limit, reserved at once on the first NIC's node |
    ///
    /// What cannot be reserved there is taken when it is needed.
    ///
    /// # Errors
    /// As [`Pod::nics`] and [`init`](Self::init). [`Error::Setting`] names a NIC of the pod that
    /// did not become a port, or says that hugepages are needed and the pod has none.
    pub fn init_in(self, pod: &Pod) -> Result<Eal> {
        let (builder, devices) = pod.complete(self)?;
        let eal = builder.init()?;
        pod.require_ports(&eal, devices)?;
        Ok(eal)
    }
}

fn entries(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|it| !it.is_empty())
}

fn refusal(entry: &str, variable: &str, why: &str) -> Error {
    let limit = format_args!("{variable} names it, but {why}");
    Error::setting("the pod's device", entry, limit)
}
