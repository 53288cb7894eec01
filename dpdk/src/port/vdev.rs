//! Ports that need no NIC.

use std::fmt;
use std::path::Path;

use crate::{Error, MacAddr, Result, ffi};

/// The kernel's `IFNAMSIZ`, less the NUL. Drivers cut a longer name short without a word.
const LONGEST_INTERFACE_NAME: usize = 15;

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
    name: String,
    args: Vec<(String, String)>,
}

impl Vdev {
    /// A device by its name, which starts with its driver's: `net_memif0`, say.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            args: Vec::new(),
        }
    }

    fn of_driver(driver: &str) -> Self {
        Self::new(ffi::unique_name(driver))
    }

    /// Receives 64-byte packets without end, and discards what is sent.
    pub fn null() -> Self {
        Self::of_driver("net_null")
    }

    /// Receives on each queue what was sent on it.
    pub fn loopback() -> Self {
        Self::of_driver("net_ring")
    }

    /// Makes a TAP interface in the kernel, whose other end is the port. Needs `CAP_NET_ADMIN`.
    ///
    /// Both ends start with the same MAC address. The driver wakes itself with a real-time signal,
    /// so the program's system calls may see `EINTR`.
    pub fn tap(interface: &str) -> Self {
        Self::of_driver("net_tap").arg("iface", interface)
    }

    /// Sends and receives on a kernel interface through a packet socket. Needs `CAP_NET_RAW`.
    pub fn af_packet(interface: &str) -> Self {
        Self::of_driver("net_af_packet").arg("iface", interface)
    }

    /// Takes a kernel interface's traffic through an XDP socket. Needs root.
    ///
    /// The port is configured only once. It keeps 2048 mbufs of its pool, and never returns them.
    pub fn af_xdp(interface: &str) -> Self {
        Self::of_driver("net_af_xdp").arg("iface", interface)
    }

    /// Receives the frames of a capture file, and discards what is sent.
    pub fn pcap(input: impl AsRef<Path>) -> Self {
        Self::of_driver("net_pcap").arg("rx_pcap", input.as_ref().display())
    }

    /// Receives the frames of one capture file, and writes what is sent to another.
    ///
    /// Each start of the port begins both afresh.
    pub fn pcap_in_out(input: impl AsRef<Path>, output: impl AsRef<Path>) -> Self {
        Self::pcap(input).arg("tx_pcap", output.as_ref().display())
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

    /// The name that its port will have.
    pub fn name(&self) -> &str {
        &self.name
    }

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
        let takes_interface =
            !self.name.starts_with("net_vhost") && !self.name.starts_with("eth_vhost");
        for (key, value) in &self.args {
            if takes_interface && key == "iface" && value.len() > LONGEST_INTERFACE_NAME {
                return refuse(value, "an interface's name has at most 15 bytes");
            }
        }
        Ok(self.to_string())
    }

    /// What is most often behind a failure of this driver.
    pub(super) fn remedy(&self) -> Option<&'static str> {
        const BY_DRIVER: [(&str, &str); 4] = [
            (
                "net_tap",
                "a TAP needs /dev/net/tun, root or CAP_NET_ADMIN, and an unused name",
            ),
            (
                "net_af_packet",
                "the interface must exist, and a packet socket needs root or CAP_NET_RAW",
            ),
            (
                "net_af_xdp",
                "the interface must exist, and an XDP socket needs root",
            ),
            (
                "net_pcap",
                "the input must be a readable capture, and the output writable",
            ),
        ];
        let known = BY_DRIVER
            .iter()
            .find(|(driver, _)| self.name.starts_with(driver));
        Some(known.map_or(
            "check its arguments, and that its driver is installed",
            |it| it.1,
        ))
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
