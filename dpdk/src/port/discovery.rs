//! Finding ports, and plugging devices in.

use super::device::{Gate, plug};
use super::driver::{PortList, Vdev};
use super::info::PortInfo;
use super::registry::{Control, lock_control};
use super::state::{Port, Unconfigured};
use crate::{Eal, Error, PortId, Result};

impl Eal {
    /// The ports, open or not, in order. The members of a bond or the like are not among them.
    #[doc(alias = "RTE_ETH_FOREACH_DEV", alias = "rte_eth_dev_count_avail")]
    pub fn ports(&self) -> Vec<PortId> {
        let control = lock_control();
        PortList::read(&control).usable()
    }

    /// The port with this [name](PortInfo::name).
    #[doc(alias = "rte_eth_dev_get_port_by_name")]
    pub fn find_port(&self, name: &str) -> Option<PortId> {
        let control = lock_control();
        let list = PortList::read(&control);
        list.port_named(name)
            .filter(|port| list.usable().contains(port))
    }

    /// Describes a port without opening it.
    ///
    /// # Errors
    /// [`Error::NoSuchPort`].
    #[doc(alias = "rte_eth_dev_info_get")]
    pub fn port_info(&self, port: PortId) -> Result<PortInfo> {
        let control = lock_control();
        plug::describe(&control, &PortList::read(&control), port)
    }

    /// Takes ownership of a port. Dropping the result closes the port.
    ///
    /// # Errors
    /// [`Error::NoSuchPort`] or [`Error::PortInUse`]; or if it is a member of another port.
    pub fn open_port(&self, port: PortId) -> Result<Port<Unconfigured>> {
        Port::claim(self, &mut lock_control(), port, Vec::new())
    }

    /// Plugs in a virtual device, and opens its port.
    ///
    /// # Errors
    /// If its driver is missing or fails. The error has what the driver logged.
    #[doc(alias = "rte_vdev_init", alias = "rte_eal_hotplug_add")]
    pub fn attach(&self, vdev: &Vdev) -> Result<Port<Unconfigured>> {
        attach(self, &mut lock_control(), vdev)
    }

    /// Plugs in a device by DPDK's own syntax, such as `0000:03:00.0` or `net_null0,size=128`,
    /// and gives its ports.
    ///
    /// # Errors
    /// If it is plugged in already, is not found, or its driver fails.
    #[doc(alias = "rte_dev_probe")]
    pub fn probe(&self, devargs: &str) -> Result<Vec<PortId>> {
        plug::plug_in(self, &lock_control(), devargs)
    }
}

pub(super) fn attach(eal: &Eal, control: &mut Control, vdev: &Vdev) -> Result<Port<Unconfigured>> {
    let devargs = vdev.to_devargs()?;
    let added = plug::plug_in(eal, control, &devargs)?;
    let no_port = || {
        let error = Error::call(format_args!("find a port on `{devargs}`"), libc::ENODEV);
        error.remedy(|_, _| Some("it has none, or a bond has named it as a member"))
    };
    Port::claim(
        eal,
        control,
        *added.first().ok_or_else(no_port)?,
        Vec::new(),
    )
}

/// For a device that the EAL plugs in as it starts.
pub(crate) fn prepare_for_device(devargs: &str) -> Result<()> {
    plug::prepare(&PortList::empty().planned(devargs))
}

/// For an EAL that no port is open on any more.
pub(crate) fn prepare_for_cleanup() {
    let list = PortList::read(&lock_control());
    let mut unopened = list.usable().into_iter().filter_map(|port| list.part(port));
    Gate::close_before_cleanup(unopened.any(|it| it.quirks().life.races_interrupt_thread));
}

/// Adds to the failure of a device what its driver is known to need.
pub(crate) fn explain_failed_device(devargs: &str, error: Error) -> Error {
    plug::explain(&PortList::empty().planned(devargs), error)
}
