//! Calls on a bond, which any other port must refuse, and on the links of its members.

use std::time::Duration;

use dpdk::PortId;
use dpdk::port::BondHash;

use super::kind::Kind;
use super::kind::Pace::Slow;
use super::settings::accept;
use crate::call::{Arg, Call, arg, flag};
use crate::far_end::FarEnd;
use crate::fault::Check;
use crate::machine::Machine;
use crate::rig::{Far, MEMBER_TAPS};

const RARELY: [u32; 5] = [0, 0, 0, 3, 1];
const LINKS: &[Arg] = &[arg("member", 50, "0 1"), flag("noticed", 40)];
/// How often a bond reads the links of its members.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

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
    Kind::new("wait_for_bond", Slow, [0, 0, 0, 0, 10], |_, _| {
        wait_for_bond()
    })
    .only_if(|machine| machine.rig.bond.is_some()),
    Kind::new("link_down", Slow, [0, 0, 0, 2, 8], |machine, call| {
        set_links(machine, call, false)
    })
    .args(&[LINKS])
    .only_if(has_taps),
    Kind::new("link_up", Slow, [0, 0, 0, 2, 6], |machine, call| {
        set_links(machine, call, true)
    })
    .args(&[LINKS])
    .only_if(has_taps),
];

fn has_taps(machine: &Machine) -> bool {
    machine.rig.bond.is_some() && machine.rig.far == Far::Kernel(MEMBER_TAPS)
}

/// A tap that is down refuses every packet, and its bond goes on using it until the next poll.
fn set_links(machine: &mut Machine, call: &Call, is_up: bool) -> Check {
    if let FarEnd::Kernel(socket, _) = &machine.far_end {
        for (index, name) in MEMBER_TAPS.iter().enumerate() {
            if call.number("member").is_none_or(|member| member == index) {
                accept(Some(socket.set_interface_up(name, is_up)))?;
            }
        }
    }
    match call.has("noticed") {
        true => wait_for_bond(),
        false => Ok(()),
    }
}

/// Lets the bond read its members' links. Some count as down until it first does.
fn wait_for_bond() -> Check {
    std::thread::sleep(2 * POLL_INTERVAL);
    Ok(())
}
