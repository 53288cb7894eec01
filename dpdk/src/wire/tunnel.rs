//! From a tunnel to the frame or packet inside it.

use super::error::{Layer, WireError, require};
use super::ethernet::unpadded_len;
use super::frame::Frame;
use super::geneve::Geneve;
use super::gre::Gre;
use super::gtpu::{Gtpu, GtpuMessage};
use super::header::{Header, split_with_options};
use super::ip_packet::IpPacket;
use super::mpls::Mpls;
use super::numbers::{EtherType, Protocol};
use super::pppoe::{PppProtocol, Pppoe};
use super::start::StartsAt;
use super::vxlan::Vxlan;

/// The UDP ports of tunnels, and whether they may go without a UDP checksum.
///
/// ```
/// // Linux's default port for VXLAN is not the standard one.
/// let settings = dpdk::wire::TunnelSettings::new().vxlan_port(8472).zero_udp_checksum(true);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct TunnelSettings {
    vxlan_port: u16,
    geneve_port: u16,
    gtpu_port: u16,
    pub(super) zero_udp_checksum: bool,
}

impl TunnelSettings {
    /// The standard ports, with UDP checksums.
    #[inline(always)]
    pub const fn new() -> Self {
        Self {
            vxlan_port: Vxlan::PORT,
            geneve_port: Geneve::PORT,
            gtpu_port: Gtpu::PORT,
            zero_udp_checksum: false,
        }
    }

    /// Sets VXLAN's destination port, in place of [`Vxlan::PORT`].
    pub const fn vxlan_port(mut self, port: u16) -> Self {
        self.vxlan_port = port;
        self
    }

    /// Sets Geneve's destination port, in place of [`Geneve::PORT`].
    pub const fn geneve_port(mut self, port: u16) -> Self {
        self.geneve_port = port;
        self
    }

    /// Sets GTP-U's destination port, in place of [`Gtpu::PORT`].
    pub const fn gtpu_port(mut self, port: u16) -> Self {
        self.gtpu_port = port;
        self
    }

    /// With `true`, a tunnel's UDP checksum is written as zero, and a zero is accepted over IPv6
    /// too (RFC 6935). Both ends must agree to this. Other UDP packets keep their checksums.
    ///
    /// It applies to [`Mbuf::fill_tunnel_checksums`](crate::Mbuf::fill_tunnel_checksums),
    /// [`Mbuf::verify_tunnel_checksums`](crate::Mbuf::verify_tunnel_checksums) and the `Segmenter`.
    pub const fn zero_udp_checksum(mut self, on: bool) -> Self {
        self.zero_udp_checksum = on;
        self
    }
}

impl Default for TunnelSettings {
    fn default() -> Self {
        Self::new()
    }
}

