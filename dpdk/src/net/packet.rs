//! Reading and adding the headers that every message has.

use std::net::{IpAddr, Ipv6Addr};

use super::interface::InterfaceId;
use crate::checksum::Sum;
use crate::mbuf::NoRoom;
use crate::wire::{EtherType, Ethernet, Ipv4, Ipv6, Layer, Protocol, Vlan, WireError};
use crate::{MacAddr, Mbuf};

/// What a sender needs of an IP header of either version.
pub(super) struct IpHeader {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub header_len: usize,
    /// Of the whole packet, which the mbuf does hold.
    pub len: usize,
    pub hops_left: u8,
    pub dont_fragment: bool,
}

impl IpHeader {
    pub fn read(packet: &Mbuf, offset: usize) -> Result<Self, WireError> {
        let bytes = packet.data().get(offset..).unwrap_or_default();
        let (layer, header) = if bytes.first().is_some_and(|it| it >> 4 == 6) {
            let (ip, _) = Ipv6::split(bytes)?;
            let header = Self {
                source: ip.source().into(),
                destination: ip.destination().into(),
                header_len: Ipv6::LEN,
                len: Ipv6::LEN + usize::from(ip.payload_len()),
                hops_left: ip.hop_limit(),
                dont_fragment: false,
            };
            (Layer::Ipv6, header)
        } else {
            let (ip, _) = Ipv4::split(bytes)?;
            let header = Self {
                source: ip.source().into(),
                destination: ip.destination().into(),
                header_len: ip.header_len(),
                len: ip.total_len().into(),
                hops_left: ip.ttl(),
                dont_fragment: ip.dont_fragment(),
            };
            (Layer::Ipv4, header)
        };
        let fits = (header.header_len..=packet.len() - offset).contains(&header.len);
        let wrong = WireError::Malformed(layer, "its length does not fit the packet");
        fits.then_some(header).ok_or(wrong)
    }

    pub fn ether_type(&self) -> EtherType {
        match self.source {
            IpAddr::V4(_) => EtherType::IPV4,
            IpAddr::V6(_) => EtherType::IPV6,
        }
    }
}

/// The length of a header with no options.
pub(super) fn ip_header_len(version: IpAddr) -> usize {
    if version.is_ipv4() {
        Ipv4::LEN
    } else {
        Ipv6::LEN
    }
}

/// `header` is a whole IPv4 header with its options.
pub(super) fn fill_ipv4_checksum(header: &mut [u8]) {
    header[10..12].fill(0);
    let checksum = Sum::of(header).checksum();
    header[10..12].copy_from_slice(&checksum.to_be_bytes());
}

/// The sum of the pseudo-header of an ICMPv6 message of `len` bytes.
pub(super) fn icmpv6_pseudo_header(from: Ipv6Addr, to: Ipv6Addr, len: usize) -> Sum {
    let addresses = Sum::of(&from.octets()) + Sum::of(&to.octets());
    addresses + Sum::of_word(len as u16) + Sum::of_word(Protocol::ICMPV6.get().into())
}

/// An IPv6 packet for the link alone, with the hop-by-hop header `extension` unless that is empty.
pub(super) fn link_local_icmpv6(
    (from, to): (Ipv6Addr, Ipv6Addr),
    hop_limit: u8,
    extension: &[u8],
    mut message: Vec<u8>,
) -> Vec<u8> {
    let sum = icmpv6_pseudo_header(from, to, message.len()) + Sum::of(&message);
    message[2..4].copy_from_slice(&sum.checksum().to_be_bytes());
    let mut ip = match extension {
        [] => Ipv6::new(from, to, Protocol::ICMPV6),
        _ => Ipv6::new(from, to, Protocol::HOP_BY_HOP),
    };
    ip.set_hop_limit(hop_limit);
    ip.set_payload_len((extension.len() + message.len()) as u16);
    [ip.as_bytes(), extension, &message].concat()
}

/// The IP header of an ICMP or ICMPv6 message. Both addresses have one version.
pub(super) struct IcmpMessage<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub class: u8,
    /// Only IPv4 has these two.
    pub id: u16,
    pub options: &'a [u8],
}

impl IcmpMessage<'_> {
    pub fn new(source: IpAddr, destination: IpAddr) -> Self {
        Self {
            source,
            destination,
            class: 0,
            id: 0,
            options: &[],
        }
    }

    /// Fills in the checksum of the message in `packet`, and puts the header in front.
    pub fn wrap(&self, packet: &mut Mbuf) -> Result<(), NoRoom> {
        packet.write_at(2, &[0; 2])?;
        let add = |(sum, len), it: &[u8]| (sum + Sum::of(it).at_offset(len), len + it.len());
        let (sum, len) = packet.segments().fold((Sum::default(), 0), add);
        match (self.source, self.destination) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                packet.write_at(2, &sum.checksum().to_be_bytes())?;
                let mut ip = Ipv4::new(from, to, Protocol::ICMP);
                ip.set_traffic_class(self.class);
                ip.set_id(self.id);
                packet.push_header_with_options(ip, self.options)?;
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let sum = sum + icmpv6_pseudo_header(from, to, len);
                packet.write_at(2, &sum.checksum().to_be_bytes())?;
                let mut ip = Ipv6::new(from, to, Protocol::ICMPV6);
                ip.set_traffic_class(self.class);
                packet.push_header(ip)?;
            }
            _ => unreachable!("a source is chosen by its destination's version"),
        }
        Ok(())
    }
}

/// How many bytes [`push_link`] adds.
pub(super) fn link_len(interface: InterfaceId) -> usize {
    Ethernet::LEN + interface.vlan().map_or(0, |_| Vlan::LEN)
}

#[inline]
pub(super) fn push_link(
    packet: &mut Mbuf,
    interface: InterfaceId,
    from: MacAddr,
    to: MacAddr,
    mut ether_type: EtherType,
) -> Result<(), NoRoom> {
    if let Some(vlan) = interface.vlan() {
        packet.push_header(Vlan::new(vlan, ether_type))?;
        ether_type = EtherType::VLAN;
    }
    packet.push_header(Ethernet::new(from, to, ether_type))?;
    Ok(())
}
