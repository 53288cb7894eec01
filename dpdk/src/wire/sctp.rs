//! SCTP's common header (RFC 9260).

use super::header::{Field, HeaderRules, header};
use crate::checksum::Crc32c;

header! {
    /// SCTP's common header. Its chunks are the payload.
    ///
    /// It has no setters, because its checksum cannot be updated without the packet's length.
    /// [`FrameMut`](super::FrameMut) changes the ports and keeps the checksum right.
    ///
    /// ```
    /// let sctp = dpdk::wire::Sctp::new(4000, 38412, 7);
    /// assert_eq!((sctp.destination_port(), sctp.verification_tag()), (38412, 7));
    /// ```
    #[doc(alias = "rte_sctp_hdr")]
    Sctp in Sctp {
        source_port: 2;
        destination_port: 2;
        verification_tag: 4;
        checksum: 4;
    }
}

impl HeaderRules for Sctp {}

impl Sctp {
    pub(super) const CHECKSUM_AT: usize = 8;

    /// A header whose checksum is still to be filled in.
    #[inline]
    pub fn new(source_port: u16, destination_port: u16, verification_tag: u32) -> Self {
        Self {
            source_port: source_port.to_wire(),
            destination_port: destination_port.to_wire(),
            verification_tag: verification_tag.to_wire(),
            checksum: [0; 4],
        }
    }

    /// The sender's port.
    #[inline(always)]
    pub fn source_port(&self) -> u16 {
        u16::from_wire(self.source_port)
    }

    /// The receiver's port.
    #[inline(always)]
    pub fn destination_port(&self) -> u16 {
        u16::from_wire(self.destination_port)
    }

    /// The tag that shows the receiver which association the packet belongs to.
    #[inline(always)]
    pub fn verification_tag(&self) -> u32 {
        u32::from_wire(self.verification_tag)
    }

    /// The [CRC-32C](Crc32c) of the header and the chunks.
    #[inline(always)]
    pub fn checksum(&self) -> u32 {
        u32::from_le_bytes(self.checksum)
    }

    /// Changes the ports of an SCTP packet of `len` bytes, and updates its checksum.
    pub(super) fn set_ports(&mut self, source: u16, destination: u16, len: usize) {
        let ports = |it: &Self| {
            let ([a, b], [c, d]) = (it.source_port, it.destination_port);
            [a, b, c, d]
        };
        let old = ports(self);
        (self.source_port, self.destination_port) = (source.to_wire(), destination.to_wire());
        let change = Crc32c::change(old, ports(self), len - old.len());
        self.checksum = (self.checksum() ^ change).to_le_bytes();
    }
}
