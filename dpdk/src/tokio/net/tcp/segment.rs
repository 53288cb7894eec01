//! Segments, and arithmetic on their sequence numbers.

use ::smoltcp::phy::ChecksumCapabilities;
pub(super) use ::smoltcp::wire::TcpSeqNumber as Seq;
use ::smoltcp::wire::{IPV4_HEADER_LEN, IpAddress, TCP_HEADER_LEN, TcpControl, TcpPacket, TcpRepr};

use crate::tokio::net::link::Link;
use crate::wire::{FiveTuple, Ipv4, Ipv6};

/// The least that the IP and TCP headers take.
pub(super) const HEADERS: usize = IPV4_HEADER_LEN + TCP_HEADER_LEN;

/// A received segment whose checksum is right.
pub(crate) struct Segment<'a> {
    /// With no payload.
    pub(super) header: TcpRepr<'static>,
    /// [`HEADERS`] bytes that may be overwritten, and then the payload.
    pub(super) packet: &'a mut [u8],
}

impl<'a> Segment<'a> {
    /// `packet` holds an IP header, and then the segment from `offset` to its end.
    pub(crate) fn parse(packet: &'a mut [u8], offset: usize) -> Option<Self> {
        let parsed = parse(packet.get(offset..)?)?;
        let start = packet.len().checked_sub(HEADERS + parsed.payload.len())?;
        Some(Self {
            header: TcpRepr {
                payload: &[],
                ..parsed
            },
            packet: &mut packet[start..],
        })
    }

    pub(super) fn payload_len(&self) -> usize {
        self.packet.len() - HEADERS
    }

    /// Whether it asks for a new connection.
    pub(crate) fn is_opening(&self) -> bool {
        self.header.control == TcpControl::Syn && self.header.ack_number.is_none()
    }

    /// The answer when there is no such connection (RFC 9293, 3.10.7.1).
    pub(super) fn reset(&self) -> Option<TcpRepr<'static>> {
        let header = &self.header;
        let end = header.seq_number + self.payload_len() + header.control.len();
        (header.control != TcpControl::Rst).then(|| match header.ack_number {
            Some(ack) => bare(TcpControl::Rst, ack, None),
            None => bare(TcpControl::Rst, Seq(0), Some(end)),
        })
    }
}

pub(super) fn parse(bytes: &[u8]) -> Option<TcpRepr<'_>> {
    let (unused, ignored) = (IpAddress::v4(0, 0, 0, 0), ChecksumCapabilities::ignored());
    TcpRepr::parse(&TcpPacket::new_unchecked(bytes), &unused, &unused, &ignored).ok()
}

/// Writes all of `segment` but its checksum.
pub(super) fn write(segment: &TcpRepr<'_>, bytes: &mut [u8]) {
    let (unused, ignored) = (IpAddress::v4(0, 0, 0, 0), ChecksumCapabilities::ignored());
    let mut packet = TcpPacket::new_unchecked(bytes);
    segment.emit(&mut packet, &unused, &unused, &ignored);
}

/// A segment with no ports, window, options or payload.
pub(super) fn bare(control: TcpControl, seq: Seq, ack: Option<Seq>) -> TcpRepr<'static> {
    TcpRepr {
        src_port: 0,
        dst_port: 0,
        control,
        seq_number: seq,
        ack_number: ack,
        window_len: 0,
        window_scale: None,
        max_seg_size: None,
        sack_permitted: false,
        sack_ranges: [None; 3],
        timestamp: None,
        payload: &[],
    }
}

/// Sends `segment` to the source of `flow`.
pub(super) fn send(link: &mut Link, flow: &FiveTuple, mut segment: TcpRepr<'_>) {
    let (local, peer) = (flow.destination(), flow.source());
    (segment.src_port, segment.dst_port) = (local.port(), peer.port());
    let route = (local.ip(), peer.ip());
    link.send_segment(route, segment.buffer_len(), |bytes| {
        write(&segment, bytes);
    });
}

/// The most payload that a packet of `mtu` bytes holds.
pub(super) fn mss_for(flow: &FiveTuple, mtu: usize) -> usize {
    let ip_header = if flow.is_ipv4() { Ipv4::LEN } else { Ipv6::LEN };
    mtu.saturating_sub(ip_header + TCP_HEADER_LEN)
}

/// How far `later` is past `earlier`, or 0. smoltcp's own subtraction panics instead.
pub(super) fn past(later: Seq, earlier: Seq) -> usize {
    later.0.wrapping_sub(earlier.0).max(0) as usize
}
