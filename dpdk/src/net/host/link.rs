//! A host's talk with its neighbours: requests, answers, announcements and their timers.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use super::outcome::NotSent;
use super::state::Host;
use crate::lcore::Tsc;
use crate::net::address::{self, ALL_NODES};
use crate::net::discovery::{self, Discovery, OVERRIDE, ROUTER, SOLICITED};
use crate::net::icmp_error::IcmpErrorKind;
use crate::net::interface::InterfaceId;
use crate::net::neighbors::{Event, Evidence, Peer, Solicitor};
use crate::net::{membership, packet};
use crate::wire::{Arp, ArpOperation, EtherType, Ethernet, Frame};
use crate::{MacAddr, Mbuf};

/// Keeps one poll from filling a transmit ring.
const ANNOUNCEMENTS_PER_POLL: usize = 16;

impl Host {
    /// Does what is due: repeats requests, gives up on neighbours, ages them, and announces new
    /// addresses. Call it on every turn of the loop. With nothing due, it costs a few comparisons.
    #[inline]
    pub fn poll(&mut self, now: Tsc) {
        let is_due = (self.neighbors.next_due()).is_some_and(|due| due <= now.cycles());
        if is_due || !self.announcements.is_empty() || !self.undelivered.is_empty() {
            self.do_what_is_due(is_due, now);
        }
        #[cfg(feature = "ip-frag")]
        if self.reassembler.held() > 0 {
            self.reassembler.expire(now);
        }
    }

    /// How long a loop may sleep before it must call [`Host::poll`], if any timer runs. Ask again
    /// after each call that takes a packet.
    pub fn poll_delay(&self, now: Tsc) -> Option<Duration> {
        if !self.announcements.is_empty() {
            return Some(Duration::ZERO);
        }
        let cycles = self.neighbors.next_due()?.saturating_sub(now.cycles());
        // Rounded up to whole microseconds, so that the timer is due when the sleep ends.
        let micros = (u128::from(cycles) * 1_000_000).div_ceil(self.clock.hz().into());
        Some(Duration::from_micros(micros as u64))
    }

    #[cold]
    fn do_what_is_due(&mut self, is_timer_due: bool, now: Tsc) {
        self.undelivered.clear();
        if is_timer_due {
            self.neighbors.run_timers(now, &mut self.events);
            self.handle_events(now);
        }
        for _ in 0..self.announcements.len().min(ANNOUNCEMENTS_PER_POLL) {
            if let Some((id, address)) = self.announcements.pop_front() {
                self.send_announcement(id, address);
            }
        }
    }

    pub(super) fn handle_events(&mut self, now: Tsc) {
        let mut events = std::mem::take(&mut self.events);
        for event in events.drain(..) {
            match event {
                Event::Solicit(peer, from, to) => self.solicit(peer, from, to),
                Event::Release(id, mut held, mac) => {
                    if let Ok((ethernet, _)) = Ethernet::split_mut(held.frame.data_mut()) {
                        ethernet.set_destination(mac);
                    }
                    self.outgoing.push_back((id.port(), held.frame));
                }
                Event::Unreachable(id, mut held) => {
                    self.stats.unreachable += 1;
                    if let Some(hop) = held.previous_hop {
                        self.report(hop, &held.frame, IcmpErrorKind::HostUnreachable, now);
                    } else if held.frame.trim_front(packet::link_len(id)).is_ok() {
                        self.undelivered.push_back((id, held.frame));
                    }
                }
                Event::Overflow(held) => {
                    self.stats.held_overflow += 1;
                    drop(held);
                }
            }
        }
        self.events = events;
    }

