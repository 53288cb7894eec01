//! Sorting received frames, and answering ping.

use std::net::IpAddr;

use super::outcome::{NotSent, Received, Recipient};
use super::send::Target;
use super::state::Host;
use crate::lcore::Tsc;
use crate::net::icmp_error::IcmpError;
use crate::net::interface::{Interface, InterfaceId};
use crate::net::packet::IcmpMessage;
use crate::net::{address, ip_options, membership};
use crate::wire::{EtherType, Frame, IcmpType, Icmpv6Type, Protocol};
use crate::{Mbuf, PortId};

/// Why a frame goes no further.
enum Stop {
    Consumed,
    Ignored,
    Invalid,
}

fn require(holds: bool, otherwise: Stop) -> Result<(), Stop> {
    holds.then_some(()).ok_or(otherwise)
}

fn consumed(if_valid: Option<()>) -> Stop {
    if_valid.map_or(Stop::Invalid, |()| Stop::Consumed)
}

impl Host {
    /// Takes a frame that `port` received, and gives it back if it is an IP packet for you to handle.
    ///
    /// ARP, neighbour discovery, ping and multicast queries are consumed, and their answers appear in
    /// [`Host::outgoing`]. Invalid frames and those for others are dropped and [counted](Host::stats).
    /// ICMP errors are given back, after [`Host::path_mtu`] has learnt from them.
    pub fn receive(&mut self, port: PortId, packet: Mbuf, now: Tsc) -> Option<Received> {
        match self.sort(port, packet, now) {
            Ok(received) => return Some(received),
            Err(Stop::Consumed) => {}
            Err(Stop::Ignored) => self.stats.ignored += 1,
            Err(Stop::Invalid) => self.stats.invalid += 1,
        }
        None
    }

    fn sort(&mut self, port: PortId, mut packet: Mbuf, now: Tsc) -> Result<Received, Stop> {
        let frame = packet.parse_lenient().map_err(|_| Stop::Invalid)?;
        let interface = self.interface_of(port, &packet, &frame);
        let interface = interface.ok_or(Stop::Ignored)?;
        let id = interface.id();
        if frame.ether_type() == EtherType::ARP {
            return Err(consumed(self.receive_arp(id, &frame, now)));
        }
        let recipient = self.recipient(interface, &frame)?;
        let (network_offset, len) = (frame.network_offset(), frame.unpadded_len());
        let has_fragment_header = frame.extensions().any(|it| it.as_fragment().is_some());
        let is_fragment = frame.is_fragment() || has_fragment_header;
        let is_control = matches!(
            frame.protocol(),
            Some(Protocol::ICMP | Protocol::ICMPV6 | Protocol::IGMP)
        );
        packet.truncate(len);
        let received = Received {
            packet,
            interface: id,
            recipient,
            network_offset,
        };
        match recipient {
            Recipient::Other => Ok(received),
            _ if is_fragment => {
                let whole = self.reassemble(received, now)?;
                self.receive_control(whole, true, now)
            }
            _ if is_control => self.receive_control(received, false, now),
            _ => Ok(received),
        }
    }

    fn interface_of(&self, port: PortId, packet: &Mbuf, frame: &Frame<'_>) -> Option<&Interface> {
        let tags = frame.vlans().iter().map(|it| it.tag());
        // A tag of VLAN 0 only carries a priority.
        let mut vlans =
            (packet.stripped_vlan().into_iter().chain(tags)).filter(|it| it.bits() & 0xfff != 0);
        let vlan = match vlans.next() {
            Some(tag) => Some(tag.id()?),
            None => None,
        };
        let interface = self.interface(InterfaceId::new(port, vlan))?;
        let to = frame.ethernet().destination();
        (vlans.next().is_none() && (to == interface.mac() || to.is_multicast()))
            .then_some(interface)
    }

    fn recipient(&self, interface: &Interface, frame: &Frame<'_>) -> Result<Recipient, Stop> {
        let (source, destination) = frame
            .source()
            .zip(frame.destination())
            .ok_or(Stop::Ignored)?;
        let recipient = if self.is_local(interface, destination) {
            Recipient::Local
        } else if destination.is_multicast() {
            require(interface.is_in_group(destination), Stop::Ignored)?;
            Recipient::Multicast
        } else if self.is_broadcast(destination) {
            Recipient::Broadcast
        } else {
            let is_for_us = frame.ethernet().destination() == interface.mac();
            require(is_for_us, Stop::Ignored)?;
            Recipient::Other
        };
        let is_valid = (address::is_unicast(source) || source.is_unspecified())
            && !self.is_local(interface, source)
            && !self.is_broadcast(source)
            && frame.verify_ip_checksum().is_ok()
            && (recipient == Recipient::Other || ip_options::are_acceptable(frame));
        require(is_valid, Stop::Invalid).map(|()| recipient)
    }

