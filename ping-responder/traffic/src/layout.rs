//! Finds the parts of a frame that may be damaged, and mends them.

use std::ops::Range;

use super::frames::{Frame, be16, icmpv6_pseudo_header, seal};

pub const ARP: usize = 0x0806;
pub const IPV4: usize = 0x0800;
pub const IPV6: usize = 0x86dd;

pub fn word(frame: &[u8], at: usize) -> usize {
    usize::from(frame[at]) << 8 | usize::from(frame[at + 1])
}

/// The type and offset of what follows the Ethernet header and its tags.
pub fn network(frame: &[u8]) -> Option<(usize, usize)> {
    let starts = (14..=frame.len()).step_by(4);
    let mut types = starts.map(|start| (word(frame, start - 2), start));
    types.find(|(ether_type, _)| ![0x8100, 0x88a8].contains(ether_type))
}

/// Where the parts of an IP packet are in its frame.
pub struct Layout {
    pub v6: bool,
    pub start: usize,
    /// The source address, and then the destination.
    pub addresses: Range<usize>,
    /// The type and offset of each of IPv6's extension headers.
    pub extensions: Vec<(u8, usize)>,
    /// The id, of IPv4 or of a fragment header.
    pub id: Option<Range<usize>>,
    pub offset: usize,
    pub more: bool,
    pub protocol: u8,
    /// What follows the headers, as far as both the frame and its length field go.
    pub payload: Range<usize>,
}

impl Layout {
    /// `None` unless `frame` holds all the headers of an IP packet.
    pub fn of(frame: &[u8]) -> Option<Self> {
        let (ether_type, start) = network(frame)?;
        let mut layout = match (ether_type, frame.len() - start) {
            (IPV4, 20..) => Self::ipv4(frame, start),
            (IPV6, 40..) => Self::ipv6(frame, start)?,
            _ => return None,
        };
        let Range { start, end } = layout.payload;
        layout.payload.end = end.max(start).min(frame.len());
        (start <= frame.len()).then_some(layout)
    }

    fn ipv4(frame: &[u8], start: usize) -> Self {
        let header_len = usize::from(frame[start] & 15).max(5) * 4;
        Self {
            v6: false,
            start,
            addresses: start + 12..start + 20,
            extensions: Vec::new(),
            id: Some(start + 4..start + 6),
            offset: (word(frame, start + 6) & 0x1fff) * 8,
            more: frame[start + 6] & 0x20 != 0,
            protocol: frame[start + 9],
            payload: start + header_len..start + word(frame, start + 2),
        }
    }

    fn ipv6(frame: &[u8], start: usize) -> Option<Self> {
        let mut layout = Self {
            v6: true,
            start,
            addresses: start + 8..start + 40,
            extensions: Vec::new(),
            id: None,
            offset: 0,
            more: false,
            protocol: frame[start + 6],
            payload: start + 40..start + 40 + word(frame, start + 4),
        };
        while matches!(layout.protocol, 0 | 43 | 44 | 60) && !layout.is_fragment() {
            let at = layout.payload.start;
            let header = frame.get(at..at + 8)?;
            layout.extensions.push((layout.protocol, at));
            layout.payload.start += 8;
            if layout.protocol == 44 {
                layout.id = Some(at + 4..at + 8);
                (layout.offset, layout.more) = (word(header, 2) & !7, header[3] & 1 == 1);
            } else {
                layout.payload.start += usize::from(header[1]) * 8;
            }
            layout.protocol = header[0];
        }
        Some(layout)
    }

    pub fn is_fragment(&self) -> bool {
        self.more || self.offset > 0
    }

    pub fn is_icmp(&self) -> bool {
        self.protocol == if self.v6 { 58 } else { 1 }
    }

    pub fn icmp_type(&self, frame: &[u8]) -> Option<u8> {
        let first = frame[self.payload.clone()].first().copied();
        first.filter(|_| self.is_icmp() && self.offset == 0)
    }

    pub fn source<'a>(&self, frame: &'a [u8]) -> &'a [u8] {
        &frame[self.addresses.clone()][..self.addresses.len() / 2]
    }

    pub fn destination<'a>(&self, frame: &'a [u8]) -> &'a [u8] {
        &frame[self.addresses.clone()][self.addresses.len() / 2..]
    }

    /// What the checksum of an ICMP message of `len` bytes covers besides the message.
    pub fn pseudo_header(&self, frame: &[u8], len: usize) -> Vec<u8> {
        if self.v6 {
            icmpv6_pseudo_header(&frame[self.addresses.clone()], len)
        } else {
            Vec::new()
        }
    }

    /// The place of each IPv4 option but padding, up to the first whose length is wrong.
    pub fn ipv4_options(&self, frame: &[u8]) -> Vec<Range<usize>> {
        let (mut at, mut found) = (self.addresses.end, Vec::new());
        while !self.v6 && at + 1 < self.payload.start && frame[at] != 0 {
            let end = at + usize::from(frame[at + 1]);
            if frame[at] == 1 {
                at += 1;
            } else if (at + 2..=self.payload.start).contains(&end) {
                found.push(at..end);
                at = end;
            } else {
                break;
            }
        }
        found
    }

    fn seal_header(&self, frame: &mut [u8]) {
        if !self.v6 {
            seal(&mut frame[self.start..self.payload.start], 10, &[]);
        }
    }
}

/// Makes the IP length agree with the frame's.
pub fn mend_length(frame: &mut [u8]) {
    if let Some(Layout { v6, start, .. }) = Layout::of(frame) {
        let (at, counted_from) = if v6 { (4, 40) } else { (2, 0) };
        let len = be16(frame.len() - start - counted_from);
        frame[start + at..][..2].copy_from_slice(&len);
    }
}

/// Mends the IPv4 header's checksum, and that of a whole ICMP message.
pub fn mended(mut frame: Frame) -> Frame {
    if let Some(layout) = Layout::of(&frame) {
        layout.seal_header(&mut frame);
        if layout.is_icmp() && !layout.is_fragment() && layout.payload.len() >= 4 {
            let pseudo_header = layout.pseudo_header(&frame, layout.payload.len());
            seal(&mut frame[layout.payload], 2, &pseudo_header);
        }
    }
    frame
}

/// Moves fragments to datagrams of their own, so that they do not meet those of another `serial`.
pub fn renumber(frames: &mut [Frame], serial: usize) {
    for frame in frames {
        if let Some(layout) = Layout::of(frame).filter(Layout::is_fragment) {
            let at = layout.id.as_ref().unwrap().end - 2;
            let id = be16(word(frame, at) ^ (serial * 4));
            frame[at..at + 2].copy_from_slice(&id);
            layout.seal_header(frame);
        }
    }
}