    /// Queues a message of the link layer, and says whether there was an mbuf for it.
    fn emit(
        &mut self,
        id: InterfaceId,
        (from, to): (MacAddr, MacAddr),
        ether_type: EtherType,
        bytes: &[u8],
    ) -> bool {
        let build = || -> Result<Mbuf, NotSent> {
            let mut frame = self.pool.alloc_from(bytes)?;
            packet::push_link(&mut frame, id, from, to, ether_type)?;
            Ok(frame)
        };
        let outcome = build().map(|frame| self.outgoing.push_back((id.port(), frame)));
        self.counted(outcome).is_ok()
    }

    fn solicit(&mut self, peer: Peer, from: Solicitor, known: Option<MacAddr>) {
        let is_sent = match (from.address, peer.address) {
            (IpAddr::V4(own), IpAddr::V4(target)) => {
                let macs = (from.mac, known.unwrap_or(MacAddr::BROADCAST));
                let request = Arp::request(from.mac, own, target);
                self.emit(peer.interface, macs, EtherType::ARP, request.as_bytes())
            }
            (IpAddr::V6(own), IpAddr::V6(target)) => {
                let group = address::solicited_node(target);
                let everyone = (group, address::multicast_mac(group.into()));
                let (to, mac) = known.map_or(everyone, |mac| (target, mac));
                let bytes = discovery::solicitation(own, to, target, from.mac);
                self.emit(peer.interface, (from.mac, mac), EtherType::IPV6, &bytes)
            }
            _ => false,
        };
        self.stats.solicitations_sent += u64::from(is_sent);
    }

    /// Announces an address or a group, if the interface still has it.
    fn send_announcement(&mut self, id: InterfaceId, address: IpAddr) {
        let Some(interface) = self.interface(id) else {
            return;
        };
        let mac = interface.mac();
        match address {
            _ if interface.is_in_group(address) => {
                let source = match address {
                    IpAddr::V4(_) => interface.source_for(address),
                    IpAddr::V6(_) => interface.source_for(ALL_NODES.into()),
                };
                if let Some((ether_type, report)) = membership::report(source, address) {
                    let macs = (mac, address::multicast_mac(address));
                    self.emit(id, macs, ether_type, &report);
                }
            }
            _ if !interface.has_address(address) => {}
            IpAddr::V4(own) => {
                let (macs, arp) = ((mac, MacAddr::BROADCAST), Arp::request(mac, own, own));
                self.emit(id, macs, EtherType::ARP, arp.as_bytes());
            }
            IpAddr::V6(own) => _ = self.advertise(id, mac, own, None, OVERRIDE),
        }
    }

    /// Advertises to one neighbour, or else to all. Only one that overrides carries our MAC address.
    fn advertise(
        &mut self,
        id: InterfaceId,
        mac: MacAddr,
        own: Ipv6Addr,
        to: Option<(Ipv6Addr, MacAddr)>,
        flags: u8,
    ) -> bool {
        let (to, to_mac) = to.unwrap_or((ALL_NODES, address::multicast_mac(ALL_NODES.into())));
        let flags = flags | if self.is_router { ROUTER } else { 0 };
        let option = (flags & OVERRIDE != 0).then_some(mac);
        let bytes = discovery::advertisement(own, to, flags, option);
        self.emit(id, (mac, to_mac), EtherType::IPV6, &bytes)
    }

    fn learn(&mut self, interface: InterfaceId, address: IpAddr, evidence: &Evidence, now: Tsc) {
        let peer = Peer { interface, address };
        (self.neighbors).learn(peer, evidence, now, &mut self.events);
        self.handle_events(now);
    }

