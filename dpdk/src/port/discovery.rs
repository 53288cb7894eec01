//! Finding ports, and plugging devices in.

use super::device::{Control, lock_control};
use super::info::port_ids;
use super::{Device, Port, PortInfo, Unconfigured, Vdev};
use crate::{Eal, Error, PortId, Result, ffi};

/// DPDK cuts longer arguments short when it copies them.
const LONGEST_DEVARGS: usize = 4096;

impl Eal {
    /// The ports, open or not, in order.
    #[doc(alias = "RTE_ETH_FOREACH_DEV", alias = "rte_eth_dev_count_avail")]
    pub fn ports(&self) -> Vec<PortId> {
        port_ids(&lock_control())
    }

    /// The port with this [name](PortInfo::name).
    #[doc(alias = "rte_eth_dev_get_port_by_name")]
    pub fn find_port(&self, name: &str) -> Option<PortId> {
        find(&lock_control(), name)
    }

    /// Describes a port without opening it.
    ///
    /// # Errors
    /// [`Error::NoSuchPort`].
    #[doc(alias = "rte_eth_dev_info_get")]
    pub fn port_info(&self, port: PortId) -> Result<PortInfo> {
        PortInfo::read(&lock_control(), port)
    }

    /// Takes ownership of a port. Dropping the result closes the port.
    ///
    /// # Errors
    /// [`Error::NoSuchPort`] or [`Error::PortInUse`].
    pub fn open_port(&self, port: PortId) -> Result<Port<Unconfigured>> {
        Device::claim(self, &mut lock_control(), port, None)
    }

    /// Plugs in a virtual device, and opens its port.
    ///
    /// # Errors
    /// If its driver is missing or fails. The error has what the driver logged.
    #[doc(alias = "rte_vdev_init", alias = "rte_eal_hotplug_add")]
    pub fn attach(&self, vdev: &Vdev) -> Result<Port<Unconfigured>> {
        let devargs = vdev.to_devargs()?;
        let mut control = lock_control();
        let added =
            probe(&control, &devargs).map_err(|error| error.remedy(|_, _| vdev.remedy()))?;
        let no_port = || Error::call(format_args!("find a port on `{devargs}`"), libc::ENODEV);
        let port = *added.first().ok_or_else(no_port)?;
        Device::claim(self, &mut control, port, None)
    }

    /// Plugs in a device by DPDK's own syntax, such as `0000:03:00.0` or `net_null0,size=128`,
    /// and gives its ports.
    ///
    /// # Errors
    /// If it is plugged in already, is not found, or its driver fails.
    #[doc(alias = "rte_dev_probe")]
    pub fn probe(&self, devargs: &str) -> Result<Vec<PortId>> {
        probe(&lock_control(), devargs).map_err(|error| {
            error.remedy(|errno, _| {
                (errno != libc::EEXIST).then_some(
                    "check the name, that its driver is installed, and that a NIC is bound to vfio-pci",
                )
            })
        })
    }
}

fn find(control: &Control, name: &str) -> Option<PortId> {
    let is_named = |&port: &PortId| PortInfo::read(control, port).is_ok_and(|it| it.name() == name);
    port_ids(control).into_iter().find(is_named)
}

fn probe(control: &Control, devargs: &str) -> Result<Vec<PortId>> {
    let operation = format_args!("attach `{devargs}`");
    // DPDK would give the running device these arguments in place of its own.
    let name = devargs.split(',').next().unwrap_or_default();
    if find(control, name.strip_prefix("vdev:").unwrap_or(name)).is_some() {
        return Err(Error::call(operation, libc::EEXIST));
    }
    let c_devargs = ffi::c_string("a device's arguments", devargs, LONGEST_DEVARGS)?;
    let before = port_ids(control);
    // SAFETY: the callers hold the EAL, the control path is locked, and the text is a C string.
    let probed = ffi::status(operation, || unsafe {
        // Most virtual drivers return -1 for any failure, which would read as "not permitted".
        match dpdk_sys::rte_dev_probe(c_devargs.as_ptr()) {
            -1 => -libc::ENODEV,
            status => status,
        }
    });
    let mut added = port_ids(control);
    added.retain(|port| !before.contains(port));
    probed.map(|_| added)
}
