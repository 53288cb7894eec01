//! GRE (RFC 2784 and 2890).

use super::error::{WireError, require};
use super::header::{Field, HeaderRules, header};
use super::numbers::EtherType;

const HAS_CHECKSUM: u8 = 0x80;
const HAS_KEY: u8 = 0x20;
const HAS_SEQUENCE: u8 = 0x10;

header! {
    /// A GRE header. Its checksum, key and sequence number count as options.
    ///
    /// ```
    /// use dpdk::wire::{EtherType, Gre};
    ///
    /// let (gre, inner) = Gre::split(&[0x20, 0, 0x08, 0x00, 0, 0, 0, 7, 0x45])?;
    /// assert_eq!((gre.ether_type(), gre.has_key(), inner), (EtherType::IPV4, true, &[0x45][..]));
    /// # Ok::<(), dpdk::wire::WireError>(())
    /// ```
    #[doc(alias = "rte_gre_hdr")]
    Gre in Gre {
        flags: 2;
        /// What it carries.
        ether_type: 2 => EtherType, set_ether_type;
    }
}

impl HeaderRules for Gre {
    #[inline(always)]
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        let other = WireError::Unsuitable("its GRE is not that of RFC 2784");
        require(self.is_standard(), other).map(|()| self.header_len())
    }

    #[inline(always)]
    fn set_lengths(&mut self, _options: &[u8], _payload: usize) -> Result<(), usize> {
        self.flags = [0; 2];
        Ok(())
    }
}

impl Gre {
    /// A header with no options. [`KeyedGre`] has a key.
    #[inline]
    pub fn new(ether_type: EtherType) -> Self {
        Self {
            flags: [0; 2],
            ether_type: ether_type.to_wire(),
        }
    }

    /// Not PPTP's version, and without the routing of RFC 1701.
    #[inline(always)]
    fn is_standard(&self) -> bool {
        u16::from_wire(self.flags) & 0x4c07 == 0
    }

    /// Its length with options.
    #[inline(always)]
    pub fn header_len(&self) -> usize {
        let options = [self.has_checksum(), self.has_key(), self.has_sequence()];
        Self::LEN + 4 * options.into_iter().map(usize::from).sum::<usize>()
    }

    /// Whether a checksum follows.
    #[inline(always)]
    pub fn has_checksum(&self) -> bool {
        self.flags[0] & HAS_CHECKSUM != 0
    }

    /// Whether a [key](super::Frame::gre_key) follows.
    #[inline(always)]
    pub fn has_key(&self) -> bool {
        self.flags[0] & HAS_KEY != 0
    }

    /// Whether a sequence number follows.
    #[inline(always)]
    pub fn has_sequence(&self) -> bool {
        self.flags[0] & HAS_SEQUENCE != 0
    }
}

header! {
    /// A GRE header with a key and no other option, as NVGRE and most tunnels have.
    ///
    /// ```
    /// use dpdk::wire::{EtherType, KeyedGre};
    ///
    /// assert_eq!(KeyedGre::new(EtherType::IPV4, 7).as_bytes(), [0x20, 0, 8, 0, 0, 0, 0, 7]);
    /// ```
    KeyedGre in Gre {
        flags: 2;
        /// What it carries.
        ether_type: 2 => EtherType, set_ether_type;
        /// What tells one tunnel between two hosts from another.
        key: 4 => u32, set_key;
    }
}

impl HeaderRules for KeyedGre {
    #[inline(always)]
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        let other = WireError::Unsuitable("its GRE options are not a key alone");
        require(self.flags == [HAS_KEY, 0], other).map(|()| Self::LEN)
    }
}

impl KeyedGre {
    /// A header with this key.
    #[inline]
    pub fn new(ether_type: EtherType, key: u32) -> Self {
        Self {
            flags: [HAS_KEY, 0],
            ether_type: ether_type.to_wire(),
            key: key.to_wire(),
        }
    }
}
