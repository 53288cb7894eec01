//! Fragmentation by copying. A host seldom fragments, and its output must be plain mbufs, which the
//! shared ones of the `ip_frag` module are not.

use std::hash::{BuildHasher, RandomState};

use super::{ip_options, packet};
use crate::wire::{Ipv4, Ipv6, Ipv6Fragment, Protocol};

/// Makes the identifications of datagrams.
#[derive(Debug)]
pub(super) struct Ids {
    secret: RandomState,
    count: u64,
}

impl Ids {
    pub fn new() -> Self {
        let secret = RandomState::new();
        let count = secret.hash_one(()) >> 1;
        Self { secret, count }
    }

    /// These are counted through, since 16 random bits would soon repeat. None is 0.
    pub fn next_ipv4(&mut self) -> u16 {
        self.count += 1;
        (self.count % 0xffff) as u16 + 1
    }

    /// An observer cannot predict these (RFC 7739).
    fn next_ipv6(&mut self) -> u32 {
        self.count += 1;
        self.secret.hash_one(self.count) as u32
    }
}

/// The fragments of an IP packet. Gives `None` if it may not or cannot be cut to `mtu`.
pub(super) fn cut(packet: &[u8], mtu: u16, ids: &mut Ids) -> Option<Vec<Vec<u8>>> {
    match packet.first()? >> 4 {
        4 => cut_ipv4(packet, mtu.into(), ids),
        _ => cut_ipv6(packet, mtu.into(), ids),
    }
}

/// The pieces of `payload`, each with its offset and whether more follow.
fn pieces(payload: &[u8], room: usize) -> Option<impl Iterator<Item = (usize, &[u8], bool)>> {
    let len = Some(room & !7).filter(|&it| it > 0)?;
    let offsets = (0..).step_by(len).zip(payload.chunks(len));
    Some(offsets.map(move |(at, piece)| (at, piece, at + len < payload.len())))
}

fn cut_ipv4(packet: &[u8], mtu: usize, ids: &mut Ids) -> Option<Vec<Vec<u8>>> {
    let (&(mut ip), payload) = Ipv4::split(packet).ok()?;
    let start = usize::from(ip.fragment_offset());
    if ip.dont_fragment() || start + packet.len() > u16::MAX.into() {
        return None;
    }
    if ip.id() == 0 && !ip.is_fragment() {
        ip.set_id(ids.next_ipv4());
    }
    let all_options = &packet[Ipv4::LEN..ip.header_len()];
    let copied_options = ip_options::copied(all_options);
    let fragments = pieces(payload, mtu.checked_sub(ip.header_len())?)?.map(|(at, piece, more)| {
        let options = if at == 0 {
            all_options
        } else {
            &copied_options
        };
        let (mut header, header_len) = (ip, Ipv4::LEN + options.len());
        header.set_total_len((header_len + piece.len()) as u16);
        header.set_fragment((start + at) as u16, more || ip.more_fragments());
        let mut bytes = [header.as_bytes(), options, piece].concat();
        bytes[0] = 0x40 | (header_len / 4) as u8;
        packet::fill_ipv4_checksum(&mut bytes[..header_len]);
        bytes
    });
    Some(fragments.collect())
}

fn cut_ipv6(packet: &[u8], mtu: usize, ids: &mut Ids) -> Option<Vec<Vec<u8>>> {
    // Every fragment repeats the headers up to the last one that routers read.
    let (mut link_at, mut repeated_len) = (6, Ipv6::LEN);
    let (mut next_at, mut at) = (link_at, repeated_len);
    loop {
        let kind = Protocol::new(*packet.get(next_at)?);
        match kind {
            Protocol::HOP_BY_HOP | Protocol::ROUTING | Protocol::DESTINATION_OPTIONS => {}
            Protocol::FRAGMENT => return None,
            _ => break,
        }
        (next_at, at) = (at, at + 8 + 8 * usize::from(*packet.get(at + 1)?));
        if kind != Protocol::DESTINATION_OPTIONS {
            (link_at, repeated_len) = (next_at, at);
        }
    }
    let (repeated, payload) = packet.split_at_checked(repeated_len)?;
    let (next, id) = (Protocol::new(repeated[link_at]), ids.next_ipv6());
    let room = mtu.checked_sub(repeated_len + Ipv6Fragment::LEN)?;
    let fragments = pieces(payload, room)?.map(|(at, piece, more)| {
        let header = Ipv6Fragment::new(next, id, at as u16, more);
        let mut bytes = [repeated, header.as_bytes(), piece].concat();
        let payload_len = (bytes.len() - Ipv6::LEN) as u16;
        bytes[4..6].copy_from_slice(&payload_len.to_be_bytes());
        bytes[link_at] = Protocol::FRAGMENT.get();
        bytes
    });
    Some(fragments.collect())
}
