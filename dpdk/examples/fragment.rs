//! A router that takes frames of up to `--in-mtu`, and fragments what is over `--mtu`. With
//! `--reassemble` it first puts datagrams together. Ctrl-C stops it.
//!
//! `fragment [EAL arguments] -- [--mtu 1500] [--in-mtu BYTES] [--reassemble] PREFIX,PORT,MAC...`
//!
//! Like DPDK's sample, and unlike a real router, it fragments IPv6 too. It has no address to send
//! ICMP errors from, so IPv4 that must not be fragmented is dropped: use `ping -M dont`.
//! On a veth use `net_pcap`: with `net_af_packet`, the kernel reassembles IPv4 before DPDK sees it.
//!
//! It needs the `ip-frag` feature.
#![forbid(unsafe_code)]

use std::cmp::Reverse;
use std::fmt::Display;
use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use dpdk::app::{App, Feature, Result};
use dpdk::ip_frag::{Fragmenter, Reassembler};
use dpdk::lpm::IpPrefix;
use dpdk::port::TxOffloads;
use dpdk::{Burst, Eal, MacAddr, Mbuf, PortId, SharedBurst};

struct Route {
    prefix: IpPrefix,
    port: PortId,
    gateway: MacAddr,
}

fn main() -> Result {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let (mut mtu, mut in_mtu, mut reassembles, mut routes) = (1500, 1500, false, Vec::new());
    let mut words = arguments.iter().map(String::as_str);
    while let Some(word) = words.next() {
        match word {
            "--mtu" => mtu = value(word, words.next())?,
            "--in-mtu" => in_mtu = value(word, words.next())?,
            "--reassemble" => reassembles = true,
            route => routes.push(parse_route(route)?),
        }
    }
    if routes.is_empty() {
        return Err("give at least one PREFIX,PORT,MAC after `--`".into());
    }
    // The longest prefix comes first. For more than a few routes, see `l3fwd`.
    routes.sort_by_key(|route| match route.prefix {
        IpPrefix::V4(prefix) => Reverse(prefix.depth()),
        IpPrefix::V6(prefix) => Reverse(prefix.depth()),
    });

    // With one worker, all the fragments of a datagram meet in one table.
    let builder = App::builder().workers(1).mtu(mtu.max(in_mtu));
    let builder = builder.prefer(Feature::TxOffloads(TxOffloads::MULTI_SEGS));
    let app = builder.spare_mbufs(2048).start(&eal)?;
    for route in &routes {
        app.port(route.port)?;
    }
    let runner = app.runner().when_ready(|| println!("Routing"));
    runner.run_workers(|worker| {
        let mut fragmenter = Fragmenter::new(worker.pool());
        let mut reassembler = Reassembler::new(&eal, 512, Duration::from_secs(5))?;
        let (mut burst, mut output, mut refused) =
            (Burst::<32>::new(), SharedBurst::<256>::new(), 0);
        while worker.next_turn() {
            let now = worker.now();
            reassembler.expire(now);
            worker.receive(&mut burst);
            for packet in burst.drain() {
                let whole = match reassembles {
                    true => reassembler.push(packet, now).ok().flatten(),
                    false => Some(packet),
                };
                let Some(mut packet) = whole else { continue };
                let Some(to) = forward(&mut packet, &routes, &app) else {
                    continue;
                };
                if let Err(why) = fragmenter.fragment(packet, mtu, &mut output) {
                    if refused == 0 {
                        eprintln!("dropping a packet: {why}");
                    }
                    refused += 1;
                }
                worker.send_shared_burst(to, &mut output);
            }
        }
        let (traffic, reassembled) = (app.totals().traffic(), reassembler.stats().reassembled);
        let (received, sent) = (traffic.received, traffic.sent);
        println!("{received} received, {reassembled} reassembled, {refused} refused, {sent} sent");
        Ok(())
    })?;
    Ok(())
}

/// Readies a packet for its next hop, and gives its port, unless it is to be dropped.
fn forward(packet: &mut Mbuf, routes: &[Route], app: &App) -> Option<PortId> {
    let is_local = |address| match address {
        IpAddr::V4(it) => it.is_link_local() || it.is_broadcast(),
        IpAddr::V6(it) => it.is_unicast_link_local(),
    };
    let mut frame = packet.parse_mut().ok()?;
    let seen = frame.as_frame();
    let (from, to) = (seen.source()?, seen.destination()?);
    if seen.ethernet().destination().is_multicast() || is_local(from) || is_local(to) {
        return None;
    }
    seen.verify_ip_checksum().ok()?;
    let route = routes.iter().find(|route| route.prefix.contains(to))?;
    frame.take_hop().ok()?;
    frame
        .ethernet()
        .set_source(app.port(route.port).ok()?.mac());
    frame.ethernet().set_destination(route.gateway);
    Some(route.port)
}

fn parse_route(text: &str) -> Result<Route> {
    let [prefix, port, gateway] = text.split(',').collect::<Vec<_>>()[..] else {
        return Err(format!("`{text}` is neither an option nor PREFIX,PORT,MAC").into());
    };
    let (prefix, port, gateway) = (prefix.parse()?, port.parse()?, gateway.parse()?);
    Ok(Route {
        prefix,
        port,
        gateway,
    })
}

/// Parses the value of an option.
fn value<T: FromStr<Err: Display>>(option: &str, text: Option<&str>) -> Result<T> {
    let text = text.ok_or(format!("`{option}` needs a value"))?;
    (text.parse()).map_err(|why| format!("`{option}` cannot be `{text}`: {why}").into())
}
