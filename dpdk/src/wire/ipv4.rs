//! IPv4 (RFC 791).

use std::net::Ipv4Addr;

use super::error::{Layer, WireError, rarely, require};
use super::header::{Field, HeaderRules, HeaderWithOptions, adjusted, header, length_field, put};
use super::numbers::Protocol;
use crate::checksum::Sum;

const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;
const OFFSET: u16 = 0x1fff;

header! {
    /// An IPv4 header. Its setters keep its own checksum right; for addresses, those of
    /// [`FrameMut`](super::FrameMut) keep TCP's and UDP's too.
    ///
    /// ```
    /// use dpdk::checksum::Sum;
    /// use dpdk::wire::{Ipv4, Protocol};
    ///
    /// let mut ip = Ipv4::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), Protocol::UDP);
    /// ip.set_ttl(ip.ttl() - 1);
    /// assert!(Sum::of(ip.as_bytes()).is_valid());
    /// ```
    #[doc(alias = "rte_ipv4_hdr")]
    Ipv4 in Ipv4 {
        version_and_len: 1;
        /// The DSCP in the upper six bits, and ECN in the lower two.
        traffic_class: 1 => u8, set_traffic_class;
        /// The length of the header, its options and its payload.
        total_len: 2 => u16, set_total_len;
        /// What the fragments of one datagram share.
        id: 2 => u16, set_id;
        fragment: 2;
        /// How many more hops it may take.
        ttl: 1 => u8, set_ttl;
        /// What it carries.
        protocol: 1 => Protocol, set_protocol;
        checksum: 2;
        /// Who sent it.
        source: 4 => Ipv4Addr, set_source;
        /// Whom it is for.
        destination: 4 => Ipv4Addr, set_destination;
    }
}

impl HeaderWithOptions for Ipv4 {}

impl HeaderRules for Ipv4 {
    #[inline(always)]
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        // A branch of its own, so that the next header's loads need not wait for this byte.
        if self.is_plain() {
            return Ok(Self::LEN);
        }
        rarely();
        let malformed = |why| Err(WireError::Malformed(Layer::Ipv4, why));
        match self.version_and_len[0] {
            0x45..=0x4f => Ok(self.header_len()),
            0x40..=0x44 => malformed("its length is under 20 bytes"),
            _ => malformed("its version is not 4"),
        }
    }

    #[inline(always)]
    fn stated_len(&self, _payload: &[u8]) -> Option<usize> {
        Some(self.total_len().into())
    }

    #[inline(always)]
    fn set_lengths(&mut self, options: &[u8], payload: usize) -> Result<(), usize> {
        let len = Self::LEN + options.len();
        self.total_len = length_field(len, payload)?;
        self.version_and_len = [0x40 | (len / 4) as u8];
        self.checksum = [0; 2];
        self.set_checksum((Sum::of(self.as_bytes()) + Sum::of(options)).checksum());
        Ok(())
    }

    #[inline(always)]
    fn adjust_checksum(&mut self, change: Sum) {
        self.checksum = adjusted(self.checksum, change);
    }
}

impl Ipv4 {
    /// Whether it is of version 4, and has no option.
    #[inline(always)]
    fn is_plain(&self) -> bool {
        self.version_and_len == [0x45]
    }

    /// A header with a TTL of 64, no flags, an id of 0 and no payload yet.
    #[inline]
    pub fn new(source: Ipv4Addr, destination: Ipv4Addr, protocol: Protocol) -> Self {
        let mut header = Self {
            version_and_len: [0x45],
            traffic_class: [0],
            total_len: (Self::LEN as u16).to_wire(),
            id: [0; 2],
            fragment: [0; 2],
            ttl: [64],
            protocol: protocol.to_wire(),
            checksum: [0; 2],
            source: source.octets(),
            destination: destination.octets(),
        };
        header.set_checksum(Sum::of(header.as_bytes()).checksum());
        header
    }

    /// Its length with options.
    #[doc(alias = "ihl", alias = "rte_ipv4_hdr_len")]
    #[inline(always)]
    pub fn header_len(&self) -> usize {
        usize::from(self.version_and_len[0] & 0x0f) * 4
    }

    /// The checksum of the header and its options.
    #[inline(always)]
    pub fn checksum(&self) -> u16 {
        u16::from_wire(self.checksum)
    }

    /// Sets [`Self::checksum`].
    #[inline(always)]
    pub fn set_checksum(&mut self, checksum: u16) {
        self.checksum = checksum.to_wire();
    }

