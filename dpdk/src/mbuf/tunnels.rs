//! Packets that carry other packets.

use super::Mbuf;
use crate::wire::{Frame, Layer, Nested, StartsAt, TunnelSettings, WireError};

impl Mbuf {
    /// Removes an Ethernet frame's headers up to the end of its outermost
    /// [tunnel](Frame::tunnel)'s, and says what the packet now starts with.
    ///
    /// No checksum is verified, and the inner packet is not parsed or changed. What the port
    /// reported about the outer checksums and packet type is cleared.
    ///
    /// ```
    /// use dpdk::MacAddr;
    /// use dpdk::wire::{EtherType, Ethernet, Ipv4, Protocol, StartsAt};
    ///
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 63)?;
    /// let mut packet = pool.alloc()?;
    /// packet.push_header(Ipv4::new([10, 0, 0, 1].into(), [10, 0, 0, 2].into(), Protocol::IGMP))?;
    /// packet.push_header(Ipv4::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), Protocol::IPV4))?;
    /// packet.push_header(Ethernet::new(MacAddr::BROADCAST, MacAddr::BROADCAST, EtherType::IPV4))?;
    ///
    /// assert_eq!(packet.decapsulate()?, StartsAt::Ip);
    /// assert_eq!(packet.parse_ip()?.source().to_string(), "10.0.0.1");
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Errors
    /// If it has no tunnel, and as [`Mbuf::parse`] and [`Frame::tunnel`].
    #[inline]
    pub fn decapsulate(&mut self) -> Result<StartsAt, WireError> {
        self.decapsulate_with(StartsAt::Ethernet, &TunnelSettings::new())
    }

    /// Like [`Mbuf::decapsulate`], for a packet with either `start`, and the ports of `settings`.
    ///
    /// # Errors
    /// As [`Mbuf::decapsulate`].
    #[inline]
    pub fn decapsulate_with(
        &mut self,
        start: StartsAt,
        settings: &TunnelSettings,
    ) -> Result<StartsAt, WireError> {
        let tunnel =
            Frame::parse_at(start, self.data(), self.len(), false)?.required_tunnel(settings)?;
        let (inner, offset, len) = (
            tunnel.starts_at(),
            tunnel.payload_offset(),
            tunnel.payload_len(),
        );
        self.trim_front(offset)
            .map_err(|_| WireError::Split(Layer::Ethernet))?;
        self.truncate(len);
        self.forget_outer_headers();
        Ok(inner)
    }

    /// Like [`Mbuf::fill_checksums`], for the packet and for everything inside its tunnels.
    ///
    /// To leave an inner packet as it came, do not call this. Pushing IPv4 computes its checksum,
    /// and a new [`Udp`](crate::wire::Udp) header has a checksum of zero, so a tunnel that needs no
    /// UDP checksum is complete once its headers are pushed.
    ///
    /// # Errors
    /// As [`Mbuf::fill_checksums`] and [`Frame::tunnel`], at any level, and if more than 8 tunnels
    /// are inside one another.
    pub fn fill_tunnel_checksums(
        &mut self,
        start: StartsAt,
        settings: &TunnelSettings,
    ) -> Result<(), WireError> {
        let len = self.len();
        let (first, rest) = self.first_and_rest();
        Nested::new(settings, false).fill(start, first, len, rest)
    }

    /// Like [`Mbuf::verify_checksums`], for the packet and for everything inside its tunnels.
    ///
    /// # Errors
    /// If a checksum is wrong, and as [`Mbuf::fill_tunnel_checksums`].
    pub fn verify_tunnel_checksums(
        &self,
        start: StartsAt,
        settings: &TunnelSettings,
    ) -> Result<(), WireError> {
        let frame = Frame::parse_at(start, self.data(), self.len(), false)?;
        Nested::new(settings, false).verify(&frame, self.segments().skip(1))
    }
}
