//! Who a reply is from and to, for logs.

use std::net::IpAddr;

use dpdk::MacAddr;

use super::bytes::field;
use super::{arp, ethernet, ipv4, ipv6};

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
        let (ether_type, start) = ethernet::payload(frame)?;
        let packet = &frame[start..];
        let v4 = |at| field::<4, IpAddr>(packet, at);
        let v6 = |at| field::<16, IpAddr>(packet, at);
        let (source_ip, destination_ip) = match (ether_type, packet.len()) {
            (ethernet::ARP, arp::LEN..) => (v4(arp::SENDER_IP), v4(arp::TARGET_IP)),
            (ethernet::IPV4, ipv4::HEADER_LEN..) => (v4(ipv4::SOURCE), v4(ipv4::DESTINATION)),
            (ethernet::IPV6, ipv6::HEADER_LEN..) => (v6(ipv6::SOURCE), v6(ipv6::DESTINATION)),
            _ => return None,
        };
        Some(Self {
            source_mac: field(frame, 6),
            destination_mac: field(frame, 0),
            source_ip,
            destination_ip,
        })
    }
}
