//! Where a device is on the PCI bus.

use std::fmt;
use std::str::FromStr;

use crate::ParseError;

/// A PCI address. It is shown in full, as the kernel and DPDK name the device.
///
/// ```
/// let address: dpdk::pod::PciAddress = "3B:02.1".parse()?;
/// assert_eq!(address.to_string(), "0000:3b:02.1");
/// # Ok::<(), dpdk::ParseError>(())
/// ```
#[doc(alias = "rte_pci_addr")]
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PciAddress {
    domain: u32,
    bus: u8,
    device: u8,
    function: u8,
}

impl PciAddress {
    fn read(text: &str) -> Option<Self> {
        let number = |digits: &str, most: u32| {
            let is_plain = digits.bytes().all(|digit| digit.is_ascii_hexdigit());
            (u32::from_str_radix(digits, 16).ok()).filter(|&number| is_plain && number <= most)
        };
        let (rest, function) = text.split_once('.')?;
        let (rest, device) = rest.rsplit_once(':')?;
        let (domain, bus) = rest.split_once(':').unwrap_or(("0", rest));
        Some(Self {
            domain: number(domain, u32::MAX)?,
            bus: number(bus, 0xff)? as u8,
            device: number(device, 0x1f)? as u8,
            function: number(function, 7)? as u8,
        })
    }
}

impl FromStr for PciAddress {
    type Err = ParseError;

    /// Reads `domain:bus:device.function` in hexadecimal. The domain may be left out.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        Self::read(text).ok_or_else(|| ParseError::new(text, "a PCI address such as 0000:3b:02.1"))
    }
}

impl fmt::Display for PciAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (domain, bus, device, function) = (self.domain, self.bus, self.device, self.function);
        out.pad(&format!("{domain:04x}:{bus:02x}:{device:02x}.{function}"))
    }
}

impl fmt::Debug for PciAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