/// The header of a [`Tunnel`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TunnelHeader<'a> {
    /// VXLAN, which carries a frame.
    Vxlan(&'a Vxlan),
    /// Geneve. Check its [critical options](Geneve::has_critical_options) before you forward.
    Geneve(&'a Geneve),
    /// A GTP-U message that carries an IP packet.
    Gtpu(&'a Gtpu),
    /// GRE, which carries a frame or an IP packet. MPLS labels in between are skipped.
    Gre(&'a Gre),
    /// IPv4 or IPv6 directly inside either. It has no header of its own.
    IpInIp,
    /// An MPLS label stack, outermost entry first. MPLS does not say what it carries, so it counts
    /// as a tunnel only if the next four bits are an IP version.
    Mpls(&'a [Mpls]),
    /// A PPPoE session's packet that carries IPv4 or IPv6.
    Pppoe(&'a Pppoe),
}

/// A tunnel's header, and what it carries. From [`Frame::tunnel`] or [`IpPacket::tunnel`].
///
/// ```
/// use dpdk::wire::{Gtpu, Ipv4, Protocol, Teid, TunnelHeader, Udp};
///
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let mut packet = pool.alloc_from(b"hello")?;
/// packet.push_header(Udp::new(4000, 53))?;
/// packet.push_header(Ipv4::new([10, 0, 0, 1].into(), [10, 0, 0, 2].into(), Protocol::UDP))?;
/// packet.push_header(Gtpu::new(Teid::new(7)))?;
/// packet.push_header(Udp::new(Gtpu::PORT, Gtpu::PORT))?;
/// packet.push_header(Ipv4::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), Protocol::UDP))?;
///
/// let tunnel = packet.parse_ip()?.tunnel()?.unwrap();
/// assert!(matches!(tunnel.header(), TunnelHeader::Gtpu(gtpu) if gtpu.teid().get() == 7));
/// let inner = tunnel.inner()?.ip().unwrap();
/// assert_eq!(inner.five_tuple().to_string(), "UDP 10.0.0.1:4000 > 10.0.0.2:53");
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Tunnel<'a> {
    header: TunnelHeader<'a>,
    options: &'a [u8],
    starts_at: StartsAt,
    payload: Span<'a>,
}

/// What a tunnel carries. From [`Frame::inner`], [`IpPacket::inner`] or [`Tunnel::inner`].
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Inner<'a> {
    /// An Ethernet frame.
    Frame(Frame<'a>),
    /// A packet that starts at its IP header.
    Ip(IpPacket<'a>),
}

impl<'a> Inner<'a> {
    /// The IP packet, whether or not it is in a frame.
    #[inline]
    pub fn ip(&self) -> Option<IpPacket<'a>> {
        match self {
            Self::Frame(frame) => frame.ip(),
            Self::Ip(packet) => Some(*packet),
        }
    }

    /// The frame, if the tunnel carries one.
    #[inline]
    pub fn frame(&self) -> Option<Frame<'a>> {
        match self {
            Self::Frame(frame) => Some(*frame),
            Self::Ip(_) => None,
        }
    }
}

impl<'a> Tunnel<'a> {
    /// Which kind of tunnel it is, with its header.
    #[inline(always)]
    pub fn header(&self) -> TunnelHeader<'a> {
        self.header
    }

    /// The bytes of the options of a Geneve, GTP-U or GRE header.
    #[inline(always)]
    pub fn options(&self) -> &'a [u8] {
        self.options
    }

    /// Whether it carries a frame or an IP packet.
    #[inline(always)]
    pub fn starts_at(&self) -> StartsAt {
        self.starts_at
    }

    /// The bytes that it carries. For a chain, these are only the bytes in the first segment.
    #[inline(always)]
    pub fn payload(&self) -> &'a [u8] {
        self.payload.bytes
    }

    /// Where the payload starts in the outer frame or packet.
    #[inline(always)]
    pub fn payload_offset(&self) -> usize {
        self.payload.offset
    }

    /// The length of the payload, in all segments.
    #[inline(always)]
    pub fn payload_len(&self) -> usize {
        self.payload.len
    }

    /// Parses what it carries.
    ///
    /// # Errors
    /// As [`Mbuf::parse`](crate::Mbuf::parse).
    #[inline]
    pub fn inner(&self) -> Result<Inner<'a>, WireError> {
        let frame = self.parse()?;
        Ok(match self.starts_at {
            StartsAt::Ethernet => Inner::Frame(frame),
            StartsAt::Ip => Inner::Ip(IpPacket(frame)),
        })
    }

    #[inline(always)]
    pub(crate) fn parse(&self) -> Result<Frame<'a>, WireError> {
        Frame::parse_at(self.starts_at, self.payload.bytes, self.payload.len, false)
    }
}

