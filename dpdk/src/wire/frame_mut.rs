//! A parsed frame, to change.

use std::net::IpAddr;
use std::{fmt, iter, slice};

use super::arp::Arp;
use super::checksums::UNREADABLE;
use super::error::{WireError, require};
use super::ethernet::{Ethernet, Vlan};
use super::frame::Frame;
use super::gre::Gre;
use super::header::{self, Bytes, HeaderRules, adjusted, never_zero};
use super::icmp::{Icmp, Icmpv6};
use super::ipv4::Ipv4;
use super::ipv6::Ipv6;
use super::layout::{Layout, Network, Part, Transport};
use super::numbers::Protocol;
use super::sctp::Sctp;
use super::start::StartsAt;
use super::tcp::Tcp;
use super::udp::Udp;
use crate::checksum::Sum;

/// A [`Frame`] whose headers can be changed. From [`FrameMut::parse`] or
/// [`Mbuf::parse_mut`](crate::Mbuf::parse_mut).
///
/// The headers stay where they were found: after a change to a length or a type, parse again.
///
/// ```
/// use dpdk::wire::{FrameMut, WireError};
/// use std::net::Ipv4Addr;
///
/// /// Source NAT, with every checksum kept right.
/// fn translate(bytes: &mut [u8], address: Ipv4Addr, port: u16) -> Result<(), WireError> {
///     let mut frame = FrameMut::parse(bytes)?;
///     frame.set_source(address)?;
///     frame.set_source_port(port)
/// }
/// assert!(translate(&mut [0; 60], Ipv4Addr::new(192, 0, 2, 1), 4000).is_err());
/// ```
pub struct FrameMut<'a> {
    bytes: &'a mut [u8],
    /// Made from bytes of this length.
    layout: Layout,
}

const NO_PORTS: WireError =
    WireError::Unsuitable("it has no TCP or UDP header, nor an SCTP header");
const OTHER_VERSION: WireError = WireError::Unsuitable("it is not of that address's IP version");

impl<'a> FrameMut<'a> {
    /// As [`Frame::parse`].
    ///
    /// # Errors
    /// As [`Frame::parse`].
    #[inline(always)]
    pub fn parse(bytes: &'a mut [u8]) -> Result<Self, WireError> {
        Self::parse_start(bytes, bytes.len(), false)
    }

    /// As [`Frame::parse_lenient`].
    ///
    /// # Errors
    /// As [`Frame::parse_lenient`].
    #[inline(always)]
    pub fn parse_lenient(bytes: &'a mut [u8]) -> Result<Self, WireError> {
        Self::parse_start(bytes, bytes.len(), true)
    }

    /// Parses the first `bytes` of a packet of `len`.
    #[inline(always)]
    pub(crate) fn parse_start(
        bytes: &'a mut [u8],
        len: usize,
        is_lenient: bool,
    ) -> Result<Self, WireError> {
        Self::parse_at(StartsAt::Ethernet, bytes, len, is_lenient)
    }

    /// As [`Frame::parse_at`].
    #[inline(always)]
    pub(crate) fn parse_at(
        start: StartsAt,
        bytes: &'a mut [u8],
        len: usize,
        is_lenient: bool,
    ) -> Result<Self, WireError> {
        Layout::parse(start, bytes, len, is_lenient).map(|layout| Self { bytes, layout })
    }

