//! Telling switches and routers which groups a host is in: IGMPv2 (RFC 2236) and MLDv1 (RFC 2710).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::address::{self, ALL_NODES, ALL_SYSTEMS};
use super::packet;
use crate::checksum::Sum;
use crate::wire::{EtherType, Frame, Ipv4, Protocol};

const IGMP_QUERY: u8 = 0x11;
const IGMP_REPORT: u8 = 0x16;
const MLD_QUERY: u8 = 130;
const MLD_REPORT: u8 = 131;
const IPV4_ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
/// A whole hop-by-hop header.
const IPV6_ROUTER_ALERT: [u8; 8] = [Protocol::ICMPV6.get(), 0, 5, 2, 0, 0, 1, 0];

/// The group that a valid query asks about, which is unspecified if it asks about all.
pub(super) fn query(frame: &Frame<'_>) -> Option<IpAddr> {
    let payload = frame.payload();
    let group = if let Some((ip, icmp)) = frame.ipv6().zip(frame.icmpv6()) {
        let is_local = ip.hop_limit() == 1 && ip.source().is_unicast_link_local();
        (icmp.kind().get() == MLD_QUERY && is_local).then_some(payload.get(..16)?)
    } else {
        let is_query =
            frame.ipv4()?.protocol() == Protocol::IGMP && *payload.first()? == IGMP_QUERY;
        (is_query && Sum::of(payload).is_valid()).then_some(payload.get(4..8)?)
    };
    address::from_octets(group?)
}

/// The packet that reports a group, from its IP header on. Some groups are never reported.
pub(super) fn report(source: Option<IpAddr>, group: IpAddr) -> Option<(EtherType, Vec<u8>)> {
    match group {
        IpAddr::V4(group) if group != ALL_SYSTEMS => {
            let source = match source {
                Some(IpAddr::V4(source)) => source,
                _ => Ipv4Addr::UNSPECIFIED,
            };
            let mut igmp = [[IGMP_REPORT, 0, 0, 0], group.octets()].concat();
            let checksum = Sum::of(&igmp).checksum();
            igmp[2..4].copy_from_slice(&checksum.to_be_bytes());
            let mut ip = Ipv4::new(source, group, Protocol::IGMP);
            ip.set_ttl(1);
            ip.set_total_len(32);
            let mut bytes = [ip.as_bytes(), &IPV4_ROUTER_ALERT, &igmp].concat();
            bytes[0] = 0x46;
            packet::fill_ipv4_checksum(&mut bytes[..24]);
            Some((EtherType::IPV4, bytes))
        }
        IpAddr::V6(group) if group != ALL_NODES && group.octets()[1] & 0x0f >= 2 => {
            let source = match source {
                Some(IpAddr::V6(source)) if source.is_unicast_link_local() => source,
                _ => Ipv6Addr::UNSPECIFIED,
            };
            let mld = [&[MLD_REPORT, 0, 0, 0, 0, 0, 0, 0][..], &group.octets()].concat();
            let bytes = packet::link_local_icmpv6((source, group), 1, &IPV6_ROUTER_ALERT, mld);
            Some((EtherType::IPV6, bytes))
        }
        _ => None,
    }
}
