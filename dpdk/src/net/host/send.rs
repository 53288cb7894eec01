//! Sending and forwarding IP packets.

use std::net::IpAddr;

use super::outcome::{NotSent, Received, Recipient};
use super::state::Host;
use crate::lcore::Tsc;
use crate::net::icmp_error::IcmpErrorKind;
use crate::net::interface::InterfaceId;
use crate::net::neighbors::{Held, Peer, Solicitor};
use crate::net::packet::{self, IpHeader};
use crate::net::{address, fragment, ip_options};
use crate::wire::{EtherType, Ipv4, Ipv6};
use crate::{MacAddr, Mbuf};

/// Where a packet goes on a link.
#[derive(Clone, Copy)]
pub(super) enum Target {
    Mac(MacAddr),
    /// With the interface and MAC address that a forwarded packet came from.
    Neighbor(IpAddr, Option<(InterfaceId, MacAddr)>),
}

impl Host {
    /// Sends a packet that starts at its IP header, and whose checksums are filled in.
    ///
    /// `next_hop` is a gateway, or the packet's own destination if that is on the link, a broadcast
    /// or a group. The frame appears in [`Host::outgoing`], at once or when the next hop has answered.
    /// A packet that is longer than the [path MTU](Host::path_mtu) is fragmented, unless its IPv4
    /// header forbids that.
    ///
    /// # Errors
    /// If the packet was dropped. A next hop that never answers shows in [`Host::undelivered`].
    pub fn send(
        &mut self,
        interface: impl Into<InterfaceId>,
        next_hop: impl Into<IpAddr>,
        packet: Mbuf,
        now: Tsc,
    ) -> Result<(), NotSent> {
        let target = Target::Neighbor(next_hop.into(), None);
        let outcome = self.originate(interface.into(), target, packet, now);
        self.counted(outcome)
    }

    /// Like [`Host::send`], for a next hop whose MAC address you know.
    ///
    /// # Errors
    /// If the packet was dropped.
    pub fn send_to_mac(
        &mut self,
        interface: impl Into<InterfaceId>,
        next_hop: MacAddr,
        packet: Mbuf,
        now: Tsc,
    ) -> Result<(), NotSent> {
        let outcome = self.originate(interface.into(), Target::Mac(next_hop), packet, now);
        self.counted(outcome)
    }

    /// The longest IP packet that reaches `destination` through an interface, if there is such an
    /// interface. It is the interface's MTU, or less for ten minutes after an ICMP error said so.
    /// It does not matter which lcore received the error.
    pub fn path_mtu(
        &self,
        interface: impl Into<InterfaceId>,
        destination: impl Into<IpAddr>,
        now: Tsc,
    ) -> Option<u16> {
        let link = self.interface(interface)?.mtu();
        let path = self.neighbors.path_mtus().get(destination.into(), now);
        Some(path.map_or(link, |it| it.min(link)))
    }

    /// Forwards a packet as a router does (RFC 1812, RFC 8200). You choose the route: an interface
    /// and a next hop, or `None` if there is no route. [`Router`](crate::net::Router) does that too.
    ///
    /// This lowers the TTL and fragments IPv4 where needed. The sender gets an ICMP error if there is
    /// no route, the TTL runs out, the packet is too big, or the next hop does not answer.
    ///
    /// # Errors
    /// If the packet was dropped.
    pub fn forward(
        &mut self,
        received: Received,
        route: Option<(InterfaceId, IpAddr)>,
        now: Tsc,
    ) -> Result<(), NotSent> {
        let outcome = self.try_forward(received, route, now);
        self.counted(outcome)
    }

    fn try_forward(
        &mut self,
        received: Received,
        route: Option<(InterfaceId, IpAddr)>,
        now: Tsc,
    ) -> Result<(), NotSent> {
        let frame = received.packet.parse_lenient()?;
        let previous_hop = (received.interface, frame.ethernet().source());
        let ip = IpHeader::read(&received.packet, received.network_offset)?;
        let is_routable = |it| {
            let is_this_network = matches!(it, IpAddr::V4(it) if it.octets()[0] == 0);
            address::is_unicast(it) && !is_this_network
        };
        if received.recipient != Recipient::Other
            || !(is_routable(ip.source) && is_routable(ip.destination))
            || address::is_link_local(ip.destination)
            || ip_options::check(frame.ipv4_options()).is_none()
        {
            return Err(NotSent::NotForwardable);
        }
        let mtu = route.map(|(id, _)| self.existing(id).map(|it| it.mtu()));
        let (kind, why) = match route.zip(mtu.transpose()?) {
            _ if address::is_link_local(ip.source) => match ip.source {
                IpAddr::V4(_) => return Err(NotSent::NotForwardable),
                IpAddr::V6(_) => (IcmpErrorKind::BeyondScope, NotSent::NotForwardable),
            },
            None => (IcmpErrorKind::NetworkUnreachable, NotSent::NoRoute),
            _ if ip.hops_left <= 1 => (IcmpErrorKind::TimeExceeded, NotSent::TimeExceeded),
            Some((_, mtu)) if ip.len > mtu.into() && (ip.dont_fragment || ip.source.is_ipv6()) => {
                (IcmpErrorKind::PacketTooBig { mtu }, NotSent::TooBig { mtu })
            }
            Some(((id, next_hop), mtu)) => {
                let mut packet = received.into_ip_packet();
                self.take_hop(id, &mut packet, &ip, now)?;
                let target = Target::Neighbor(next_hop, Some(previous_hop));
                return self.send_within(id, target, packet, &ip, mtu, now);
            }
        };
        self.send_error(&received, kind, now);
        Err(why)
    }

