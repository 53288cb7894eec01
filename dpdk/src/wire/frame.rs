//! A parsed frame, to read.

use std::net::IpAddr;
use std::{fmt, iter, slice};

use super::arp::Arp;
use super::error::WireError;
use super::esp::Esp;
use super::ethernet::{Ethernet, Vlan};
use super::extension::Extensions;
use super::flow::FiveTuple;
use super::gre::Gre;
use super::header::{self, Bytes, Header};
use super::icmp::{Icmp, Icmpv6};
use super::ipv4::Ipv4;
use super::ipv6::Ipv6;
use super::layout::{Layout, Network, Part, Transport};
use super::numbers::{EtherType, Protocol};
use super::sctp::Sctp;
use super::start::StartsAt;
use super::tcp::Tcp;
use super::udp::Udp;
use super::vxlan::Vxlan;

/// An Ethernet frame whose headers have been found, and their lengths checked. From
/// [`Frame::parse`] or [`Mbuf::parse`](crate::Mbuf::parse).
///
/// A protocol that this module does not know is no error: it is the [payload](Frame::payload).
/// So is what a tunnel carries, which [`Frame::inner`] parses. For a packet with no Ethernet header,
/// use [`IpPacket`](super::IpPacket).
///
/// ```
/// use dpdk::MacAddr;
/// use dpdk::wire::{Arp, EtherType, Ethernet, Frame};
///
/// let mac = MacAddr::new([2, 0, 0, 0, 0, 1]);
/// let ethernet = Ethernet::new(mac, MacAddr::BROADCAST, EtherType::ARP);
/// let request = Arp::request(mac, [192, 0, 2, 1].into(), [192, 0, 2, 2].into());
/// let bytes = [ethernet.as_bytes(), request.as_bytes()].concat();
///
/// let frame = Frame::parse(&bytes)?;
/// assert_eq!((frame.arp(), frame.ipv4()), (Some(&request), None));
/// # Ok::<(), dpdk::wire::WireError>(())
/// ```
#[doc(alias = "rte_net_get_ptype")]
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub(super) bytes: &'a [u8],
    /// Made from bytes of this length.
    pub(super) layout: Layout,
}