    /// Whether routers must not fragment it.
    #[inline(always)]
    pub fn dont_fragment(&self) -> bool {
        u16::from_wire(self.fragment) & DONT_FRAGMENT != 0
    }

    /// Sets [`Self::dont_fragment`].
    #[inline]
    pub fn set_dont_fragment(&mut self, on: bool) {
        let others = u16::from_wire(self.fragment) & !DONT_FRAGMENT;
        put!(self.fragment = (others | if on { DONT_FRAGMENT } else { 0 }).to_wire());
    }

    /// Whether it is only a part of a datagram.
    #[doc(alias = "rte_ipv4_frag_pkt_is_fragmented")]
    #[inline(always)]
    pub fn is_fragment(&self) -> bool {
        u16::from_ne_bytes(self.fragment) & (MORE_FRAGMENTS | OFFSET).to_be() != 0
    }

    /// Sets the length, id and place of a fragment, with one update of the checksum.
    #[cfg(feature = "ip-frag")]
    #[inline(always)]
    pub(crate) fn describe_piece(&mut self, payload: usize, id: u16, offset: u16, more: bool) {
        let mut piece = *self;
        piece.set_total_len((self.header_len() + payload) as u16);
        piece.set_id(id);
        piece.set_fragment(offset, more);
        let words = |it: &Self| [it.total_len, it.id, it.fragment];
        let [new, old] = [&piece, self].map(|it| Sum::of(words(it).as_flattened()));
        [self.total_len, self.id, self.fragment] = words(&piece);
        self.adjust_checksum(new - old);
    }

    /// Whether it is a fragment, and not the last.
    #[inline(always)]
    pub fn more_fragments(&self) -> bool {
        u16::from_wire(self.fragment) & MORE_FRAGMENTS != 0
    }

    /// Where its payload lies in the datagram's, in bytes.
    #[inline(always)]
    pub fn fragment_offset(&self) -> u16 {
        (u16::from_wire(self.fragment) & OFFSET) * 8
    }

    /// Sets [`Self::fragment_offset`], rounded down to a multiple of 8, and
    /// [`Self::more_fragments`].
    #[inline]
    pub fn set_fragment(&mut self, offset: u16, more: bool) {
        let others = u16::from_wire(self.fragment) & !(MORE_FRAGMENTS | OFFSET);
        let more = if more { MORE_FRAGMENTS } else { 0 };
        put!(self.fragment = (others | more | (offset / 8)).to_wire());
    }

    /// As [`Ipv4::split_mut`], for a header whose checksum is right.
    ///
    /// # Errors
    /// Also if it is not.
    #[inline(always)]
    pub fn split_verified_mut(bytes: &mut [u8]) -> Result<(&mut Self, &mut [u8]), WireError> {
        let wrong = WireError::BadChecksum(Layer::Ipv4);
        let (ip, _) = Self::split(bytes)?;
        if ip.is_plain() {
            require(Sum::of(ip.as_bytes()).is_valid(), wrong)?;
            return Self::split_mut(bytes);
        }
        rarely();
        require(Sum::of(&bytes[..ip.header_len()]).is_valid(), wrong)?;
        Self::split_mut(bytes)
    }

    /// Takes one from the TTL, as a router does, and gives what is left. With none to leave, the
    /// header stays as it is.
    #[doc(alias = "decrement_ttl")]
    #[inline(always)]
    pub fn take_hop(&mut self) -> Option<u8> {
        let left = self.ttl().checked_sub(1).filter(|&left| left > 0)?;
        let sum = u32::from(self.checksum()) + 0x100;
        self.set_checksum((sum + u32::from(sum >= 0xffff)) as u16);
        self.ttl = [left];
        Some(left)
    }

    /// Addresses the packet back to its sender, which changes no checksum.
    #[inline(always)]
    pub fn swap_addresses(&mut self) {
        std::mem::swap(&mut self.source, &mut self.destination);
    }
}

/// The last hop of a source route that is still under way, if `options` hold one.
pub(super) fn end_of_route(mut options: &[u8]) -> Option<&[u8]> {
    const END: u8 = 0;
    const NOTHING: u8 = 1;
    const ROUTES: [u8; 2] = [131, 137];
    loop {
        let len = match *options {
            [NOTHING, ..] => 1,
            [kind, len @ 2..=255, ..] if kind != END => usize::from(len),
            _ => return None,
        };
        let (option, rest) = options.split_at_checked(len)?;
        if ROUTES.contains(&option[0]) && len >= 7 && usize::from(option[2]) <= len {
            return Some(&option[len - 4..]);
        }
        options = rest;
    }
}
