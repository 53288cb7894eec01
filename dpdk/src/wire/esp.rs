//! ESP (RFC 4303).

use super::header::{Field, HeaderRules, header, numbers};

numbers! {
    /// The security parameters index of an [`Esp`] header.
    Spi(u32, 4) {}
}

header! {
    /// The header of an ESP packet. Encryption, the trailer and the integrity check are left to you.
    ///
    /// ```
    /// use dpdk::wire::{Esp, Spi};
    ///
    /// assert_eq!(Esp::new(Spi::new(0x100), 1).as_bytes(), [0, 0, 1, 0, 0, 0, 0, 1]);
    /// ```
    #[doc(alias = "rte_esp_hdr")]
    Esp in Esp {
        /// Its security association, as the receiver numbers it.
        spi: 4 => Spi, set_spi;
        /// The low 32 bits of its sequence number.
        sequence: 4 => u32, set_sequence;
    }
}

impl HeaderRules for Esp {}

impl Esp {
    /// A header with these two fields.
    #[inline]
    pub fn new(spi: Spi, sequence: u32) -> Self {
        Self {
            spi: spi.to_wire(),
            sequence: sequence.to_wire(),
        }
    }
}
