//! Settings and readings, in every state whose type has them.

use std::fmt::Debug;

use dpdk::port::FlowControl;
use dpdk::{MacAddr, QueueId, VlanId};

use super::config;
use super::kind::Kind;
use super::kind::Pace::{Quick, Slow};
use crate::call::{Arg, Call, arg, flag};
use crate::fault::Check;
use crate::machine::with_port;

const ANY_STATE: [u32; 5] = [0, 5, 5, 4, 2];
const STARTED: [u32; 5] = [0, 0, 0, 4, 2];
/// These are refused while a queue is out.
const IDLE: [u32; 5] = [0, 0, 0, 8, 1];

const MAC: &[Arg] = &[
    arg("first_byte", 30, "0 1 6 255"),
    arg("last_byte", 60, "1 2 255"),
];
const WATER_MARKS: &str = "0 1 1024 4294967295";

pub const KINDS: &[Kind] = &[
    Kind::new("set_mac", Slow, ANY_STATE, |machine, call| {
        accept(with_port!(machine, |port| port.set_mac(mac(call))))
    })
    .args(&[MAC]),
    Kind::new("add_mac", Slow, STARTED, |machine, call| {
        accept(machine.started().map(|port| port.add_mac(mac(call))))
    })
    .args(&[MAC]),
    Kind::new("remove_mac", Slow, STARTED, |machine, call| {
        accept(machine.started().map(|port| port.remove_mac(mac(call))))
    })
    .args(&[MAC]),
    Kind::new("allow_vlan", Slow, STARTED, |machine, call| {
        let vlan = VlanId::new(call.short("id").unwrap_or(1));
        accept(
            machine
                .started()
                .zip(vlan)
                .map(|(port, vlan)| port.allow_vlan(vlan, !call.has("off"))),
        )
    })
    .args(&[&[arg("id", 70, "5 2048 4094"), flag("off", 40)]]),
    Kind::new("set_vlan_strip", Slow, IDLE, |machine, call| {
        accept(
            machine
                .started()
                .map(|port| port.set_vlan_strip(!call.has("off"))),
        )
    })
    .args(&[&[flag("off", 40)]]),
    Kind::new("set_flow_control", Slow, IDLE, |machine, call| {
        accept(
            machine
                .started()
                .map(|port| port.set_flow_control(flow_control(call))),
        )
    })
    .args(&[&[
        flag("sends", 50),
        flag("honours", 50),
        flag("negotiates", 30),
        arg("high_water", 20, WATER_MARKS),
        arg("low_water", 20, WATER_MARKS),
        arg("quanta", 20, "0 1 65535"),
    ]]),
    Kind::new("read_details", Slow, STARTED, |machine, _| {
        accept(machine.started().map(|port| {
            let _ = (
                port.firmware_version(),
                port.flow_control(),
                port.further_macs(),
            );
            port.packet_types()
        }))
    }),
    Kind::new("set_promiscuous", Slow, ANY_STATE, |machine, call| {
        accept(with_port!(machine, |port| port.set_promiscuous(!call.has("off"))))
    })
    .args(&[&[flag("off", 40)]]),
    Kind::new("set_all_multicast", Slow, ANY_STATE, |machine, call| {
        accept(with_port!(machine, |port| port.set_all_multicast(!call.has("off"))))
    })
    .args(&[&[flag("off", 40)]]),
    Kind::new("set_multicast_groups", Slow, ANY_STATE, |machine, call| {
        let group = |[high, low]: [u8; 2]| MacAddr::new([1, 0, 0x5e, 0, high, low]);
        let numbers = 0..call.short("count").unwrap_or(0);
        let groups: Vec<_> = numbers.map(u16::to_be_bytes).map(group).collect();
        accept(with_port!(machine, |port| port.set_multicast_groups(&groups)))
    })
    .args(&[&[arg("count", 80, "1 2 17 65 200 1024 1025")]]),
    Kind::new("read_settings", Slow, ANY_STATE, |machine, _| {
        let eal = machine.eal.clone();
        accept(with_port!(machine, |port| {
            let _ = (port.is_promiscuous(), port.is_all_multicast(), port.mac());
            eal.port_info(port.id())
        }))
    }),
    Kind::new("set_link", Slow, IDLE, |machine, call| {
        accept(
            machine
                .started()
                .map(|port| port.set_link_up(!call.has("down"))),
        )
    })
    .args(&[&[flag("down", 30)]]),
    Kind::new("read_link", Quick, STARTED, |machine, _| {
        accept(machine.started().map(|port| {
            let _ = (port.is_removed(), port.needs_reset(), port.events().poll());
            port.link()
        }))
    }),
    Kind::new("set_rss", Slow, IDLE, |machine, call| {
        accept(
            machine
                .started()
                .map(|port| port.set_rss(&config::rss(call, port.info()))),
        )
    })
    .args(&[config::RSS_ARGS]),
    Kind::new("set_rss_table", Slow, IDLE, |machine, call| {
        let pattern: Vec<_> = (0..call.short("queues").unwrap_or(1))
            .map(QueueId::new)
            .collect();
        accept(machine.started().map(|port| port.set_rss_table(&pattern)))
    })
    .args(&[&[arg("queues", 60, "0 2 3 600")]]),
    Kind::new("read_rss", Quick, STARTED, |machine, _| {
        accept(
            machine
                .started()
                .map(|port| port.rss_table().and(port.rss())),
        )
    }),
    Kind::new("read_stats", Quick, STARTED, |machine, _| {
        accept(machine.started().map(|port| port.stats()))
    }),
    Kind::new("read_extended_stats", Slow, STARTED, |machine, _| {
        accept(machine.started().map(|port| port.extended_stats()))
    }),
    Kind::new("reset_stats", Quick, STARTED, |machine, _| {
        accept(machine.started().map(|port| port.reset_stats()))
    }),
];

/// Success and refusal are both right.
pub fn accept<T>(outcome: Option<Result<T, impl Debug>>) -> Check {
    if let Some(Err(error)) = outcome {
        log::debug!("{error:?}");
    }
    Ok(())
}

fn mac(call: &Call) -> MacAddr {
    let byte = |name, usual| call.number(name).map_or(usual, |it| it as u8);
    MacAddr::new([byte("first_byte", 2), 0, 0, 0, 0, byte("last_byte", 0)])
}

fn flow_control(call: &Call) -> FlowControl {
    let mut control = FlowControl::default();
    control.sends_pause = call.has("sends");
    control.honours_pause = call.has("honours");
    control.is_autonegotiated = call.has("negotiates");
    control.high_water = call.number("high_water").map(|it| it as u32);
    control.low_water = call.number("low_water").map(|it| it as u32);
    control.pause_quanta = call.short("quanta");
    control
}