impl<'a> Frame<'a> {
    /// Finds the headers in `bytes`. Checksums are [verified](Frame::verify_checksums) apart.
    ///
    /// # Errors
    /// If a header is cut short or malformed, or claims more bytes than there are. Also if the
    /// EtherType is unknown and the bytes are plainly an [IP packet](super::IpPacket) instead.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, WireError> {
        Self::parse_start(bytes, bytes.len(), false)
    }

    /// Like [`Frame::parse`], for a router: a transport header that cannot be read is left as
    /// payload.
    ///
    /// # Errors
    /// As [`Frame::parse`], for the headers up to IP's.
    #[inline(always)]
    pub fn parse_lenient(bytes: &'a [u8]) -> Result<Self, WireError> {
        Self::parse_start(bytes, bytes.len(), true)
    }

    /// Parses the first `bytes` of a packet of `len`.
    #[inline(always)]
    pub(crate) fn parse_start(
        bytes: &'a [u8],
        len: usize,
        is_lenient: bool,
    ) -> Result<Self, WireError> {
        Self::parse_at(StartsAt::Ethernet, bytes, len, is_lenient)
    }

    /// A frame that starts at IP has no link header, so users get it only as an `IpPacket`.
    #[inline(always)]
    pub(crate) fn parse_at(
        start: StartsAt,
        bytes: &'a [u8],
        len: usize,
        is_lenient: bool,
    ) -> Result<Self, WireError> {
        Layout::parse(start, bytes, len, is_lenient).map(|layout| Self { bytes, layout })
    }

    /// A lenient parse, for callers that expect fragments.
    #[cfg(feature = "ip-frag")]
    #[inline(always)]
    pub(crate) fn parse_unusual(
        start: StartsAt,
        bytes: &'a [u8],
        len: usize,
    ) -> Result<Self, WireError> {
        Layout::parse_any(start, bytes, len, true).map(|layout| Self { bytes, layout })
    }

    /// The header that the first `bytes` of a packet of `len` start with, and its whole length.
    #[inline(always)]
    pub(crate) fn first_header<H: Header>(
        bytes: &[u8],
        len: usize,
    ) -> Result<(H, usize), WireError> {
        match header::read(bytes, 0) {
            Ok((header, end)) => Ok((*header, end)),
            Err(error) => Err(error.where_chained(bytes.len() < len)),
        }
    }

    /// # Safety
    /// `H` is the header that `network` names.
    #[inline(always)]
    unsafe fn network<H: Bytes>(&self, network: Network) -> Option<&'a H> {
        // SAFETY: the layout has that header there.
        (self.layout.network == network)
            .then(|| unsafe { header::at(self.bytes, self.layout.network_at) })
    }

    /// # Safety
    /// `H` is the header that `transport` names.
    #[inline(always)]
    unsafe fn transport<H: Bytes>(&self, transport: Transport) -> Option<&'a H> {
        // SAFETY: the layout has that header there.
        (self.layout.transport == transport)
            .then(|| unsafe { header::at(self.bytes, self.layout.transport_at) })
    }

    /// The Ethernet header.
    #[inline(always)]
    pub fn ethernet(&self) -> &'a Ethernet {
        // SAFETY: every layout starts with at least that many bytes.
        unsafe { header::at(self.bytes, 0) }
    }

    /// The VLAN tags, outermost first.
    #[inline(always)]
    pub fn vlans(&self) -> &'a [Vlan] {
        let tags = self
            .bytes
            .get(Ethernet::LEN..self.layout.network_at)
            .unwrap_or_default();
        // SAFETY: any four bytes are a `Vlan`, at any address.
        unsafe { slice::from_raw_parts(tags.as_ptr().cast(), tags.len() / Vlan::LEN) }
    }

    /// What follows the VLAN tags.
    #[inline(always)]
    pub fn ether_type(&self) -> EtherType {
        self.layout.ether_type
    }

    /// The sender's IP address.
    #[inline(always)]
    pub fn source(&self) -> Option<IpAddr> {
        let v6 = || self.ipv6().map(|ip| ip.source().into());
        self.ipv4().map(|ip| ip.source().into()).or_else(v6)
    }

    /// The receiver's IP address.
    #[inline(always)]
    pub fn destination(&self) -> Option<IpAddr> {
        let v6 = || self.ipv6().map(|ip| ip.destination().into());
        self.ipv4().map(|ip| ip.destination().into()).or_else(v6)
    }

    /// What IP carries, after any extension headers.
    #[inline(always)]
    pub fn protocol(&self) -> Option<Protocol> {
        let is_ip = matches!(self.layout.network, Network::Ipv4 | Network::Ipv6);
        is_ip.then_some(self.layout.protocol)
    }

    /// Whether it is only a part of an IP datagram. Only the first part has a transport header.
    #[inline(always)]
    pub fn is_fragment(&self) -> bool {
        self.layout.part != Part::Whole
    }

    /// The bytes of IPv4's options.
    #[inline]
    pub fn ipv4_options(&self) -> &'a [u8] {
        let (start, end) = (self.layout.network_at + Ipv4::LEN, self.layout.transport_at);
        self.ipv4().map_or(&[], |_| &self.bytes[start..end])
    }

    /// IPv6's extension headers, in order.
    #[inline]
    pub fn extensions(&self) -> Extensions<'a> {
        self.layout.extensions(self.bytes)
    }

    /// The bytes of TCP's options.
    #[inline]
    pub fn tcp_options(&self) -> &'a [u8] {
        let (start, end) = (self.layout.transport_at + Tcp::LEN, self.layout.payload_at);
        self.tcp().map_or(&[], |_| &self.bytes[start..end])
    }

    /// The key of a GRE header that has one.
    #[inline]
    pub fn gre_key(&self) -> Option<u32> {
        let gre = self.gre().filter(|gre| gre.has_key())?;
        let header = &self.bytes[self.layout.transport_at..self.layout.payload_at];
        let at = Gre::LEN + 4 * usize::from(gre.has_checksum());
        Some(u32::from_be_bytes(*header.get(at..)?.first_chunk()?))
    }

    /// The VXLAN header and the frame inside, if it is UDP to [`Vxlan::PORT`] and has them.
    #[inline]
    pub fn vxlan(&self) -> Option<(&'a Vxlan, &'a [u8])> {
        self.vxlan_on(Vxlan::PORT)
    }

    /// Like [`Frame::vxlan`], for UDP to `port`.
    #[inline]
    pub fn vxlan_on(&self, port: u16) -> Option<(&'a Vxlan, &'a [u8])> {
        self.udp().filter(|it| it.destination_port() == port)?;
        Vxlan::split(self.payload()).ok()
    }

    /// The ESP header and the bytes after it, if IP carries ESP and the payload starts with them.
    #[inline]
    pub fn esp(&self) -> Option<(&'a Esp, &'a [u8])> {
        let has_header = self.protocol() == Some(Protocol::ESP) && self.layout.part != Part::Later;
        Esp::split(self.payload()).ok().filter(|_| has_header)
    }

    /// Its flow, if it is IP. The ports are TCP's, UDP's or SCTP's. They are 0 for other protocols
    /// and for every fragment, so that the parts of a datagram stay together.
    #[inline(always)]
    pub fn five_tuple(&self) -> Option<FiveTuple> {
        let layout = &self.layout;
        let mut ports = [0; 4];
        if matches!(
            layout.transport,
            Transport::Udp | Transport::Tcp | Transport::Sctp
        ) && !self.is_fragment()
        {
            // SAFETY: these headers are at least as long as UDP's, and start with the ports.
            let udp: &Udp = unsafe { header::at(self.bytes, layout.transport_at) };
            ports.copy_from_slice(&udp.as_bytes()[..4]);
        }
        let protocol = layout.protocol;
        if let Some(ip) = self.ipv4() {
            return Some(FiveTuple::v4(
                protocol,
                ip.source(),
                ip.destination(),
                ports,
            ));
        }
        let Some(ip) = self.ipv6() else {
            super::error::rarely();
            return None;
        };
        Some(FiveTuple::v6(
            protocol,
            ip.source(),
            ip.destination(),
            ports,
        ))
    }

    /// What follows the last header that was found, without Ethernet's padding. Of a chain, only
    /// what is in the first segment.
    #[inline(always)]
    pub fn payload(&self) -> &'a [u8] {
        &self.bytes[self.layout.payload_at..self.layout.payload_end.min(self.bytes.len())]
    }

    /// The length of the payload, in all segments.
    #[inline(always)]
    pub fn payload_len(&self) -> usize {
        self.layout.payload_end - self.layout.payload_at
    }

    /// Where the header after the VLAN tags starts.
    #[doc(alias = "l2_len")]
    #[inline(always)]
    pub fn network_offset(&self) -> usize {
        self.layout.network_at
    }

    /// Where the header after IP's options and extensions starts.
    #[inline(always)]
    pub fn transport_offset(&self) -> usize {
        self.layout.transport_at
    }

    /// Where the payload starts.
    #[inline(always)]
    pub fn payload_offset(&self) -> usize {
        self.layout.payload_at
    }

    /// The length of the frame without Ethernet's padding, as IP or ARP tells it.
    #[inline(always)]
    pub fn unpadded_len(&self) -> usize {
        self.layout.end
    }

    /// Checks IPv4's header checksum, and no other.
    ///
    /// # Errors
    /// If it is wrong.
    #[inline(always)]
    pub fn verify_ip_checksum(&self) -> Result<(), WireError> {
        self.layout.verify_ip_checksum(self.bytes)
    }

    /// Checks the checksums of IPv4 and, unless it is a fragment, of ICMP, ICMPv6, UDP, TCP, SCTP
    /// or GRE. UDP may go without one over IPv4. It does not look inside tunnels:
    /// [`Mbuf::verify_tunnel_checksums`](crate::Mbuf::verify_tunnel_checksums) does.
    ///
    /// # Errors
    /// If one is wrong, or if they cannot be found: see [`FrameMut::fill_checksums`](super::FrameMut::fill_checksums).
    /// A chain needs [`Mbuf::verify_checksums`](crate::Mbuf::verify_checksums).
    #[inline]
    pub fn verify_checksums(&self) -> Result<(), WireError> {
        self.verify_checksums_with(iter::empty())
    }

    /// Whether a source route or a home address names other hosts than the IP header does.
    #[cfg(feature = "gro")]
    pub(crate) fn has_other_end_points(&self) -> bool {
        let (layout, bytes) = (&self.layout, self.bytes);
        (layout.home_address(bytes), layout.end_of_route(bytes)) != (Ok(None), Ok(None))
    }

    /// Fails if a routing header hides what the transport's checksum covers.
    pub(crate) fn check_summable(&self) -> Result<(), WireError> {
        self.layout.home_address(self.bytes)?;
        self.layout.end_of_route(self.bytes).map(drop)
    }

    #[inline(always)]
    pub(crate) fn verify_checksums_with<'b>(
        &self,
        further_segments: impl Iterator<Item = &'b [u8]>,
    ) -> Result<(), WireError> {
        self.verify_ip_checksum()?;
        self.layout
            .verify_transport_checksum(self.bytes, further_segments)
    }
}

macro_rules! headers {
    ($($method:ident: $header:ident, $layer:ident($kind:ident);)*) => {
        impl<'a> Frame<'a> {$(
            #[doc = concat!("The [`", stringify!($header), "`] header, if it has one.")]
            #[inline(always)]
            pub fn $method(&self) -> Option<&'a $header> {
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
    sctp: Sctp, transport(Transport);
    gre: Gre, transport(Transport);
}

impl fmt::Debug for Frame<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_list();
        if self.layout.network_at != 0 {
            out.entry(self.ethernet()).entries(self.vlans());
        }
        out.entries(self.arp()).entries(self.ipv4());
        out.entries(self.ipv6()).entries(self.extensions());
        out.entries(self.icmp()).entries(self.icmpv6());
        out.entries(self.udp()).entries(self.tcp());
        out.entries(self.sctp()).entries(self.gre());
        out.entry(&format_args!("{} bytes", self.payload_len()))
            .finish()
    }
}
