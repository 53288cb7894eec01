//! The kernel's side: its interfaces and routes, and what the machine offers DPDK.

pub mod iface;
mod machine;
mod netlink;
mod network;
pub mod tap;
#[cfg(test)]
pub mod tree;

pub use machine::{Bus, Capability, Machine, Nic, Shortfall};
#[cfg(test)]
pub use netlink::Route;
pub use netlink::{Interface, InterfaceIndex, Netlink};
pub use network::Network;

pub use crate::interface_name::InterfaceName;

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
