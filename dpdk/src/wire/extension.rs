//! IPv6's extension headers.

use std::iter::FusedIterator;

use super::error::{Layer, WireError};
use super::header::{Field, HeaderRules, header};
use super::numbers::Protocol;

header! {
    /// IPv6's fragment header.
    ///
    /// ```
    /// use dpdk::wire::{Ipv6Fragment, Protocol};
    ///
    /// let header = Ipv6Fragment::new(Protocol::UDP, 7, 1232, true);
    /// assert_eq!((header.offset(), header.more_fragments()), (1232, true));
    /// ```
    #[doc(alias = "rte_ipv6_fragment_ext")]
    Ipv6Fragment in Ipv6Extension {
        /// What the datagram's first fragment goes on with.
        next_header: 1 => Protocol, set_next_header;
        reserved: 1;
        offset_and_more: 2;
        /// What the fragments of one datagram share.
        id: 4 => u32, set_id;
    }
}

impl HeaderRules for Ipv6Fragment {}

impl Ipv6Fragment {
    /// The header for the bytes from `offset`, which is rounded down to a multiple of 8.
    #[inline]
    pub fn new(next_header: Protocol, id: u32, offset: u16, more: bool) -> Self {
        Self {
            next_header: next_header.to_wire(),
            reserved: [0],
            offset_and_more: (offset & !7 | u16::from(more)).to_wire(),
            id: id.to_wire(),
        }
    }

    /// Where what follows lies in the datagram, in bytes.
    #[inline(always)]
    pub fn offset(&self) -> u16 {
        u16::from_wire(self.offset_and_more) & !7
    }

    /// Whether it is not the last.
    #[inline(always)]
    pub fn more_fragments(&self) -> bool {
        self.offset_and_more[1] & 1 != 0
    }
}

/// One extension header: hop-by-hop or destination options, routing, fragment or authentication.
/// From [`Frame::extensions`](super::Frame::extensions).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Extension<'a> {
    kind: Protocol,
    /// At least eight.
    bytes: &'a [u8],
}

impl<'a> Extension<'a> {
    #[inline(always)]
    pub(crate) fn is_one(kind: Protocol) -> bool {
        matches!(
            kind,
            Protocol::HOP_BY_HOP
                | Protocol::ROUTING
                | Protocol::FRAGMENT
                | Protocol::AUTHENTICATION
                | Protocol::DESTINATION_OPTIONS
        )
    }

    /// The one of this `kind` at the start of `bytes`.
    pub(super) fn read(kind: Protocol, bytes: &'a [u8]) -> Result<Self, WireError> {
        let truncated = WireError::Truncated(Layer::Ipv6Extension);
        let units = usize::from(*bytes.get(1).ok_or(truncated)?);
        let len = match kind {
            Protocol::FRAGMENT => Ipv6Fragment::LEN,
            Protocol::AUTHENTICATION => 8 + 4 * units,
            _ => 8 + 8 * units,
        };
        let bytes = bytes.get(..len).ok_or(truncated)?;
        Ok(Self { kind, bytes })
    }

    /// Which it is.
    pub fn kind(self) -> Protocol {
        self.kind
    }

    /// What follows it.
    pub fn next_header(self) -> Protocol {
        Protocol::new(self.bytes[0])
    }

    /// All its bytes.
    pub fn as_bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// Its fields, if it is a fragment header.
    pub fn as_fragment(self) -> Option<&'a Ipv6Fragment> {
        let (header, _) = Ipv6Fragment::split(self.bytes).ok()?;
        (self.kind == Protocol::FRAGMENT).then_some(header)
    }

    /// The address in its home address option (RFC 6275), if it has one.
    pub(crate) fn home_address(self) -> Result<Option<&'a [u8]>, WireError> {
        const PAD_1: u8 = 0;
        const HOME_ADDRESS: u8 = 201;
        if self.kind != Protocol::DESTINATION_OPTIONS {
            return Ok(None);
        }
        let mut options = &self.bytes[2..];
        loop {
            options = match options {
                [PAD_1, rest @ ..] => rest,
                [HOME_ADDRESS, 16, rest @ ..] if rest.len() >= 16 => return Ok(Some(&rest[..16])),
                [HOME_ADDRESS, ..] => {
                    let why = "its home address option does not hold one address";
                    return Err(WireError::Malformed(Layer::Ipv6Extension, why));
                }
                [_, len, rest @ ..] => rest.get(usize::from(*len)..).unwrap_or_default(),
                _ => return Ok(None),
            };
        }
    }

    /// The last hop, if it is a route that is still under way.
    pub(super) fn end_of_route(self) -> Result<Option<&'a [u8]>, WireError> {
        const SEGMENT_ROUTING: u8 = 4;
        let (kind, hops_left, addresses) = (self.bytes[2], self.bytes[3], &self.bytes[8..]);
        if self.kind != Protocol::ROUTING || hops_left == 0 {
            return Ok(None);
        }
        let last = match kind {
            0 | 2 => addresses.last_chunk::<16>(),
            SEGMENT_ROUTING => addresses.first_chunk(),
            _ => None,
        };
        let unknown = WireError::Unsuitable("its routing header hides its final destination");
        Ok(Some(last.ok_or(unknown)?))
    }
}

/// From [`Frame::extensions`](super::Frame::extensions).
#[derive(Debug, Clone)]
#[must_use]
pub struct Extensions<'a> {
    pub(super) next: Protocol,
    /// Whole extension headers, and nothing after them.
    pub(super) bytes: &'a [u8],
}

impl<'a> Iterator for Extensions<'a> {
    type Item = Extension<'a>;

    fn next(&mut self) -> Option<Extension<'a>> {
        let extension = Extension::read(self.next, self.bytes).ok()?;
        self.next = extension.next_header();
        self.bytes = &self.bytes[extension.bytes.len()..];
        Some(extension)
    }
}

impl FusedIterator for Extensions<'_> {}
