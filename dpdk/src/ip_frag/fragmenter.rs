//! Fragmentation.

use std::hash::{BuildHasher, RandomState};

use super::cut::{Cut, Cutter, LEAST_STEP, Piece, pass};
use super::position::Position;
use crate::checksum::Sum;
use crate::wire::{
    Ethernet, Frame, Ipv4, Ipv6Fragment, Protocol, StartsAt, Tcp, WireError, is_evidently_ip,
};
use crate::{Error, Mbuf, Mempool, Refused, SharedBurst};

const CUTTER: Cutter<{ Ipv4::LEN }> = Cutter {
    stand_in: *b"\x45\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0",
    cut: dpdk_sys::dpdk_rs_ip_frag_cut,
    grain: 8,
};

/// Cuts IP packets to an MTU. See the [module's example](super).
///
/// Each fragment is new headers and then a window on the packet's own bytes, so it is a
/// [`SharedMbuf`](crate::SharedMbuf), for [`TxQueue::send_shared`](crate::TxQueue::send_shared).
/// The transport's header is in that window: read a fragment with [`Mbuf::parse_lenient`].
#[doc(alias = "rte_ipv4_fragment_packet", alias = "rte_ipv6_fragment_packet")]
#[derive(Debug)]
pub struct Fragmenter {
    pool: Mempool,
    headers: Vec<u8>,
    /// Makes identifications that an observer cannot predict (RFC 7739).
    secret: RandomState,
    datagrams: u64,
}

impl Fragmenter {
    /// Each fragment will take two mbufs of `pool`, or more where the packet is chained. They hold
    /// only headers, so the pool's may be small.
    pub fn new(pool: &Mempool) -> Self {
        let secret = RandomState::new();
        Self {
            pool: pool.clone(),
            headers: Vec::new(),
            datagrams: secret.hash_one(()),
            secret,
        }
    }

    /// Adds to `out` the fragments of a frame, or the frame itself if it fits, and says how many.
    /// The `mtu` does not count the Ethernet header and VLAN tags, which each fragment repeats.
    ///
    /// Fill in the transport's checksum first. A fragment can be cut further. An IPv4 datagram
    /// whose id is 0 is given one. Fragments carry none of the packet's metadata. A burst of 64
    /// holds those of any datagram, at an MTU of 1280 or more.
    ///
    /// # Errors
    /// The packet comes back, with its padding perhaps removed, if it is too long and is malformed,
    /// is not IP, or says [not to fragment](Ipv4::dont_fragment); if the MTU leaves a fragment
    /// under 48 bytes, or leaves IPv6's first fragment no room for all the packet's headers (RFC
    /// 8200, section 4.5); or if `out` or the pool has too little room.
    #[inline]
    pub fn fragment<const N: usize>(
        &mut self,
        packet: Mbuf,
        mtu: u16,
        out: &mut SharedBurst<N>,
    ) -> Result<usize, Refused<Mbuf>> {
        self.try_fragment(StartsAt::Ethernet, packet, mtu, out)
            .map_err(|(packet, why)| Refused::new(packet, why))
    }

    /// Like [`Fragmenter::fragment`], for a packet that starts at its IP header. So do its
    /// fragments. [`SharedMbuf::behind`](crate::SharedMbuf::behind) puts headers in front of one.
    ///
    /// # Errors
    /// As [`Fragmenter::fragment`].
    #[inline]
    pub fn fragment_ip<const N: usize>(
        &mut self,
        packet: Mbuf,
        mtu: u16,
        out: &mut SharedBurst<N>,
    ) -> Result<usize, Refused<Mbuf>> {
        self.try_fragment(StartsAt::Ip, packet, mtu, out)
            .map_err(|(packet, why)| Refused::new(packet, why))
    }

    #[inline(always)]
    pub(crate) fn try_fragment<const N: usize>(
        &mut self,
        start: StartsAt,
        mut packet: Mbuf,
        mtu: u16,
        out: &mut SharedBurst<N>,
    ) -> Result<usize, (Mbuf, Error)> {
        let at = match position_if_too_long(start, &mut packet, mtu) {
            Ok(Some(position)) => position,
            Ok(None) => return pass(packet, out),
            Err(error) => return Err((packet, error.into())),
        };
        let id = match at.id {
            Some(0) if at.is_ipv4 && at.offset == 0 && !at.has_more => self.next_id(true),
            Some(id) => id,
            None => self.next_id(false),
        };
        self.headers.clear();
        (self.headers).extend_from_slice(&packet.data()[..at.repeated_end]);
        if !at.is_ipv4 {
            self.headers[at.link_at] = Protocol::FRAGMENT.get();
            self.headers.extend([0; Ipv6Fragment::LEN]);
        }
        let cut = Cut {
            headers: &self.headers,
            link_len: at.network_at,
            payload_at: at.payload_at,
            mtu,
            pool: &self.pool,
        };
        cut.make(&CUTTER, packet, out, |piece| finish(piece, &at, id))
    }

