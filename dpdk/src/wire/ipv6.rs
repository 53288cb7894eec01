//! IPv6 (RFC 8200).

use std::net::Ipv6Addr;

use super::error::{Layer, WireError, require};
use super::header::{Field, HeaderRules, header, length_field};
use super::numbers::Protocol;

const FLOW_LABEL: u32 = 0x000f_ffff;
const TRAFFIC_CLASS_SHIFT: u32 = 20;

header! {
    /// An IPv6 header. To change an address and the checksum that covers it, use
    /// [`FrameMut`](super::FrameMut).
    ///
    /// ```
    /// use dpdk::wire::{Ipv6, Protocol};
    ///
    /// let mut ip = Ipv6::new("2001:db8::1".parse()?, "2001:db8::2".parse()?, Protocol::TCP);
    /// ip.set_flow_label(0x12345);
    /// assert_eq!(ip.as_bytes()[..4], [0x60, 0x01, 0x23, 0x45]);
    /// # Ok::<(), std::net::AddrParseError>(())
    /// ```
    #[doc(alias = "rte_ipv6_hdr")]
    Ipv6 in Ipv6 {
        version_class_and_label: 4;
        /// The length of all that follows, extension headers included.
        payload_len: 2 => u16, set_payload_len;
        /// What follows, which may be an [`Extension`](super::Extension).
        next_header: 1 => Protocol, set_next_header;
        /// How many more hops it may take.
        hop_limit: 1 => u8, set_hop_limit;
        /// Who sent it.
        source: 16 => Ipv6Addr, set_source;
        /// Whom it is for.
        destination: 16 => Ipv6Addr, set_destination;
    }
}

impl HeaderRules for Ipv6 {
    #[inline(always)]
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        let other = WireError::Malformed(Layer::Ipv6, "its version is not 6");
        require(self.version_class_and_label[0] >> 4 == 6, other).map(|()| Self::LEN)
    }

    /// A jumbogram states no length, and nor does a packet before segmentation offload.
    #[inline(always)]
    fn stated_len(&self, payload: &[u8]) -> Option<usize> {
        (self.payload_len() != 0 || self.is_empty_before(payload.len()))
            .then(|| Self::LEN + usize::from(self.payload_len()))
    }

    #[inline(always)]
    fn set_lengths(&mut self, _options: &[u8], payload: usize) -> Result<(), usize> {
        self.payload_len = length_field(0, payload)?;
        Ok(())
    }
}

impl Ipv6 {
    /// A header with a hop limit of 64, no class or label, and no payload yet.
    #[inline]
    pub fn new(source: Ipv6Addr, destination: Ipv6Addr, next_header: Protocol) -> Self {
        Self {
            version_class_and_label: [0x60, 0, 0, 0],
            payload_len: [0; 2],
            next_header: next_header.to_wire(),
            hop_limit: [64],
            source: source.octets(),
            destination: destination.octets(),
        }
    }

    /// Whether a payload length of 0 can be believed, when `following` bytes come after the header.
    #[inline(always)]
    pub(super) fn is_empty_before(&self, following: usize) -> bool {
        const MOST_PADDING: usize = 6;
        self.next_header() == Protocol::NO_NEXT_HEADER || following <= MOST_PADDING
    }

    /// The DSCP in the upper six bits, and ECN in the lower two.
    #[inline(always)]
    pub fn traffic_class(&self) -> u8 {
        (u32::from_wire(self.version_class_and_label) >> TRAFFIC_CLASS_SHIFT) as u8
    }

    /// Sets [`Self::traffic_class`].
    #[inline]
    pub fn set_traffic_class(&mut self, class: u8) {
        let mask = 0xff << TRAFFIC_CLASS_SHIFT;
        self.set_bits(mask, u32::from(class) << TRAFFIC_CLASS_SHIFT);
    }

    /// The 20 bits that name its flow.
    #[inline(always)]
    pub fn flow_label(&self) -> u32 {
        u32::from_wire(self.version_class_and_label) & FLOW_LABEL
    }

    /// Sets [`Self::flow_label`] to the low 20 bits of `label`.
    #[inline]
    pub fn set_flow_label(&mut self, label: u32) {
        self.set_bits(FLOW_LABEL, label);
    }

    #[inline(always)]
    fn set_bits(&mut self, mask: u32, bits: u32) {
        let others = u32::from_wire(self.version_class_and_label) & !mask;
        self.version_class_and_label = (others | bits & mask).to_wire();
    }

    /// Takes one from the hop limit, as [`Ipv4::take_hop`](super::Ipv4::take_hop) does from the TTL.
    #[inline(always)]
    pub fn take_hop(&mut self) -> Option<u8> {
        let left = self.hop_limit().checked_sub(1).filter(|&left| left > 0)?;
        self.set_hop_limit(left);
        Some(left)
    }

    /// Addresses the packet back to its sender, which changes no checksum.
    #[inline(always)]
    pub fn swap_addresses(&mut self) {
        std::mem::swap(&mut self.source, &mut self.destination);
    }
}
