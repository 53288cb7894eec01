//! Finds a driver's file by a name.

use super::description::Driver;
use super::vdev::Vdev;
use super::{
    af_packet, af_xdp, bond, broadcom, cloud, failsafe, intel, mellanox, memif, netvsc, null, pcap,
    ring, tap, vhost, virtio, vmxnet3,
};
use crate::{Error, Result};

/// The first whose name fits is taken.
const DRIVERS: &[&Driver] = &[
    &af_packet::DRIVER,
    &af_xdp::DRIVER,
    &bond::DRIVER,
    &broadcom::DRIVER,
    &cloud::ENA,
    &cloud::GVE,
    &failsafe::DRIVER,
    &intel::E1000,
    &intel::I40E,
    &intel::IAVF,
    &intel::ICE,
    &intel::IDPF,
    &intel::IXGBE,
    &mellanox::DRIVER,
    &memif::DRIVER,
    &netvsc::DRIVER,
    &null::DRIVER,
    &pcap::DRIVER,
    &ring::DRIVER,
    &tap::TAP,
    &tap::TUN,
    &vhost::DRIVER,
    &virtio::USER,
    &virtio::PCI,
    &vmxnet3::DRIVER,
];

/// The kernel's `IFNAMSIZ`, less the NUL. Drivers cut a longer name short without a word.
const LONGEST_INTERFACE_NAME: usize = 15;

/// By the name of a driver, or of a virtual device.
pub fn identify(name: &str) -> &'static Driver {
    let fits = |driver: &&Driver| driver.names.iter().any(|start| name.starts_with(start));
    let known = DRIVERS.iter().copied().find(fits);
    known.unwrap_or(&Driver::UNREAD)
}

impl Vdev {
    /// The text for DPDK, if no part of it would be read as something else.
    pub(crate) fn to_devargs(&self) -> Result<String> {
        let refuse = |text: &str, limit| {
            let text = format_args!("{text:?}");
            Err(Error::setting("a device's argument", text, limit))
        };
        let parts = self.args.iter().flat_map(|(key, value)| [key, value]);
        let mut parts = parts.chain([&self.name]);
        if let Some(text) = parts.find(|text| text.is_empty() || text.contains([',', '=', '\0'])) {
            return refuse(
                text,
                "DPDK has no way to pass an empty one, a comma, `=` or NUL",
            );
        }
        let interface_key = identify(&self.name).interface_key;
        for (key, value) in &self.args {
            if interface_key == Some(key) && value.len() > LONGEST_INTERFACE_NAME {
                return refuse(value, "an interface's name has at most 15 bytes");
            }
        }
        Ok(self.to_string())
    }
}
