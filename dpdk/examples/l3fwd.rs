//! Routes IPv4 and IPv6 by longest prefix. Each route is `PREFIX,PORT,MAC`. Ctrl-C stops it.
//!
//! `l3fwd [EAL arguments] -- 192.0.2.0/24,0,02:00:00:00:00:01 ::/0,1,02:00:00:00:00:02`
//!
//! It speaks no ARP or neighbour discovery, so each route names its gateway's MAC. `router` does.
#![forbid(unsafe_code)]

use std::net::{Ipv4Addr, Ipv6Addr};

use dpdk::app::{App, Result};
use dpdk::lpm::{Address, Lpm, NextHop, Prefix};
use dpdk::wire::{EtherType, Ethernet, Ipv4, Ipv6};
use dpdk::{Eal, MacAddr, Mbuf, PortId};

fn main() -> Result {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let app = App::builder().start(&eal)?;
    let routes = Routes::parse(&app, &arguments)?;
    let runner = app.runner().when_ready(|| println!("Routing"));
    let totals = runner.run(|worker, _, burst| {
        for mut packet in burst.drain() {
            if let Some(port) = routes.forward(&mut packet) {
                worker.send(port, packet);
            }
        }
        Ok(())
    })?;
    println!("{}", totals.traffic());
    Ok(())
}

struct Routes {
    /// A table takes 64 MiB, so each is made only if it has a route.
    v4: Option<Lpm<Ipv4Addr>>,
    v6: Option<Lpm<Ipv6Addr>>,
    gateways: Vec<Gateway>,
}

struct Gateway {
    port: PortId,
    own_mac: MacAddr,
    mac: MacAddr,
}

impl Routes {
    /// Reads routes of the form `PREFIX,PORT,MAC`.
    fn parse(app: &App, routes: &[String]) -> Result<Self> {
        if routes.is_empty() {
            return Err("give at least one PREFIX,PORT,MAC after `--`".into());
        }
        let (mut v4, mut v6, mut gateways) = (Vec::new(), Vec::new(), Vec::new());
        for (hop, route) in (0_u16..).zip(routes) {
            let [prefix, port, mac] = route.split(',').collect::<Vec<_>>()[..] else {
                return Err(format!("`{route}` is not PREFIX,PORT,MAC").into());
            };
            let (port, mac) = (port.parse()?, mac.parse()?);
            match prefix.contains(':') {
                true => v6.push((prefix.parse()?, NextHop::from(hop))),
                false => v4.push((prefix.parse()?, NextHop::from(hop))),
            }
            let own_mac = app.port(port)?.mac();
            gateways.push(Gateway { port, own_mac, mac });
        }
        let (v4, v6) = (table(app.eal(), v4)?, table(app.eal(), v6)?);
        Ok(Self { v4, v6, gateways })
    }

    /// Readies a packet for its next hop, and gives its port, unless it is to be dropped.
    #[inline(always)]
    fn forward(&self, packet: &mut Mbuf) -> Option<PortId> {
        let len = packet.len().checked_sub(Ethernet::LEN)?;
        let (ethernet, rest) = Ethernet::split_mut(packet.data_mut()).ok()?;
        let hop = match ethernet.ether_type() {
            _ if ethernet.destination().is_multicast() => None,
            EtherType::IPV4 => self.forward_ipv4(rest, len),
            EtherType::IPV6 => self.forward_ipv6(rest, len),
            _ => None,
        };
        let gateway = &self.gateways[hop?.index()];
        ethernet.set_source(gateway.own_mac);
        ethernet.set_destination(gateway.mac);
        Some(gateway.port)
    }

    /// `bytes` start a packet of `len`, which may have further segments.
    #[inline(always)]
    fn forward_ipv4(&self, bytes: &mut [u8], len: usize) -> Option<NextHop> {
        let (ip, _) = Ipv4::split_verified_mut(bytes).ok()?;
        let is_local = |it: Ipv4Addr| it.is_link_local() || it.is_broadcast();
        let is_whole = (ip.header_len()..=len).contains(&ip.total_len().into());
        if !is_whole || is_local(ip.source()) || is_local(ip.destination()) {
            return None;
        }
        ip.take_hop()?;
        self.v4.as_ref()?.lookup(ip.destination())
    }

    #[inline(always)]
    fn forward_ipv6(&self, bytes: &mut [u8], len: usize) -> Option<NextHop> {
        let (ip, _) = Ipv6::split_mut(bytes).ok()?;
        let is_local = |it: Ipv6Addr| it.is_unicast_link_local();
        let is_whole = Ipv6::LEN + usize::from(ip.payload_len()) <= len;
        if !is_whole || is_local(ip.source()) || is_local(ip.destination()) {
            return None;
        }
        ip.take_hop()?;
        self.v6.as_ref()?.lookup(ip.destination())
    }
}

fn table<A: Address>(eal: &Eal, routes: Vec<(Prefix<A>, NextHop)>) -> Result<Option<Lpm<A>>> {
    if routes.is_empty() {
        return Ok(None);
    }
    let mut table = Lpm::new(eal, routes.len())?;
    for (prefix, hop) in routes {
        table.insert(prefix, hop)?;
    }
    Ok(Some(table))
}