impl<'a> Frame<'a> {
    /// Its outermost tunnel, with VXLAN, Geneve and GTP-U on their standard ports.
    ///
    /// It is `None` for a fragment, and for a tunnel's packet that carries neither a frame nor an
    /// IP packet, such as a GTP-U echo. Read those from the [payload](Frame::payload).
    ///
    /// # Errors
    /// If the tunnel's header is cut short, malformed, or not all in the first segment.
    #[inline]
    pub fn tunnel(&self) -> Result<Option<Tunnel<'a>>, WireError> {
        self.tunnel_with(&TunnelSettings::new())
    }

    /// Like [`Frame::tunnel`], with the ports of `settings`.
    ///
    /// # Errors
    /// As [`Frame::tunnel`].
    #[inline]
    pub fn tunnel_with(&self, settings: &TunnelSettings) -> Result<Option<Tunnel<'a>>, WireError> {
        let payload = Span {
            bytes: self.payload(),
            offset: self.payload_offset(),
            len: self.payload_len(),
        };
        match (
            self.ether_type(),
            self.protocol(),
            self.udp().map(|it| it.destination_port()),
        ) {
            _ if self.is_fragment() => Ok(None),
            (_, _, Some(port)) if port == settings.vxlan_port => {
                let (vxlan, options, rest) = payload.split()?;
                rest.carrying(EtherType::ETHERNET, TunnelHeader::Vxlan(vxlan), options)
            }
            (_, _, Some(port)) if port == settings.geneve_port => {
                match payload.split::<Geneve>()? {
                    (geneve, ..) if geneve.is_control() => Ok(None),
                    (geneve, options, rest) => {
                        rest.carrying(geneve.ether_type(), TunnelHeader::Geneve(geneve), options)
                    }
                }
            }
            (_, _, Some(port)) if port == settings.gtpu_port => match payload.split::<Gtpu>()? {
                (gtpu, options, rest) if gtpu.message() == GtpuMessage::G_PDU => {
                    rest.carrying_any_ip(TunnelHeader::Gtpu(gtpu), options)
                }
                _ => Ok(None),
            },
            (_, Some(Protocol::GRE), _) if self.gre().is_some() => {
                let header = &self.bytes[self.transport_offset()..self.payload_offset()];
                let (gre, options, _) = Gre::split_with_options(header)?;
                payload.carrying(gre.ether_type(), TunnelHeader::Gre(gre), options)
            }
            (_, Some(Protocol::IPV4 | Protocol::IPV6), _) => {
                payload.carrying(EtherType::IPV4, TunnelHeader::IpInIp, &[])
            }
            (EtherType::MPLS | EtherType::MPLS_MULTICAST, ..) => {
                let (stack, rest) = payload.split_labels()?;
                rest.carrying_any_ip(TunnelHeader::Mpls(stack), &[])
            }
            (EtherType::PPPOE_SESSION, ..) => match payload.split::<Pppoe>()? {
                (pppoe, _, rest)
                    if matches!(pppoe.protocol(), PppProtocol::IPV4 | PppProtocol::IPV6) =>
                {
                    rest.carrying(EtherType::IPV4, TunnelHeader::Pppoe(pppoe), &[])
                }
                _ => Ok(None),
            },
            _ => Ok(None),
        }
    }

    /// The frame or IP packet inside its [tunnel](Frame::tunnel).
    ///
    /// # Errors
    /// If it has no tunnel, and as [`Frame::tunnel`] and [`Tunnel::inner`].
    #[inline]
    pub fn inner(&self) -> Result<Inner<'a>, WireError> {
        self.required_tunnel(&TunnelSettings::new())?.inner()
    }

    #[inline]
    pub(crate) fn required_tunnel(
        &self,
        settings: &TunnelSettings,
    ) -> Result<Tunnel<'a>, WireError> {
        self.tunnel_with(settings)?
            .ok_or(WireError::Unsuitable(match self.is_fragment() {
                true => "it is a fragment; reassemble it to reach what its tunnel carries",
                false => "it is not a known tunnel that carries a frame or an IP packet",
            }))
    }
}