    #[cfg(feature = "ip-frag")]
    fn reassemble(&mut self, mut received: Received, now: Tsc) -> Result<Received, Stop> {
        let whole = self.reassembler.push(received.packet, now);
        received.packet = whole.map_err(|_| Stop::Invalid)?.ok_or(Stop::Consumed)?;
        let frame = received.packet.parse_lenient().map_err(|_| Stop::Invalid)?;
        require(ip_options::are_acceptable(&frame), Stop::Invalid)?;
        received.network_offset = frame.network_offset();
        Ok(received)
    }

    #[cfg(not(feature = "ip-frag"))]
    fn reassemble(&mut self, received: Received, _: Tsc) -> Result<Received, Stop> {
        Ok(received)
    }

    /// Handles ICMP and IGMP. Any other packet comes back.
    fn receive_control(
        &mut self,
        received: Received,
        was_fragmented: bool,
        now: Tsc,
    ) -> Result<Received, Stop> {
        let frame = received.packet.parse_lenient().map_err(|_| Stop::Invalid)?;
        if frame.is_fragment() {
            return Ok(received);
        }
        if matches!(frame.protocol(), Some(Protocol::ICMP | Protocol::ICMPV6)) {
            require(received.packet.verify_checksums().is_ok(), Stop::Invalid)?;
        }
        if let Some(group) = membership::query(&frame) {
            self.receive_query(received.interface, group);
            return Err(Stop::Consumed);
        }
        let (v4, v6) = (frame.icmp(), frame.icmpv6());
        match (v4.map(|it| it.kind()), v6.map(|it| it.kind())) {
            (Some(IcmpType::ECHO_REQUEST), _) | (_, Some(Icmpv6Type::ECHO_REQUEST)) => {
                Err(self.receive_ping(received, now))
            }
            (_, Some(Icmpv6Type::NEIGHBOR_SOLICITATION | Icmpv6Type::NEIGHBOR_ADVERTISEMENT)) => {
                // RFC 6980.
                require(!was_fragmented, Stop::Invalid)?;
                Err(consumed(self.receive_discovery(
                    received.interface,
                    &frame,
                    now,
                )))
            }
            _ => {
                if let Ok(error) = IcmpError::parse(&frame)
                    && let Some(mtu) = error.mtu()
                    && self.has_address(error.flow().source().ip())
                {
                    let destination = error.flow().destination().ip();
                    self.neighbors.path_mtus().lower(destination, mtu, now);
                }
                Ok(received)
            }
        }
    }

    fn receive_ping(&mut self, request: Received, now: Tsc) -> Stop {
        let Some(outcome) = self.answer_ping(request, now) else {
            return Stop::Ignored;
        };
        self.stats.pings_answered += u64::from(self.counted(outcome).is_ok());
        Stop::Consumed
    }

    /// Turns the request into its reply. Gives `None` if no reply is due.
    fn answer_ping(&mut self, request: Received, now: Tsc) -> Option<Result<(), NotSent>> {
        let (id, mut packet) = (request.interface, request.packet);
        let frame = packet.parse_lenient().ok()?;
        let (sender, mac) = (frame.source()?, frame.ethernet().source());
        let own = match request.recipient {
            _ if sender.is_unspecified() || !mac.is_unicast() => return None,
            Recipient::Local => frame.destination()?,
            Recipient::Multicast if sender.is_ipv6() => self.interface(id)?.source_for(sender)?,
            _ => return None,
        };
        let mut options = ip_options::echoed(frame.ipv4_options());
        let (kind, class) = match own {
            IpAddr::V4(own) => {
                // Once as the request comes in, and once as the reply goes out.
                ip_options::record(&mut options, own, self.milliseconds(now));
                ip_options::add_entries(&mut options, own, self.milliseconds(now));
                (IcmpType::ECHO_REPLY.get(), frame.ipv4()?.traffic_class())
            }
            IpAddr::V6(_) => (Icmpv6Type::ECHO_REPLY.get(), frame.ipv6()?.traffic_class()),
        };
        let message = IcmpMessage {
            class,
            id: self.ids.next_ipv4(),
            options: &options,
            ..IcmpMessage::new(own, sender)
        };
        packet.trim_front(frame.transport_offset()).ok()?;
        *packet.data_mut().first_mut()? = kind;
        let wrapped = message.wrap(&mut packet).map_err(NotSent::from);
        Some(wrapped.and_then(|()| self.originate(id, Target::Mac(mac), packet, now)))
    }
}
