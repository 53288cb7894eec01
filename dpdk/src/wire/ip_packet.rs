//! A parsed packet that starts at its IP header.

use std::fmt;
use std::net::IpAddr;

use super::error::WireError;
use super::esp::Esp;
use super::extension::Extensions;
use super::flow::FiveTuple;
use super::frame::Frame;
use super::frame_mut::FrameMut;
use super::gre::Gre;
use super::icmp::{Icmp, Icmpv6};
use super::ipv4::Ipv4;
use super::ipv6::Ipv6;
use super::numbers::{EtherType, Protocol};
use super::sctp::Sctp;
use super::start::StartsAt;
use super::tcp::Tcp;
use super::udp::Udp;

/// A packet that starts at its IPv4 or IPv6 header, as a TUN device or an IP tunnel gives it.
///
/// It is a [`Frame`] without the Ethernet header and VLAN tags. Get one from [`IpPacket::parse`],
/// [`Mbuf::parse_ip`](crate::Mbuf::parse_ip) or [`Frame::ip`]. Offsets count from the IP header.
///
/// ```
/// use dpdk::wire::{IpPacket, Ipv4, Protocol, Udp};
///
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let mut packet = pool.alloc_from(b"hello")?;
/// packet.push_header(Udp::new(4000, 53))?;
/// packet.push_header(Ipv4::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), Protocol::UDP))?;
/// packet.fill_checksums_from_ip()?;
///
/// let ip = IpPacket::parse(packet.data())?;
/// ip.verify_checksums()?;
/// assert_eq!((ip.transport_offset(), ip.payload()), (20, &b"hello"[..]));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct IpPacket<'a>(pub(crate) Frame<'a>);

/// An [`IpPacket`] whose headers can be changed. It is a [`FrameMut`] without the Ethernet header.
///
/// ```
/// use dpdk::wire::{IpPacketMut, Ipv4, Protocol};
///
/// let ip = Ipv4::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), Protocol::NO_NEXT_HEADER);
/// let mut bytes = ip.as_bytes().to_vec();
/// let mut packet = IpPacketMut::parse(&mut bytes)?;
/// assert_eq!(packet.take_hop()?, 63);
/// packet.as_packet().verify_checksums()?;
/// # Ok::<(), dpdk::wire::WireError>(())
/// ```
pub struct IpPacketMut<'a>(pub(crate) FrameMut<'a>);

/// Repeats the methods of `$frame` that do not need an Ethernet header.
macro_rules! as_in {
    ($frame:ident: $(fn $name:ident(&self) -> $result:ty;)*) => {$(
        #[doc = concat!("The same as [`", stringify!($frame), "::", stringify!($name), "`].")]
        #[inline(always)]
        pub fn $name(&self) -> $result {
            self.0.$name()
        }
    )*};
    ($frame:ident: $(fn $name:ident(&mut self $(, $arg:ident: $type:ty)?) -> $result:ty;)*) => {$(
        #[doc = concat!("The same as [`", stringify!($frame), "::", stringify!($name), "`].")]
        #[inline(always)]
        pub fn $name(&mut self $(, $arg: $type)?) -> $result {
            self.0.$name($($arg)?)
        }
    )*};
}

#[allow(
    clippy::missing_errors_doc,
    reason = "each links to the method that it repeats"
)]
impl<'a> IpPacket<'a> {
    /// Finds the headers in `bytes`. It does not verify checksums.
    ///
    /// # Errors
    /// If the IP version is not 4 or 6, and otherwise as [`Frame::parse`].
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, WireError> {
        Frame::parse_at(StartsAt::Ip, bytes, bytes.len(), false).map(Self)
    }

    /// Like [`IpPacket::parse`], but a transport header that cannot be read is left as payload.
    ///
    /// # Errors
    /// As [`IpPacket::parse`], for the IP header and its extensions.
    #[inline(always)]
    pub fn parse_lenient(bytes: &'a [u8]) -> Result<Self, WireError> {
        Frame::parse_at(StartsAt::Ip, bytes, bytes.len(), true).map(Self)
    }

    /// The sender's address.
    #[inline(always)]
    pub fn source(&self) -> IpAddr {
        self.five_tuple().source().ip()
    }

    /// The receiver's address.
    #[inline(always)]
    pub fn destination(&self) -> IpAddr {
        self.five_tuple().destination().ip()
    }

    /// What IP carries, after any extension headers.
    #[inline(always)]
    pub fn protocol(&self) -> Protocol {
        self.0.layout.protocol
    }

