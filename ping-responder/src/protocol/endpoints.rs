//! Who a reply is from and to, for logs.

use std::net::IpAddr;

use dpdk::MacAddr;
use dpdk::wire::{Arp, EtherType, Ethernet, Ipv4, Ipv6};

use super::ethernet;

/// The addresses in a reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Endpoints {
    /// Our MAC address.
    pub source_mac: MacAddr,
    /// The MAC address that the reply goes to.
    pub destination_mac: MacAddr,
    /// Our IP address.
    pub source_ip: IpAddr,
    /// The IP address that the reply goes to.
    pub destination_ip: IpAddr,
}

impl Endpoints {
    /// Reads any frame that the responder made. `None` for what cannot be one.
    pub fn of(frame: &[u8]) -> Option<Self> {
        let (ether_type, packet) = ethernet::payload(frame)?;
        let (source_ip, destination_ip) = match ether_type {
            EtherType::ARP => {
                Arp::split(packet).map(|(it, _)| (it.sender_ip().into(), it.target_ip().into()))
            }
            EtherType::IPV4 => {
                Ipv4::split(packet).map(|(it, _)| (it.source().into(), it.destination().into()))
            }
            EtherType::IPV6 => {
                Ipv6::split(packet).map(|(it, _)| (it.source().into(), it.destination().into()))
            }
            _ => return None,
        }
        .ok()?;
        let (ethernet, _) = Ethernet::split(frame).ok()?;
        Some(Self {
            source_mac: ethernet.source(),
            destination_mac: ethernet.destination(),
            source_ip,
            destination_ip,
        })
    }
}
