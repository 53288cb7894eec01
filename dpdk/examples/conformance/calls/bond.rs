//! Calls on a bond. Any other port must refuse them.

use dpdk::PortId;
use dpdk::port::BondHash;

use super::kind::Kind;
use super::kind::Pace::Slow;
use super::settings::accept;
use crate::call::{arg, flag};

const RARELY: [u32; 5] = [0, 0, 0, 3, 1];

pub const KINDS: &[Kind] = &[
    Kind::new("read_bond", Slow, RARELY, |machine, _| {
        accept(machine.started().map(|port| port.bond_members()))
    }),
    Kind::new("set_bond_primary", Slow, RARELY, |machine, call| {
        let member = PortId::new(call.short("port").unwrap_or(0));
        accept(machine.started().map(|port| port.set_bond_primary(member)))
    })
    .args(&[&[arg("port", 70, "1 1 2 31 65535")]]),
    Kind::new("set_bond_hash", Slow, RARELY, |machine, call| {
        let hash = match call.has("ports") {
            true => BondHash::Layers3And4,
            false => BondHash::Layers2And3,
        };
        accept(machine.started().map(|port| port.set_bond_hash(hash)))
    })
    .args(&[&[flag("ports", 50)]]),
];