    /// IPv4's 16 bits are counted through, since at random they would soon repeat.
    fn next_id(&mut self, is_ipv4: bool) -> u32 {
        self.datagrams = self.datagrams.wrapping_add(1);
        match is_ipv4 {
            true => (self.datagrams % 0xffff) as u32 + 1,
            false => self.secret.hash_one(self.datagrams) as u32,
        }
    }
}

/// If it is too long, its padding is removed too.
#[inline(always)]
fn position_if_too_long(
    start: StartsAt,
    packet: &mut Mbuf,
    mtu: u16,
) -> Result<Option<Position>, WireError> {
    let (bytes, len) = (packet.data(), packet.len());
    let fits_as_frame = || {
        // An IP packet that was given as a frame is left for the parser to refuse.
        let is_frame = || !matches!(bytes, [0x45..=0x6f, ..]) || !is_evidently_ip(bytes, len);
        start == StartsAt::Ethernet && len <= usize::from(mtu) + Ethernet::LEN && is_frame()
    };
    if len <= mtu.into() || fits_as_frame() {
        return Ok(None);
    }
    let frame = Frame::parse_at(start, bytes, len, true)?;
    let longest = frame.network_offset() + usize::from(mtu);
    if frame.unpadded_len() <= longest {
        packet.truncate(longest);
        return Ok(None);
    }
    let at = Position::of(&frame).ok_or(WireError::Unsuitable("it is too long, and not IP"))?;
    if frame.ipv4().is_some_and(Ipv4::dont_fragment) {
        let why = "it is too long, and says not to fragment it";
        return Err(WireError::Unsuitable(why));
    }
    if at.length_field(at.offset + at.payload_len()).is_none() {
        return Err(WireError::Unsuitable("it ends past 65535 bytes"));
    }
    if !at.is_ipv4 && at.offset == 0 {
        let room = longest.saturating_sub(at.repeated_end + Ipv6Fragment::LEN) / 8 * 8;
        // With under 48 bytes of room, the error that names the least MTU is the clearer one.
        if room >= LEAST_STEP && end_of_headers(packet, &frame) > at.payload_at + room {
            let why = "its IPv6 and transport headers do not all fit in the first fragment";
            return Err(WireError::Unsuitable(why));
        }
    }
    packet.truncate(at.end);
    Ok(Some(at))
}

/// Where the transport header ends. One that the parser did not read is taken to have 8 bytes,
/// unless it is TCP's in a later segment.
#[inline(always)]
fn end_of_headers(packet: &Mbuf, frame: &Frame<'_>) -> usize {
    const DATA_OFFSET_AT: usize = 12;
    let at = frame.transport_offset();
    if frame.payload_offset() != at {
        return frame.payload_offset();
    }
    let mut data_offset = [0];
    let is_tcp = frame.protocol() == Some(Protocol::TCP)
        && packet
            .read_at(at + DATA_OFFSET_AT, &mut data_offset)
            .is_ok();
    at + match is_tcp {
        true => Tcp::LEN.max(usize::from(data_offset[0] >> 4) * 4),
        false => 8,
    }
}

#[inline(always)]
fn finish(piece: Piece<'_>, at: &Position, id: u32) {
    let (offset, has_more) = (at.offset + piece.offset, at.has_more || !piece.is_last);
    let (headers, offset) = (piece.headers, offset as u16);
    if let Some(ip) = at.ipv4(headers) {
        ip.describe_piece(piece.len, id as u16, offset, has_more);
        if offset != 0 && ip.header_len() != Ipv4::LEN {
            blank_uncopied_options(&mut headers[at.network_at..]);
        }
    } else {
        let fragment = Ipv6Fragment::new(at.protocol, id, offset, has_more);
        headers[at.repeated_end..].copy_from_slice(fragment.as_bytes());
        let len = at.length_field(Ipv6Fragment::LEN + piece.len);
        if let (Some(ip), Some(len)) = (at.ipv6(headers), len) {
            ip.set_payload_len(len);
        }
    }
}

/// Most options belong in the first fragment alone (RFC 791). As in Linux, they leave their room.
#[cold]
fn blank_uncopied_options(header: &mut [u8]) {
    const END: u8 = 0;
    const NOTHING: u8 = 1;
    const COPIED: u8 = 0x80;
    let mut options = &mut header[Ipv4::LEN..];
    loop {
        let len = match *options {
            [NOTHING, ..] => 1,
            [kind, len @ 2..=255, ..] if kind != END => usize::from(len),
            _ => break,
        };
        let Some((option, rest)) = options.split_at_mut_checked(len) else {
            break;
        };
        if option[0] & COPIED == 0 {
            option.fill(NOTHING);
        }
        options = rest;
    }
    let sum = Sum::of(header);
    if let Ok((ip, _)) = Ipv4::split_mut(header) {
        ip.set_checksum((sum - Sum::of_word(ip.checksum())).checksum());
    }
}
