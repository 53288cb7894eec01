//! The routing table of the examples that route. They speak no ARP or neighbour discovery, so each
//! route names its gateway's MAC.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use dpdk::lpm::{Address, Lpm, NextHop, Prefix};
use dpdk::{Eal, MacAddr, Mbuf, PortId};

use super::{Link, Outcome};

pub struct Routes {
    /// A table takes 64 MiB, so each is made only if it has a route.
    v4: Option<Lpm<Ipv4Addr>>,
    v6: Option<Lpm<Ipv6Addr>>,
    gateways: Vec<Gateway>,
}

struct Gateway {
    /// An index into the links.
    link: usize,
    own_mac: MacAddr,
    mac: MacAddr,
}

impl Routes {
    /// Reads routes of the form `PREFIX,PORT,MAC`.
    pub fn parse(eal: &Eal, routes: &[String], links: &[Link]) -> Outcome<Self> {
        if routes.is_empty() {
            return Err("give at least one PREFIX,PORT,MAC after `--`".into());
        }
        let (mut v4, mut v6, mut gateways) = (Vec::new(), Vec::new(), Vec::new());
        for (hop, route) in (0_u16..).zip(routes) {
            let [prefix, port, mac] = route.split(',').collect::<Vec<_>>()[..] else {
                return Err(format!("`{route}` is not PREFIX,PORT,MAC").into());
            };
            let (id, mac): (PortId, _) = (port.parse()?, mac.parse()?);
            let link = super::find(links, id)?;
            match prefix.contains(':') {
                true => v6.push((prefix.parse()?, NextHop::from(hop))),
                false => v4.push((prefix.parse()?, NextHop::from(hop))),
            }
            let own_mac = links[link].mac;
            gateways.push(Gateway { link, own_mac, mac });
        }
        let (v4, v6) = (table(eal, v4)?, table(eal, v6)?);
        Ok(Self { v4, v6, gateways })
    }

    /// Readies a packet for its next hop, and gives the index of its link, unless it is to be dropped.
    #[inline(always)]
    pub fn forward(&self, packet: &mut Mbuf) -> Option<usize> {
        let mut frame = packet.parse_lenient_mut().ok()?;
        let seen = frame.as_frame();
        if seen.ethernet().destination().is_multicast() || !seen.vlans().is_empty() {
            return None;
        }
        seen.verify_ip_checksum().ok()?;
        let hop = match (seen.source()?, seen.destination()?) {
            (from, to) if stays_on_its_link(from) || stays_on_its_link(to) => None,
            (_, IpAddr::V4(to)) => self.v4.as_ref()?.lookup(to),
            (_, IpAddr::V6(to)) => self.v6.as_ref()?.lookup(to),
        };
        let gateway = &self.gateways[hop?.index()];
        frame.take_hop().ok()?;
        frame.ethernet().set_source(gateway.own_mac);
        frame.ethernet().set_destination(gateway.mac);
        Some(gateway.link)
    }
}

fn table<A: Address>(eal: &Eal, routes: Vec<(Prefix<A>, NextHop)>) -> Outcome<Option<Lpm<A>>> {
    if routes.is_empty() {
        return Ok(None);
    }
    let mut table = Lpm::new(eal, routes.len())?;
    for (prefix, hop) in routes {
        table.insert(prefix, hop)?;
    }
    Ok(Some(table))
}

fn stays_on_its_link(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(it) => it.is_link_local() || it.is_broadcast(),
        IpAddr::V6(it) => it.is_unicast_link_local(),
    }
}
