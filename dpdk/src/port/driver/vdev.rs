//! Ports that need no NIC.

use std::fmt;

use crate::{MacAddr, ffi};

/// A virtual device, for [`Eal::attach`](crate::Eal::attach) or
/// [`EalBuilder::vdev`](crate::eal::EalBuilder::vdev).
///
/// ```
/// let vdev = dpdk::Vdev::new("net_tap0").arg("iface", "dtap0");
/// assert_eq!(vdev.to_string(), "net_tap0,iface=dtap0");
/// ```
#[doc(alias = "--vdev")]
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Vdev {
    pub(super) name: String,
    pub(super) args: Vec<(String, String)>,
}

impl Vdev {
    /// A device by its name, which starts with its driver's: `net_memif0`, say.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            args: Vec::new(),
        }
    }

    pub(super) fn of_driver(driver: &str) -> Self {
        Self::new(ffi::unique_name(driver))
    }

    /// Sets the MAC address, for the drivers that take one: tap, memif and virtio-user among them.
    pub fn mac(self, mac: MacAddr) -> Self {
        self.arg("mac", mac)
    }

    /// Adds one of the driver's own arguments, which DPDK's guide to that driver lists.
    pub fn arg(mut self, key: impl Into<String>, value: impl fmt::Display) -> Self {
        self.args.push((key.into(), value.to_string()));
        self
    }

    /// The same, in place of any earlier value.
    pub(super) fn set(mut self, key: &str, value: impl fmt::Display) -> Self {
        self.args.retain(|(other, _)| other != key);
        self.arg(key, value)
    }

    /// The name that its port will have.
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl fmt::Display for Vdev {
    /// As it would follow `--vdev=`.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.name)?;
        let mut args = self.args.iter();
        args.try_for_each(|(key, value)| write!(out, ",{key}={value}"))
    }
}