    fn take_hop(
        &self,
        id: InterfaceId,
        packet: &mut Mbuf,
        ip: &IpHeader,
        now: Tsc,
    ) -> Result<(), NotSent> {
        if ip.source.is_ipv6() {
            Ipv6::split_mut(packet.data_mut())?.0.take_hop();
            return Ok(());
        }
        Ipv4::split_mut(packet.data_mut())?.0.take_hop();
        if ip.header_len > Ipv4::LEN
            && let Some(IpAddr::V4(own)) = self.existing(id)?.source_for(ip.destination)
        {
            let header = &mut packet.data_mut()[..ip.header_len];
            ip_options::record(&mut header[Ipv4::LEN..], own, self.milliseconds(now));
            packet::fill_ipv4_checksum(header);
        }
        Ok(())
    }

    pub(super) fn milliseconds(&self, now: Tsc) -> u32 {
        (now.cycles() / self.clock.hz().div_ceil(1000)) as u32
    }

    pub(super) fn originate(
        &mut self,
        id: InterfaceId,
        target: Target,
        packet: Mbuf,
        now: Tsc,
    ) -> Result<(), NotSent> {
        let ip = IpHeader::read(&packet, 0)?;
        let mtu = self.path_mtu(id, ip.destination, now);
        let mtu = mtu.ok_or(NotSent::NoInterface(id))?;
        self.send_within(id, target, packet, &ip, mtu, now)
    }

    fn send_within(
        &mut self,
        id: InterfaceId,
        target: Target,
        mut packet: Mbuf,
        ip: &IpHeader,
        mtu: u16,
        now: Tsc,
    ) -> Result<(), NotSent> {
        packet.truncate(ip.len);
        if ip.len <= mtu.into() {
            return self.transmit(id, target, packet, ip.ether_type(), now);
        }
        let fragments = fragment::cut(&packet.to_vec(), mtu, &mut self.ids);
        let fragments = fragments.ok_or(NotSent::TooBig { mtu })?;
        // All or none, since a part of a datagram is of no use.
        let fragments = fragments.iter().map(|it| self.pool.alloc_from(it));
        for fragment in fragments.collect::<Result<Vec<_>, _>>()? {
            self.transmit(id, target, fragment, ip.ether_type(), now)?;
        }
        Ok(())
    }

    /// Adds the link's headers, and queues or holds the frame.
    pub(super) fn transmit(
        &mut self,
        id: InterfaceId,
        target: Target,
        mut frame: Mbuf,
        ether_type: EtherType,
        now: Tsc,
    ) -> Result<(), NotSent> {
        let interface = self.existing(id)?;
        let mac = match target {
            Target::Mac(mac) => mac,
            Target::Neighbor(address, previous_hop) => match self.neighbors.lookup(id, address) {
                Some(mac) => mac,
                None if address.is_multicast() => address::multicast_mac(address),
                None if self.is_broadcast(address) => MacAddr::BROADCAST,
                None if !address::is_unicast(address) => return Err(NotSent::NoRoute),
                None => {
                    let own = interface.source_for(address);
                    let (mac, own) = (interface.mac(), own.ok_or(NotSent::NoAddress(id))?);
                    packet::push_link(&mut frame, id, mac, MacAddr::default(), ether_type)?;
                    let peer = Peer {
                        interface: id,
                        address,
                    };
                    let ends = (peer, Solicitor { mac, address: own });
                    let held = Held {
                        frame,
                        previous_hop,
                    };
                    let outcome = self.neighbors.hold(ends, held, now, &mut self.events);
                    self.handle_events(now);
                    return outcome.map_err(|_| NotSent::TableFull);
                }
            },
        };
        packet::push_link(&mut frame, id, interface.mac(), mac, ether_type)?;
        self.outgoing.push_back((id.port(), frame));
        Ok(())
    }
}
