//! Replicates IPv4 and IPv6 multicast to the ports that have joined its group. The payload is
//! shared, and each port gets an Ethernet header of its own. Ctrl-C stops it.
//!
//! `multicast [EAL arguments] -- 239.1.1.1,1,2 ff0e::1,0,2`: each group, and then its ports.
#![forbid(unsafe_code)]

use std::collections::HashMap;
use std::net::IpAddr;

use dpdk::app::{App, Feature, Result};
use dpdk::port::TxOffloads;
use dpdk::wire::Ethernet;
use dpdk::{Eal, MacAddr, Mbuf, PortId};

/// A port that has joined a group, with its own address.
type Member = (PortId, MacAddr);
type Groups = HashMap<IpAddr, Vec<Member>>;

fn main() -> Result {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let builder = App::builder().prefer(Feature::Promiscuous);
    let builder = builder.prefer(Feature::TxOffloads(TxOffloads::MULTI_SEGS));
    let app = builder.spare_mbufs(2048).start(&eal)?;
    let groups = parse_groups(&arguments, &app)?;

    let runner = app.runner().when_ready(|| println!("Replicating"));
    let totals = runner.run(|worker, from, burst| {
        for mut packet in burst.drain() {
            let Some((mut ethernet, members)) = take_in(&mut packet, &groups) else {
                continue;
            };
            let copies = members.iter().zip(packet.fan_out(members.len() as u16));
            for (&(to, mac), payload) in copies.filter(|(member, _)| member.0 != from) {
                let Ok(mut header) = worker.pool().alloc() else {
                    break;
                };
                ethernet.set_source(mac);
                header.push_header(ethernet)?;
                worker.send_shared(to, payload.behind(header)?);
            }
        }
        Ok(())
    })?;
    println!("{}", totals.traffic());
    Ok(())
}

/// If the packet is for one of the groups, takes a hop and its Ethernet header off it.
fn take_in<'a>(packet: &mut Mbuf, groups: &'a Groups) -> Option<(Ethernet, &'a [Member])> {
    let mut frame = packet.parse_lenient_mut().ok()?;
    let members = groups.get(&frame.as_frame().destination()?)?;
    frame.as_frame().verify_ip_checksum().ok()?;
    frame.take_hop().ok()?;
    Some((packet.pop_header().ok()?, members))
}

fn parse_groups(arguments: &[String], app: &App) -> Result<Groups> {
    let mut groups = Groups::new();
    for argument in arguments {
        let malformed = || format!("`{argument}` is not a multicast GROUP,PORT,PORT...");
        let (group, ports) = argument.split_once(',').ok_or_else(malformed)?;
        let group = group.parse().ok().filter(IpAddr::is_multicast);
        let members = groups.entry(group.ok_or_else(malformed)?).or_default();
        for port in ports.split(',') {
            let port = app.port(port.parse()?)?;
            let member = (port.id(), port.mac());
            if !members.contains(&member) {
                members.push(member);
            }
        }
    }
    if groups.is_empty() {
        return Err("give at least one GROUP,PORT,PORT... after `--`".into());
    }
    Ok(groups)
}