    /// Gives `None` if the message is invalid.
    pub(super) fn receive_arp(
        &mut self,
        id: InterfaceId,
        frame: &Frame<'_>,
        now: Tsc,
    ) -> Option<()> {
        let mut bytes = [0; Arp::LEN];
        bytes.copy_from_slice(match frame.arp() {
            Some(arp) => arp.as_bytes(),
            None => frame.payload().get(..Arp::LEN)?,
        });
        // IEEE 802's hardware type means the same as Ethernet's.
        if bytes[1] == 6 {
            bytes[1] = 1;
        }
        let (arp, interface) = (Arp::split(&bytes).ok()?.0, self.interface(id)?);
        let (sender, target) = (arp.sender_ip().into(), arp.target_ip().into());
        let (mac, is_for_us) = (interface.mac(), interface.has_address(target));
        let is_request = arp.operation() == ArpOperation::REQUEST;
        let is_probe = arp.sender_ip() == Ipv4Addr::UNSPECIFIED;
        if self.is_local(interface, sender) {
            let is_conflict = interface.has_address(sender) && arp.sender_mac() != mac;
            self.stats.address_conflicts += u64::from(is_conflict);
            return Some(());
        }
        (is_request || arp.operation() == ArpOperation::REPLY).then_some(())?;
        (arp.sender_mac().is_unicast() && (is_probe || address::is_unicast(sender)))
            .then_some(())?;
        if is_request && is_for_us {
            let (macs, reply) = ((mac, arp.sender_mac()), arp.reply(mac));
            let is_sent = self.emit(id, macs, EtherType::ARP, reply.as_bytes());
            self.stats.solicitations_answered += u64::from(is_sent);
        }
        if !is_probe && !self.is_broadcast(sender) {
            let evidence = Evidence {
                mac: Some(arp.sender_mac()),
                confirms: !is_request && is_for_us && frame.ethernet().destination() == mac,
                overrides: true,
                asked_as: is_for_us.then_some(Solicitor {
                    mac,
                    address: target,
                }),
            };
            self.learn(id, sender, &evidence, now);
        }
        Some(())
    }

    /// Gives `None` if the message is invalid.
    pub(super) fn receive_discovery(
        &mut self,
        id: InterfaceId,
        frame: &Frame<'_>,
        now: Tsc,
    ) -> Option<()> {
        let (message, ip, interface) =
            (Discovery::read(frame)?, frame.ipv6()?, self.interface(id)?);
        let (mac, target) = (interface.mac(), IpAddr::from(message.target));
        match (message.flags, interface.has_address(target)) {
            (Some(_), true) => {
                self.stats.address_conflicts += u64::from(frame.ethernet().source() != mac);
            }
            (Some(flags), false) => {
                let evidence = Evidence {
                    mac: message.mac,
                    confirms: flags & SOLICITED != 0,
                    overrides: flags & OVERRIDE != 0,
                    asked_as: None,
                };
                self.learn(id, target, &evidence, now);
            }
            (None, true) => {
                let sender = (
                    ip.source(),
                    message.mac.unwrap_or(frame.ethernet().source()),
                );
                let (to, flags) = match ip.destination().is_multicast() {
                    _ if ip.source().is_unspecified() => (None, OVERRIDE),
                    true => (Some(sender), SOLICITED | OVERRIDE),
                    false => (Some(sender), SOLICITED),
                };
                let is_sent = self.advertise(id, mac, message.target, to, flags);
                self.stats.solicitations_answered += u64::from(is_sent);
                if message.mac.is_some() {
                    let evidence = Evidence {
                        mac: message.mac,
                        confirms: false,
                        overrides: true,
                        asked_as: Some(Solicitor {
                            mac,
                            address: target,
                        }),
                    };
                    self.learn(id, ip.source().into(), &evidence, now);
                }
            }
            (None, false) => {}
        }
        Some(())
    }

    /// Queues reports for one group, or for all of its IP version if it is unspecified.
    pub(super) fn receive_query(&mut self, id: InterfaceId, asked: IpAddr) {
        let Some(interface) = self.interfaces.get(&id) else {
            return;
        };
        // A flood of queries must not make the queue grow.
        if self.announcements.len() < 4096 {
            let is_asked = |it: &IpAddr| {
                *it == asked || asked.is_unspecified() && it.is_ipv4() == asked.is_ipv4()
            };
            let groups = interface.groups().filter(is_asked);
            self.announcements.extend(groups.map(|it| (id, it)));
        }
    }
}
