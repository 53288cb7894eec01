//! The headers of a TCP packet, as far as its segments differ in them.

use crate::ip_frag::cut::Piece;
use crate::wire::{Frame, Nested, Protocol, StartsAt, Tcp, TcpFlags, TunnelHeader, WireError};

/// Offsets are from the start of the packet. One value is reused, to keep its memory.
#[derive(Debug, Default)]
pub(super) struct Shape {
    /// The 16-bit fields that count the payload, at every level.
    lengths: Vec<usize>,
    /// IPv4's ids.
    ids: Vec<usize>,
    tcp_at: usize,
    pub payload_at: usize,
    end: usize,
}

impl Shape {
    /// Becomes the shape of `frame`, and gives its TCP flags. There are none if it is not TCP, or
    /// if a header cannot be repeated in each segment.
    pub fn read(
        &mut self,
        mut frame: Frame<'_>,
        mut level: Nested<'_>,
    ) -> Result<Option<TcpFlags>, WireError> {
        self.lengths.clear();
        self.ids.clear();
        self.end = frame.unpadded_len();
        let mut start = 0;
        loop {
            let is_signed = frame
                .extensions()
                .any(|it| it.kind() == Protocol::AUTHENTICATION);
            if frame.is_fragment() || is_signed || start + frame.unpadded_len() != self.end {
                return Ok(None);
            }
            let (network_at, transport_at) = (
                start + frame.network_offset(),
                start + frame.transport_offset(),
            );
            let payload_at = start + frame.payload_offset();
            self.lengths.extend(frame.ipv4().map(|_| network_at + 2));
            self.ids.extend(frame.ipv4().map(|_| network_at + 4));
            self.lengths.extend(frame.ipv6().map(|_| network_at + 4));
            self.lengths.extend(frame.udp().map(|_| transport_at + 4));
            if let Some(tcp) = frame.tcp() {
                (self.tcp_at, self.payload_at) = (transport_at, payload_at);
                return frame.check_summable().map(|()| Some(tcp.flags()));
            }
            let Some((tunnel, inside)) = level.enter(&frame)? else {
                return Ok(None);
            };
            frame.check_summable()?;
            match tunnel.header() {
                TunnelHeader::Gre(gre) if gre.has_sequence() => return Ok(None),
                TunnelHeader::Gtpu(gtpu) if gtpu.has_sequence() => return Ok(None),
                TunnelHeader::Gtpu(_) => self.lengths.push(payload_at + 2),
                TunnelHeader::Pppoe(_) => self.lengths.push(payload_at + 4),
                TunnelHeader::Vxlan(_)
                | TunnelHeader::Geneve(_)
                | TunnelHeader::Gre(_)
                | TunnelHeader::IpInIp
                | TunnelHeader::Mpls(_) => {}
            }
            (start, frame, level) = (start + tunnel.payload_offset(), tunnel.parse()?, inside);
        }
    }

    /// Makes the headers those of the segment with this `index`.
    pub fn finish(
        &self,
        piece: Piece<'_>,
        index: u16,
        start: StartsAt,
        level: Nested<'_>,
    ) -> Result<(), WireError> {
        let (headers, end) = (piece.headers, self.payload_at + piece.len);
        let mut add = |at: usize, change: u16| {
            let new = u16::from_be_bytes([headers[at], headers[at + 1]]).wrapping_add(change);
            headers[at..at + 2].copy_from_slice(&new.to_be_bytes());
        };
        let removed = (self.end - end) as u16;
        self.lengths
            .iter()
            .for_each(|&at| add(at, removed.wrapping_neg()));
        self.ids.iter().for_each(|&at| add(at, index));
        let (tcp, _) = Tcp::split_mut(&mut headers[self.tcp_at..])?;
        tcp.set_sequence(tcp.sequence().wrapping_add(piece.offset as u32));
        if index != 0 {
            tcp.set_flags(tcp.flags() - TcpFlags::CWR);
        }
        if !piece.is_last {
            tcp.set_flags(tcp.flags() - TcpFlags::FIN - TcpFlags::PSH);
        }
        level.fill(start, headers, end, piece.payload)
    }
}
