//! Sending ICMP errors.

use std::net::IpAddr;

use super::outcome::{NotSent, Received};
use super::send::Target;
use super::state::Host;
use crate::lcore::Tsc;
use crate::net::address;
use crate::net::icmp_error::{self, IcmpErrorKind};
use crate::net::interface::InterfaceId;
use crate::net::packet::{self, IcmpMessage, IpHeader};
use crate::wire::Protocol;
use crate::{MacAddr, Mbuf};

/// The longest errors that RFC 1812 and RFC 4443 allow.
const LONGEST_IPV4: usize = 576;
const LONGEST_IPV6: usize = 1280;
/// The precedence "internetwork control" (RFC 1812, 4.3.2.5).
const IPV4_CLASS: u8 = 0xc0;

impl Host {
    /// Sends an ICMP or ICMPv6 error about a packet to its sender, and says whether it did.
    ///
    /// It sends none beyond the [rate limit](Host::set_error_rate), or where RFC 1812 and RFC 4443
    /// forbid one. They forbid an error about another error or a redirect, about a fragment of IPv4
    /// other than the first, about a packet to a broadcast or multicast address, and to a source that
    /// is not one host. IPv6 allows "packet too big" and "unrecognised option" for multicast.
    pub fn send_error(&mut self, about: &Received, kind: IcmpErrorKind, now: Tsc) -> bool {
        let Ok(frame) = about.packet.parse_lenient() else {
            return false;
        };
        let previous_hop = (about.interface, frame.ethernet().source());
        self.report(previous_hop, &about.packet, kind, now)
    }

    /// Tells the sender that nothing here takes a packet, and says whether it did. UDP and TCP get
    /// "port unreachable", which ends a `traceroute`. Other protocols, except ICMP, get "protocol
    /// unreachable". A fragment, or a packet with a wrong checksum, gets nothing.
    pub fn refuse(&mut self, unwanted: &Received, now: Tsc) -> bool {
        let whole = unwanted.packet.parse().ok().filter(|it| !it.is_fragment());
        let kind = match whole.and_then(|it| it.protocol()) {
            None
            | Some(Protocol::ICMP | Protocol::ICMPV6 | Protocol::IGMP | Protocol::NO_NEXT_HEADER) =>
            {
                return false;
            }
            Some(Protocol::UDP | Protocol::TCP) => IcmpErrorKind::PortUnreachable,
            Some(_) => IcmpErrorKind::ProtocolUnreachable,
        };
        unwanted.packet.verify_checksums().is_ok() && self.send_error(unwanted, kind, now)
    }

    pub(super) fn report(
        &mut self,
        previous_hop: (InterfaceId, MacAddr),
        about: &Mbuf,
        kind: IcmpErrorKind,
        now: Tsc,
    ) -> bool {
        let outcome = self.try_report(previous_hop, about, kind, now);
        let is_sent = outcome.is_some_and(|it| self.counted(it).is_ok());
        self.stats.errors_sent += u64::from(is_sent);
        is_sent
    }

    /// Gives `None` if no error is due.
    fn try_report(
        &mut self,
        (id, mac): (InterfaceId, MacAddr),
        about: &Mbuf,
        kind: IcmpErrorKind,
        now: Tsc,
    ) -> Option<Result<(), NotSent>> {
        let frame = about.parse_lenient().ok()?;
        let ip = IpHeader::read(about, frame.network_offset()).ok()?;
        if !icmp_error::is_allowed(about, &frame, kind)
            || !mac.is_unicast()
            || self.is_broadcast(ip.source)
            || self.is_broadcast(ip.destination)
        {
            return None;
        }
        let (kind_number, code, parameter) = kind.to_wire(ip.source.is_ipv4());
        let source = self.error_source(id, &ip)?;
        let limit = match kind {
            IcmpErrorKind::PacketTooBig { .. } => &mut self.too_big_limit,
            _ => &mut self.error_limit,
        };
        if !limit.take(now) {
            self.stats.errors_limited += 1;
            return None;
        }
        let (longest, class) = match source {
            IpAddr::V4(_) => (LONGEST_IPV4, IPV4_CLASS),
            IpAddr::V6(_) => (LONGEST_IPV6, 0),
        };
        let longest = longest.min(self.interface(id)?.mtu().into());
        let mut body = [0; LONGEST_IPV6];
        let body = &mut body[..(longest - packet::ip_header_len(source)).min(8 + ip.len)];
        body[..2].copy_from_slice(&[kind_number, code]);
        body[4..8].copy_from_slice(&parameter.to_be_bytes());
        about.read_at(frame.network_offset(), &mut body[8..]).ok()?;
        let message = IcmpMessage {
            class,
            id: self.ids.next_ipv4(),
            ..IcmpMessage::new(source, ip.source)
        };
        let mut send = || {
            let mut error = self.pool.alloc_from(body)?;
            message.wrap(&mut error)?;
            self.transmit(id, Target::Mac(mac), error, ip.ether_type(), now)
        };
        Some(send())
    }

    /// The address that the packet was for if that is ours, or else one of the link that it came from.
    fn error_source(&self, id: InterfaceId, about: &IpHeader) -> Option<IpAddr> {
        let interface = self.interface(id)?;
        if self.is_local(interface, about.destination) {
            return Some(about.destination);
        }
        let reaches = |it: &IpAddr| {
            it.is_ipv4() == about.source.is_ipv4()
                && (!address::is_link_local(*it) || address::is_link_local(about.source))
        };
        let nearest = interface.source_for(about.source);
        let any = || self.addresses.keys().copied().find(reaches);
        nearest.filter(reaches).or_else(any).or(nearest)
    }
}
