//! Safe bindings to DPDK.

pub mod checksum;
mod ether;

pub use ether::{MacAddr, ParseError, VlanId, VlanTag};
