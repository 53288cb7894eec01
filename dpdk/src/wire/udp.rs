//! UDP (RFC 768).

use super::header::{Field, HeaderRules, adjusted, header, length_field, never_zero};
use crate::checksum::Sum;

header! {
    /// A UDP header. Its setters keep its checksum right, or absent.
    ///
    /// ```
    /// let mut udp = dpdk::wire::Udp::new(4000, 53);
    /// udp.set_destination_port(5353);
    /// assert_eq!((udp.destination_port(), udp.checksum()), (5353, 0));
    /// ```
    #[doc(alias = "rte_udp_hdr")]
    Udp in Udp {
        /// The sender's port.
        source_port: 2 => u16, set_source_port;
        /// The receiver's port.
        destination_port: 2 => u16, set_destination_port;
        total_len: 2;
        checksum: 2;
    }
}

impl HeaderRules for Udp {
    #[inline(always)]
    fn stated_len(&self, _payload: &[u8]) -> Option<usize> {
        Some(self.total_len().into())
    }

    #[inline(always)]
    fn set_lengths(&mut self, _options: &[u8], payload: usize) -> Result<(), usize> {
        self.total_len = length_field(Self::LEN, payload)?;
        Ok(())
    }

    #[inline(always)]
    fn adjust_checksum(&mut self, change: Sum) {
        if self.checksum != [0; 2] {
            self.checksum = never_zero(adjusted(self.checksum, change));
        }
    }
}

impl Udp {
    /// A header with no checksum and no payload yet.
    #[inline]
    pub fn new(source_port: u16, destination_port: u16) -> Self {
        Self {
            source_port: source_port.to_wire(),
            destination_port: destination_port.to_wire(),
            total_len: (Self::LEN as u16).to_wire(),
            checksum: [0; 2],
        }
    }

    /// The length of the header and its payload.
    #[inline(always)]
    pub fn total_len(&self) -> u16 {
        u16::from_wire(self.total_len)
    }

    /// Sets [`Self::total_len`]. The checksum must then be filled in again.
    #[inline(always)]
    pub fn set_total_len(&mut self, len: u16) {
        self.total_len = len.to_wire();
    }

    /// The checksum. Zero means that there is none, which only IPv4 allows.
    #[inline(always)]
    pub fn checksum(&self) -> u16 {
        u16::from_wire(self.checksum)
    }

    /// Sets [`Self::checksum`].
    #[inline(always)]
    pub fn set_checksum(&mut self, checksum: u16) {
        self.checksum = checksum.to_wire();
    }

    /// Exchanges the ports, which changes no checksum.
    #[inline(always)]
    pub fn swap_ports(&mut self) {
        std::mem::swap(&mut self.source_port, &mut self.destination_port);
    }
}