    /// Its flow. See [`Frame::five_tuple`] for the ports.
    #[allow(clippy::missing_panics_doc, reason = "no packet can cause it")]
    #[inline(always)]
    pub fn five_tuple(&self) -> FiveTuple {
        self.0.five_tuple().expect("an `IpPacket` is IPv4 or IPv6")
    }

    /// The bytes from the IP header to the end that it states. For a chain, these are only the
    /// bytes in the first segment.
    #[inline(always)]
    pub fn as_bytes(&self) -> &'a [u8] {
        &self.0.bytes[..self.0.layout.end.min(self.0.bytes.len())]
    }

    as_in! { Frame:
        fn ether_type(&self) -> EtherType;
        fn ipv4(&self) -> Option<&'a Ipv4>;
        fn ipv6(&self) -> Option<&'a Ipv6>;
        fn icmp(&self) -> Option<&'a Icmp>;
        fn icmpv6(&self) -> Option<&'a Icmpv6>;
        fn udp(&self) -> Option<&'a Udp>;
        fn tcp(&self) -> Option<&'a Tcp>;
        fn sctp(&self) -> Option<&'a Sctp>;
        fn esp(&self) -> Option<(&'a Esp, &'a [u8])>;
        fn gre(&self) -> Option<&'a Gre>;
        fn gre_key(&self) -> Option<u32>;
        fn is_fragment(&self) -> bool;
        fn ipv4_options(&self) -> &'a [u8];
        fn extensions(&self) -> Extensions<'a>;
        fn tcp_options(&self) -> &'a [u8];
        fn payload(&self) -> &'a [u8];
        fn payload_len(&self) -> usize;
        fn transport_offset(&self) -> usize;
        fn payload_offset(&self) -> usize;
        fn unpadded_len(&self) -> usize;
        fn verify_ip_checksum(&self) -> Result<(), WireError>;
        fn verify_checksums(&self) -> Result<(), WireError>;
    }
}

#[allow(
    clippy::missing_errors_doc,
    reason = "each links to the method that it repeats"
)]
impl<'a> IpPacketMut<'a> {
    /// The same as [`IpPacket::parse`].
    #[inline(always)]
    pub fn parse(bytes: &'a mut [u8]) -> Result<Self, WireError> {
        FrameMut::parse_at(StartsAt::Ip, bytes, bytes.len(), false).map(Self)
    }

    /// The same as [`IpPacket::parse_lenient`].
    #[inline(always)]
    pub fn parse_lenient(bytes: &'a mut [u8]) -> Result<Self, WireError> {
        FrameMut::parse_at(StartsAt::Ip, bytes, bytes.len(), true).map(Self)
    }

    /// The same packet, to read. It is not parsed again.
    #[inline(always)]
    pub fn as_packet(&self) -> IpPacket<'_> {
        IpPacket(self.0.as_frame())
    }

    as_in! { FrameMut:
        fn ipv4(&mut self) -> Option<&mut Ipv4>;
        fn ipv6(&mut self) -> Option<&mut Ipv6>;
        fn icmp(&mut self) -> Option<&mut Icmp>;
        fn icmpv6(&mut self) -> Option<&mut Icmpv6>;
        fn udp(&mut self) -> Option<&mut Udp>;
        fn tcp(&mut self) -> Option<&mut Tcp>;
        fn gre(&mut self) -> Option<&mut Gre>;
        fn ip_options(&mut self) -> &mut [u8];
        fn tcp_options(&mut self) -> &mut [u8];
        fn payload(&mut self) -> &mut [u8];
        fn set_source(&mut self, address: impl Into<IpAddr>) -> Result<(), WireError>;
        fn set_destination(&mut self, address: impl Into<IpAddr>) -> Result<(), WireError>;
        fn set_source_port(&mut self, port: u16) -> Result<(), WireError>;
        fn set_destination_port(&mut self, port: u16) -> Result<(), WireError>;
        fn take_hop(&mut self) -> Result<u8, WireError>;
        fn fill_ip_checksum(&mut self) -> ();
        fn fill_checksums(&mut self) -> Result<(), WireError>;
    }
}

impl<'a> Frame<'a> {
    /// The IP packet in the frame, if it has one. It is not parsed again.
    #[inline(always)]
    pub fn ip(&self) -> Option<IpPacket<'a>> {
        self.protocol()?;
        Some(IpPacket(Frame {
            bytes: &self.bytes[self.layout.network_at..],
            layout: self.layout.without_link(),
        }))
    }
}

impl fmt::Debug for IpPacket<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

impl fmt::Debug for IpPacketMut<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}