    /// The same frame, to read. It is not parsed again.
    #[inline(always)]
    pub fn as_frame(&self) -> Frame<'_> {
        Frame {
            bytes: self.bytes,
            layout: self.layout,
        }
    }

    /// # Safety
    /// `H` is the header that `network` names.
    #[inline(always)]
    unsafe fn network<H: Bytes>(&mut self, network: Network) -> Option<&mut H> {
        // SAFETY: the layout has that header there.
        (self.layout.network == network)
            .then(|| unsafe { header::at_mut(self.bytes, self.layout.network_at) })
    }

    /// # Safety
    /// `H` is the header that `transport` names.
    #[inline(always)]
    unsafe fn transport<H: Bytes>(&mut self, transport: Transport) -> Option<&mut H> {
        // SAFETY: the layout has that header there.
        (self.layout.transport == transport)
            .then(|| unsafe { header::at_mut(self.bytes, self.layout.transport_at) })
    }

    /// The Ethernet header.
    #[inline(always)]
    pub fn ethernet(&mut self) -> &mut Ethernet {
        // SAFETY: every layout starts with at least that many bytes.
        unsafe { header::at_mut(self.bytes, 0) }
    }

    /// The VLAN tags, outermost first.
    #[inline(always)]
    pub fn vlans(&mut self) -> &mut [Vlan] {
        let tags = &mut self.bytes[Ethernet::LEN..self.layout.network_at];
        // SAFETY: any four bytes are a `Vlan`, at any address.
        unsafe { slice::from_raw_parts_mut(tags.as_mut_ptr().cast(), tags.len() / Vlan::LEN) }
    }

    /// IPv4's options, or all IPv6's extension headers. Fill in the checksums after a change.
    #[inline]
    pub fn ip_options(&mut self) -> &mut [u8] {
        let fixed = match self.layout.network {
            Network::Ipv4 => Ipv4::LEN,
            Network::Ipv6 => Ipv6::LEN,
            Network::Arp | Network::Other => return &mut [],
        };
        &mut self.bytes[self.layout.network_at + fixed..self.layout.transport_at]
    }

    /// TCP's options. Fill in the checksums after a change.
    #[inline]
    pub fn tcp_options(&mut self) -> &mut [u8] {
        let (len, end) = (self.as_frame().tcp_options().len(), self.layout.payload_at);
        &mut self.bytes[end - len..end]
    }

    /// As [`Frame::payload`]. Fill in the checksums after a change.
    #[inline(always)]
    pub fn payload(&mut self) -> &mut [u8] {
        let end = self.layout.payload_end.min(self.bytes.len());
        &mut self.bytes[self.layout.payload_at..end]
    }

    /// Changes the sender's IP address, and each checksum that covers it (RFC 1624).
    ///
    /// # Errors
    /// If the packet is not of the address's IP version, or a lenient parse passed over its
    /// transport header.
    #[inline(always)]
    pub fn set_source(&mut self, address: impl Into<IpAddr>) -> Result<(), WireError> {
        require(self.layout.transport != Transport::Unreadable, UNREADABLE)?;
        let change = match address.into() {
            IpAddr::V4(new) => {
                let ip = self.ipv4().ok_or(OTHER_VERSION)?;
                let old = ip.source();
                ip.set_source(new);
                Sum::of(&new.octets()) - Sum::of(&old.octets())
            }
            IpAddr::V6(new) => {
                let is_covered = self.layout.home_address(self.bytes)?.is_none();
                let ip = self.ipv6().ok_or(OTHER_VERSION)?;
                let old = ip.source();
                ip.set_source(new);
                if !is_covered {
                    return Ok(());
                }
                Sum::of(&new.octets()) - Sum::of(&old.octets())
            }
        };
        self.adjust_for_pseudo_header(change);
        Ok(())
    }

    /// Changes the receiver's IP address, and each checksum that covers it (RFC 1624).
    ///
    /// # Errors
    /// As [`FrameMut::set_source`].
    #[inline(always)]
    pub fn set_destination(&mut self, address: impl Into<IpAddr>) -> Result<(), WireError> {
        require(self.layout.transport != Transport::Unreadable, UNREADABLE)?;
        let is_final = matches!(self.layout.end_of_route(self.bytes), Ok(None));
        let change = match address.into() {
            IpAddr::V4(new) => {
                let ip = self.ipv4().ok_or(OTHER_VERSION)?;
                let old = ip.destination();
                ip.set_destination(new);
                Sum::of(&new.octets()) - Sum::of(&old.octets())
            }
            IpAddr::V6(new) => {
                let ip = self.ipv6().ok_or(OTHER_VERSION)?;
                let old = ip.destination();
                ip.set_destination(new);
                Sum::of(&new.octets()) - Sum::of(&old.octets())
            }
        };
        if is_final {
            self.adjust_for_pseudo_header(change);
        }
        Ok(())
    }

    #[inline(always)]
    fn adjust_for_pseudo_header(&mut self, change: Sum) {
        if let Some(udp) = self.udp() {
            udp.adjust_checksum(change);
        } else if let Some(tcp) = self.tcp() {
            tcp.adjust_checksum(change);
        } else if let Some(icmp) = self.icmpv6() {
            icmp.adjust_checksum(change);
        } else if matches!(self.layout.protocol, Protocol::DCCP | Protocol::UDP_LITE)
            && self.layout.part != Part::Later
            && let Some([_, _, _, _, _, _, high, low, ..]) =
                self.bytes.get_mut(self.layout.transport_at..)
        {
            // We do not parse these two, but their checksums cover the addresses too.
            [*high, *low] = never_zero(adjusted([*high, *low], change));
        }
    }

    /// Changes the sender's TCP, UDP or SCTP port, and the checksum.
    ///
    /// # Errors
    /// If it has none of those headers, or is a fragment of SCTP.
    #[inline(always)]
    pub fn set_source_port(&mut self, port: u16) -> Result<(), WireError> {
        if let Some(udp) = self.udp() {
            udp.set_source_port(port);
        } else if let Some(tcp) = self.tcp() {
            tcp.set_source_port(port);
        } else {
            let (sctp, len) = self.whole_sctp()?;
            sctp.set_ports(port, sctp.destination_port(), len);
        }
        Ok(())
    }

    /// Changes the receiver's TCP, UDP or SCTP port, and the checksum.
    ///
    /// # Errors
    /// As [`FrameMut::set_source_port`].
    #[inline(always)]
    pub fn set_destination_port(&mut self, port: u16) -> Result<(), WireError> {
        if let Some(udp) = self.udp() {
            udp.set_destination_port(port);
        } else if let Some(tcp) = self.tcp() {
            tcp.set_destination_port(port);
        } else {
            let (sctp, len) = self.whole_sctp()?;
            sctp.set_ports(sctp.source_port(), port, len);
        }
        Ok(())
    }

    /// The SCTP header, and the length that its checksum covers.
    #[inline(always)]
    fn whole_sctp(&mut self) -> Result<(&mut Sctp, usize), WireError> {
        let (part, len) = (self.layout.part, self.layout.end - self.layout.transport_at);
        // SAFETY: the header and the kind have one name.
        let sctp = unsafe { self.transport(Transport::Sctp) }.ok_or(NO_PORTS)?;
        let fragment = WireError::Unsuitable("SCTP's checksum cannot be updated in a fragment");
        require(part == Part::Whole, fragment).map(|()| (sctp, len))
    }

    /// Takes one from the TTL or hop limit, as a router does, and gives what is left.
    ///
    /// # Errors
    /// If it is not IP, or none would be left.
    #[doc(alias = "decrement_ttl")]
    #[inline(always)]
    pub fn take_hop(&mut self) -> Result<u8, WireError> {
        let not_ip = WireError::Unsuitable("it is not IP");
        let left = match self.ipv4() {
            Some(ip) => ip.take_hop(),
            None => self.ipv6().ok_or(not_ip)?.take_hop(),
        };
        left.ok_or(WireError::Unsuitable("it has no hop left"))
    }

    /// Computes IPv4's header checksum, and no other.
    #[doc(alias = "rte_ipv4_cksum")]
    #[inline(always)]
    pub fn fill_ip_checksum(&mut self) {
        self.layout.fill_ip_checksum(self.bytes);
    }

    /// Computes every checksum that [`Frame::verify_checksums`] checks.
    ///
    /// # Errors
    /// If a lenient parse passed over the transport header, or a routing header of an unknown type
    /// hides the destination. Also if the frame is not IP, unless it is of a type that never
    /// carries IP, such as ARP, LACP or LLDP. A chain needs
    /// [`Mbuf::fill_checksums`](crate::Mbuf::fill_checksums).
    #[inline]
    pub fn fill_checksums(&mut self) -> Result<(), WireError> {
        self.fill_transport_checksum_with(iter::empty())?;
        self.fill_ip_checksum();
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn fill_transport_checksum_with<'b>(
        &mut self,
        further_segments: impl Iterator<Item = &'b [u8]>,
    ) -> Result<(), WireError> {
        self.layout
            .fill_transport_checksum(self.bytes, further_segments)
    }
}

macro_rules! headers {
    ($($method:ident: $header:ident, $layer:ident($kind:ident);)*) => {
        impl FrameMut<'_> {$(
            #[doc = concat!("The [`", stringify!($header), "`] header, if it has one.")]
            #[inline(always)]
            pub fn $method(&mut self) -> Option<&mut $header> {
                // SAFETY: the header and the kind have one name.
                unsafe { self.$layer($kind::$header) }
            }
        )*}
    };
}

headers! {
    arp: Arp, network(Network);
    ipv4: Ipv4, network(Network);
    ipv6: Ipv6, network(Network);
    icmp: Icmp, transport(Transport);
    icmpv6: Icmpv6, transport(Transport);
    udp: Udp, transport(Transport);
    tcp: Tcp, transport(Transport);
    gre: Gre, transport(Transport);
}

impl fmt::Debug for FrameMut<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_frame().fmt(out)
    }
}
