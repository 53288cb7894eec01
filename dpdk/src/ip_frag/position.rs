//! Where a packet stands in its datagram, and where its parts lie.

use crate::wire::{Frame, Ipv4, Ipv6, Ipv6Fragment, Protocol};

/// Where an IPv6 header names the next.
const NEXT_HEADER_AT: usize = 6;

/// Offsets are from the start of the frame.
#[derive(Debug, Clone, Copy)]
pub(super) struct Position {
    pub is_ipv4: bool,
    pub network_at: usize,
    /// The end of the headers that every fragment repeats. IPv6's fragment header is not one.
    pub repeated_end: usize,
    /// In IPv6, the byte among those that names what follows them.
    pub link_at: usize,
    /// What the datagram's payload starts with.
    pub protocol: Protocol,
    pub payload_at: usize,
    pub end: usize,
    /// IPv6 has none without a fragment header.
    pub id: Option<u32>,
    pub offset: usize,
    pub has_more: bool,
}

impl Position {
    /// Unless the frame is not IP.
    #[inline(always)]
    pub fn of(frame: &Frame<'_>) -> Option<Self> {
        let Some(ip) = frame.ipv4() else {
            return frame.ipv6().map(|ip| Self::of_ipv6(frame, ip));
        };
        Some(Self {
            is_ipv4: true,
            network_at: frame.network_offset(),
            repeated_end: frame.transport_offset(),
            link_at: 0,
            protocol: ip.protocol(),
            payload_at: frame.transport_offset(),
            end: frame.unpadded_len(),
            id: Some(ip.id().into()),
            offset: ip.fragment_offset().into(),
            has_more: ip.more_fragments(),
        })
    }

    /// Headers are repeated up to the last that routers read (RFC 8200, section 4.5), or that has
    /// a home address (RFC 6275, section 6.3).
    #[inline(always)]
    fn of_ipv6(frame: &Frame<'_>, ip: &Ipv6) -> Self {
        let network_at = frame.network_offset();
        let (mut at, mut link_at) = (network_at + Ipv6::LEN, network_at + NEXT_HEADER_AT);
        let mut position = Self {
            is_ipv4: false,
            network_at,
            repeated_end: at,
            link_at,
            protocol: ip.next_header(),
            payload_at: at,
            end: frame.unpadded_len(),
            id: None,
            offset: 0,
            has_more: false,
        };
        for extension in frame.extensions() {
            if let Some(fragment) = extension.as_fragment() {
                return Self {
                    repeated_end: at,
                    link_at,
                    protocol: fragment.next_header(),
                    payload_at: at + Ipv6Fragment::LEN,
                    id: Some(fragment.id()),
                    offset: fragment.offset().into(),
                    has_more: fragment.more_fragments(),
                    ..position
                };
            }
            (link_at, at) = (at, at + extension.as_bytes().len());
            if matches!(extension.kind(), Protocol::HOP_BY_HOP | Protocol::ROUTING)
                || matches!(extension.home_address(), Ok(Some(_)))
            {
                (position.repeated_end, position.payload_at) = (at, at);
                (position.link_at, position.protocol) = (link_at, extension.next_header());
            }
        }
        position
    }

    #[inline(always)]
    pub fn payload_len(&self) -> usize {
        self.end - self.payload_at
    }

    /// The IP header's length field in a datagram with these headers and `payload` bytes, if it fits.
    #[inline(always)]
    pub fn length_field(&self, payload: usize) -> Option<u16> {
        let uncounted = if self.is_ipv4 { 0 } else { Ipv6::LEN };
        u16::try_from(self.repeated_end - self.network_at - uncounted + payload).ok()
    }

    /// The IPv4 header in `frame`, which starts as the parsed one did.
    #[inline(always)]
    pub fn ipv4<'a>(&self, frame: &'a mut [u8]) -> Option<&'a mut Ipv4> {
        let header = self
            .is_ipv4
            .then(|| Ipv4::split_mut(&mut frame[self.network_at..]));
        Some(header?.ok()?.0)
    }

    /// The IPv6 header in `frame`, which starts as the parsed one did.
    #[inline(always)]
    pub fn ipv6<'a>(&self, frame: &'a mut [u8]) -> Option<&'a mut Ipv6> {
        Some(Ipv6::split_mut(&mut frame[self.network_at..]).ok()?.0)
    }
}