impl<'a> IpPacket<'a> {
    /// The same as [`Frame::tunnel`].
    ///
    /// # Errors
    /// As [`Frame::tunnel`].
    #[inline]
    pub fn tunnel(&self) -> Result<Option<Tunnel<'a>>, WireError> {
        self.0.tunnel()
    }

    /// The same as [`Frame::tunnel_with`].
    ///
    /// # Errors
    /// As [`Frame::tunnel`].
    #[inline]
    pub fn tunnel_with(&self, settings: &TunnelSettings) -> Result<Option<Tunnel<'a>>, WireError> {
        self.0.tunnel_with(settings)
    }

    /// The same as [`Frame::inner`].
    ///
    /// # Errors
    /// As [`Frame::inner`].
    #[inline]
    pub fn inner(&self) -> Result<Inner<'a>, WireError> {
        self.0.inner()
    }
}

/// `len` bytes from `offset` in a packet, of which `bytes` are in its first segment.
#[derive(Debug, Clone, Copy)]
struct Span<'a> {
    bytes: &'a [u8],
    offset: usize,
    len: usize,
}

impl<'a> Span<'a> {
    #[inline(always)]
    fn is_chained(&self) -> bool {
        self.bytes.len() < self.len
    }

    /// The part from `start`, which is in the first segment, to `end`.
    #[inline(always)]
    fn part(self, start: usize, end: usize) -> Self {
        Self {
            bytes: &self.bytes[start..end.min(self.bytes.len())],
            offset: self.offset + start,
            len: end - start,
        }
    }

    /// The header at its start, that header's options, and the payload that it states.
    #[inline(always)]
    fn split<H: Header>(self) -> Result<(&'a H, &'a [u8], Self), WireError> {
        let (header, options, rest) = split_with_options::<H>(self.bytes)
            .map_err(|error| error.where_chained(self.is_chained()))?;
        let end = header.stated_len(rest).unwrap_or(self.len);
        require(
            end <= self.len,
            WireError::Malformed(H::LAYER, WireError::TOO_LONG),
        )?;
        Ok((
            header,
            options,
            self.part(self.bytes.len() - rest.len(), end),
        ))
    }

    fn split_labels(self) -> Result<(&'a [Mpls], Self), WireError> {
        let (stack, rest) = Mpls::split_stack(self.bytes)
            .map_err(|error| error.where_chained(self.is_chained()))?;
        let rest = self.part(self.bytes.len() - rest.len(), self.len);
        // No length in MPLS says where Ethernet's padding starts.
        let carried = rest
            .bytes
            .first()
            .and_then(|&it| EtherType::of_ip_header(it));
        match carried.and_then(|it| unpadded_len(it, rest.bytes)) {
            Some(len) if len < rest.len => Ok((stack, rest.part(0, len))),
            _ => Ok((stack, rest)),
        }
    }

    #[inline(always)]
    fn carrying(
        self,
        carried: EtherType,
        header: TunnelHeader<'a>,
        options: &'a [u8],
    ) -> Result<Option<Tunnel<'a>>, WireError> {
        let starts_at = match carried {
            EtherType::ETHERNET => StartsAt::Ethernet,
            EtherType::IPV4 | EtherType::IPV6 => StartsAt::Ip,
            EtherType::MPLS | EtherType::MPLS_MULTICAST => {
                return self.split_labels()?.1.carrying_any_ip(header, options);
            }
            _ => return Ok(None),
        };
        Ok(Some(Tunnel {
            header,
            options,
            starts_at,
            payload: self,
        }))
    }

    /// For a header that does not say what it carries.
    #[inline]
    fn carrying_any_ip(
        self,
        header: TunnelHeader<'a>,
        options: &'a [u8],
    ) -> Result<Option<Tunnel<'a>>, WireError> {
        let Some(&first) = self.bytes.first() else {
            return require(!self.is_chained(), WireError::Split(Layer::Ipv4)).map(|()| None);
        };
        let tunnel = Tunnel {
            header,
            options,
            starts_at: StartsAt::Ip,
            payload: self,
        };
        Ok(EtherType::of_ip_header(first).map(|_| tunnel))
    }
}
