//! The names of network interfaces.

use std::fmt;
use std::str::FromStr;

/// A name that both the kernel and a DPDK device argument can carry.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct InterfaceName(String);

impl InterfaceName {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for InterfaceName {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let is_allowed = |c: char| !(c.is_whitespace() || c.is_control() || "/:,=%[]".contains(c));
        if !(1..=15).contains(&name.len()) || name == "." || name == ".." {
            Err("expected an interface name of 1 to 15 bytes")
        } else if !name.chars().all(is_allowed) {
            Err("expected an interface name with no space and none of / : , = % [ ]")
        } else {
            Ok(Self(name.to_owned()))
        }
    }
}

impl fmt::Display for InterfaceName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.0)
    }
}
