//! The kernel's side: its interfaces and routes, and what the machine offers DPDK.

pub mod iface;
mod machine;
mod netlink;
mod network;
pub mod tap;
#[cfg(test)]
pub mod tree;

use std::fmt;
use std::str::FromStr;

pub use machine::{Bus, Capability, Lack, Machine, Nic};
#[cfg(test)]
pub use netlink::Route;
pub use netlink::{Interface, InterfaceIndex, Netlink};
pub use network::Network;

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

/// The command that started this process, for remedies that repeat it. With cargo, or from a
/// user's own `PATH`, the bare name would mean nothing to `sudo`.
pub fn own_command() -> String {
    let program = std::env::current_exe().unwrap_or_else(|_| "ping-responder".into());
    let words = [program.into_os_string()].into_iter();
    let words = words.chain(std::env::args_os().skip(1)).map(|word| {
        let word = word.to_string_lossy();
        let is_plain = |c: char| c.is_alphanumeric() || "-_=,./:@".contains(c);
        if word.chars().all(is_plain) {
            word.into_owned()
        } else {
            format!("'{}'", word.replace('\'', r"'\''"))
        }
    });
    Vec::from_iter(words).join(" ")
}
