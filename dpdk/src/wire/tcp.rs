//! TCP (RFC 9293).

use super::error::{Layer, WireError, require};
use super::header::{Field, HeaderRules, HeaderWithOptions, adjusted, field, header};
use crate::checksum::Sum;

bitflags::bitflags! {
    /// The control bits of a [`Tcp`] header.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
    pub struct TcpFlags: u8 {
        /// The sender has no more data.
        const FIN = 0x01;
        /// Opens a connection.
        const SYN = 0x02;
        /// Resets it.
        const RST = 0x04;
        /// The data should not wait in a buffer.
        const PSH = 0x08;
        /// The acknowledgment number counts.
        const ACK = 0x10;
        /// The urgent pointer counts.
        const URG = 0x20;
        /// Congestion was seen.
        const ECE = 0x40;
        /// The congestion window was reduced.
        const CWR = 0x80;
    }
}

field! {
    TcpFlags, 1: |[bits]: [u8; 1]| TcpFlags::from_bits_retain(bits), |it: TcpFlags| [it.bits()];
}

header! {
    /// A TCP header. Its setters keep its checksum right.
    ///
    /// ```
    /// use dpdk::wire::{Tcp, TcpFlags};
    ///
    /// let mut tcp = Tcp::new(4000, 80, TcpFlags::SYN);
    /// tcp.set_sequence(1000);
    /// assert_eq!((tcp.flags(), tcp.header_len()), (TcpFlags::SYN, 20));
    /// ```
    #[doc(alias = "rte_tcp_hdr")]
    Tcp in Tcp {
        /// The sender's port.
        source_port: 2 => u16, set_source_port;
        /// The receiver's port.
        destination_port: 2 => u16, set_destination_port;
        /// The number of its first byte.
        sequence: 4 => u32, set_sequence;
        /// The number of the byte that the sender expects next.
        acknowledgment: 4 => u32, set_acknowledgment;
        data_offset: 1;
        /// The control bits.
        flags: 1 => TcpFlags, set_flags;
        /// How much the sender can take, before scaling.
        window: 2 => u16, set_window;
        checksum: 2;
        /// Where urgent data ends.
        urgent_pointer: 2 => u16, set_urgent_pointer;
    }
}

impl HeaderWithOptions for Tcp {}

impl HeaderRules for Tcp {
    #[inline(always)]
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        let short = WireError::Malformed(Layer::Tcp, "its length is under 20 bytes");
        require(self.header_len() >= Self::LEN, short).map(|()| self.header_len())
    }

    #[inline(always)]
    fn set_lengths(&mut self, options: &[u8], _payload: usize) -> Result<(), usize> {
        let words = ((Self::LEN + options.len()) / 4) as u8;
        self.data_offset = [words << 4 | self.data_offset[0] & 0x0f];
        Ok(())
    }

    #[inline(always)]
    fn adjust_checksum(&mut self, change: Sum) {
        self.checksum = adjusted(self.checksum, change);
    }
}

impl Tcp {
    /// A header with the largest window and numbers of 0, whose checksum is still to be filled in.
    #[inline]
    pub fn new(source_port: u16, destination_port: u16, flags: TcpFlags) -> Self {
        Self {
            source_port: source_port.to_wire(),
            destination_port: destination_port.to_wire(),
            sequence: [0; 4],
            acknowledgment: [0; 4],
            data_offset: [0x50],
            flags: flags.to_wire(),
            window: [0xff; 2],
            checksum: [0; 2],
            urgent_pointer: [0; 2],
        }
    }

    /// Its length with options.
    #[inline(always)]
    pub fn header_len(&self) -> usize {
        usize::from(self.data_offset[0] >> 4) * 4
    }

    /// The checksum.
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
