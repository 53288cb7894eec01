//! Routes IPv4 by longest prefix. It speaks no ARP, so each route names its gateway's MAC.
//!
//! `l3fwd [EAL arguments] -- 192.0.2.0/24,0,02:00:00:00:00:01 0.0.0.0/0,1,02:00:00:00:00:02`
#![forbid(unsafe_code)]

use std::error::Error;
use std::net::Ipv4Addr;

use dpdk::checksum::Sum;
use dpdk::lpm::{Lpm, NextHop};
use dpdk::port::BufferedSender;
use dpdk::{Burst, Eal, MacAddr, Mempool, PortConfig, PortId, QueueId};

struct Gateway {
    /// An index into the open ports.
    port: usize,
    mac: MacAddr,
}

fn main() -> Result<(), Box<dyn Error>> {
    let (eal, routes) = Eal::from_args(std::env::args())?;
    let ports = eal.ports();
    let (mut table, mut gateways) = (Lpm::<Ipv4Addr>::new(&eal, 1024)?, Vec::new());
    for (hop, route) in (0_u16..).zip(&routes) {
        let [prefix, port, mac] = route.split(',').collect::<Vec<_>>()[..] else {
            return Err(format!("`{route}` is not PREFIX,PORT,MAC").into());
        };
        let (id, mac): (PortId, _) = (port.parse()?, mac.parse()?);
        let port = ports.iter().position(|&it| it == id);
        let port = port.ok_or(format!("there is no port {id}"))?;
        table.insert(prefix.parse()?, NextHop::from(hop))?;
        gateways.push(Gateway { port, mac });
    }
    if table.is_empty() {
        return Err("give at least one PREFIX,PORT,MAC after `--`".into());
    }

    let config = PortConfig::new(&Mempool::new(&eal, 4096 * ports.len() - 1)?);
    let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
    for id in ports {
        let mut port = eal.open_port(id)?.configure(&config)?.start()?;
        let (rx, tx) = port.queue_pair(QueueId::FIRST)?;
        inputs.push(rx);
        outputs.push((port.mac()?, BufferedSender::<32>::new(tx)));
    }
    println!("Routing");

    let mut burst = Burst::<32>::new();
    let (mut destinations, mut hops) = (Vec::with_capacity(32), [None; 32]);
    loop {
        for rx in &mut inputs {
            rx.receive(&mut burst);
            destinations.clear();
            burst.retain(|packet| {
                let destination = take_one_hop(packet.data_mut());
                destinations.extend(destination);
                destination.is_some()
            });
            table.lookup_bulk(&destinations, &mut hops);
            for (mut packet, hop) in burst.drain().zip(hops) {
                let Some(hop) = hop else { continue };
                let gateway = &gateways[hop.index()];
                let (own_mac, sender) = &mut outputs[gateway.port];
                packet.data_mut()[..6].copy_from_slice(gateway.mac.as_ref());
                packet.data_mut()[6..12].copy_from_slice(own_mac.as_ref());
                sender.push(packet);
            }
        }
        for (_, sender) in &mut outputs {
            sender.flush();
        }
    }
}

/// If the frame is IPv4 that may be forwarded, lowers its TTL and gives its destination.
fn take_one_hop(frame: &mut [u8]) -> Option<Ipv4Addr> {
    let [mac, .., 0x08, 0x00, first @ 0x45..=0x4f] = *frame.first_chunk::<15>()? else {
        return None;
    };
    let header = frame[14..].get_mut(..usize::from(first & 0xf) * 4)?;
    let is_for_a_group = mac & 1 == 1;
    if is_for_a_group || header[8] <= 1 || !Sum::of(header).is_valid() {
        return None;
    }
    header[8] -= 1;
    header[10..12].fill(0);
    let checksum = Sum::of(header).checksum();
    header[10..12].copy_from_slice(&checksum.to_be_bytes());
    Some(Ipv4Addr::new(
        header[16], header[17], header[18], header[19],
    ))
}
