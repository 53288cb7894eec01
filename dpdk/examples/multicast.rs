//! Replicates IPv4 and IPv6 multicast to the ports that have joined its group. The payload is
//! shared, and each port gets an Ethernet header of its own. Ctrl-C stops it.
//!
//! `multicast [EAL arguments] -- 239.1.1.1,1,2 ff0e::1,0,2`: each group, and then its ports.
#![forbid(unsafe_code)]

mod support;

use std::collections::HashMap;
use std::net::IpAddr;
use std::process::ExitCode;

use dpdk::wire::Ethernet;
use dpdk::{Burst, Eal, Mbuf, PortConfig, PortId, SharedBurst};
use support::{Hearing, Link, Outcome, Stop};

/// The indices of each group's links.
type Groups = HashMap<IpAddr, Vec<usize>>;

fn main() -> ExitCode {
    support::run(replicate)
}

fn replicate(eal: &Eal, arguments: &[String], stop: &Stop) -> Outcome {
    let pool = support::pool(eal)?;
    let mut links = support::open_all(eal, &PortConfig::new(&pool), Hearing::All)?;
    let groups = parse_groups(arguments, &links)?;
    println!("Replicating");

    let mut outputs = Vec::from_iter(links.iter().map(|_| SharedBurst::<32>::new()));
    let (mut burst, mut received, mut sent) = (Burst::<32>::new(), 0, 0);
    while !stop.is_asked() {
        for from in 0..links.len() {
            received += links[from].rx.receive(&mut burst);
            for mut packet in burst.drain() {
                let Some((mut ethernet, members)) = take_in(&mut packet, &groups) else {
                    continue;
                };
                let payloads = packet.fan_out(members.len() as u16);
                for (&to, payload) in members.iter().zip(payloads).filter(|it| *it.0 != from) {
                    let Ok(mut header) = pool.alloc() else { break };
                    ethernet.set_source(links[to].mac);
                    header.push_header(ethernet)?;
                    outputs[to].push(payload.behind(header)?)?;
                }
            }
            for (link, output) in links.iter_mut().zip(&mut outputs) {
                sent += support::send_or_drop(&mut link.tx, output);
            }
        }
    }
    println!("{received} received, {sent} sent");
    Ok(())
}

/// If the packet is for one of the groups, takes a hop and its Ethernet header off it.
fn take_in<'a>(packet: &mut Mbuf, groups: &'a Groups) -> Option<(Ethernet, &'a [usize])> {
    let mut frame = packet.parse_lenient_mut().ok()?;
    let members = groups.get(&frame.as_frame().destination()?)?;
    frame.as_frame().verify_ip_checksum().ok()?;
    frame.take_hop().ok()?;
    Some((packet.pop_header().ok()?, members))
}

fn parse_groups(arguments: &[String], links: &[Link]) -> Outcome<Groups> {
    let mut groups = Groups::new();
    for argument in arguments {
        let malformed = || format!("`{argument}` is not a multicast GROUP,PORT,PORT...");
        let (group, ports) = argument.split_once(',').ok_or_else(malformed)?;
        let group = group.parse().ok().filter(IpAddr::is_multicast);
        let members = groups.entry(group.ok_or_else(malformed)?).or_default();
        for port in ports.split(',') {
            let link = support::find(links, port.parse::<PortId>()?)?;
            if !members.contains(&link) {
                members.push(link);
            }
        }
    }
    if groups.is_empty() {
        return Err("give at least one GROUP,PORT,PORT... after `--`".into());
    }
    Ok(groups)
}
