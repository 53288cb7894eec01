//! A device that a pod is given, on whichever bus it is.

use std::fmt;
use std::str::FromStr;

use super::address::PciAddress;
use crate::ParseError;

/// A device, as the SR-IOV device plugin names it.
///
/// ```
/// use dpdk::pod::Device;
///
/// assert!("3b:02.1".parse::<Device>()?.pci_address().is_some());
/// assert!(matches!("mlx5_core.sf.10".parse()?, Device::Auxiliary(_)));
/// # Ok::<(), dpdk::ParseError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Device {
    /// A physical or virtual function.
    Pci(PciAddress),
    /// A part of a PCI device that has no address of its own. DPDK takes these from 21.11 on.
    Auxiliary(AuxiliaryName),
}

/// The name of a device on the kernel's auxiliary bus, such as `mlx5_core.sf.10`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AuxiliaryName(String);

impl AuxiliaryName {
    /// Reads `module.function.number`.
    fn read(text: &str) -> Option<Self> {
        let is_word = |word: &str| {
            let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
            !word.is_empty() && word.bytes().all(is_plain)
        };
        let (name, number) = text.rsplit_once('.')?;
        let (module, function) = name.split_once('.')?;
        let is_name = [module, function, number].into_iter().all(is_word);
        (is_name && number.parse::<u32>().is_ok()).then(|| Self(text.to_owned()))
    }

    /// The name.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Device {
    /// Its address, if it is on the PCI bus.
    pub fn pci_address(&self) -> Option<PciAddress> {
        match self {
            Self::Pci(address) => Some(*address),
            Self::Auxiliary(_) => None,
        }
    }

    pub(super) fn bus(&self) -> &'static str {
        match self {
            Self::Pci(_) => "pci",
            Self::Auxiliary(_) => "auxiliary",
        }
    }

    /// What follows `-a`.
    pub(super) fn devargs(&self) -> String {
        match self {
            Self::Pci(address) => address.to_string(),
            Self::Auxiliary(name) => format!("auxiliary:{name}"),
        }
    }

    pub(super) fn has_port_named(&self, port: &str) -> bool {
        let rest = port.strip_prefix(&self.to_string());
        rest.is_some_and(|rest| !rest.starts_with(|letter: char| letter.is_ascii_digit()))
    }
}

impl FromStr for Device {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        const WANTED: &str = "a PCI address such as 0000:3b:02.1, or a name such as mlx5_core.sf.2";
        (text.parse().ok().map(Self::Pci))
            .or_else(|| AuxiliaryName::read(text).map(Self::Auxiliary))
            .ok_or_else(|| ParseError::new(text, WANTED))
    }
}

impl fmt::Display for Device {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pci(address) => address.fmt(out),
            Self::Auxiliary(name) => name.fmt(out),
        }
    }
}

impl fmt::Display for AuxiliaryName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.0)
    }
}
