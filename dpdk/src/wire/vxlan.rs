//! VXLAN (RFC 7348).

use std::fmt;

use super::error::{Layer, WireError, require};
use super::header::{Field, HeaderRules, field, header};

/// The 24 bits that name a [`Vxlan`] or [`Geneve`](super::Geneve) network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Vni(u32);

impl Vni {
    /// The identifier, unless it is wider than 24 bits.
    #[inline]
    pub const fn new(id: u32) -> Option<Self> {
        if id < 1 << 24 { Some(Self(id)) } else { None }
    }

    /// The number.
    #[inline]
    pub const fn get(self) -> u32 {
        self.0
    }
}

impl fmt::Display for Vni {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

field! {
    Vni, 3: |[a, b, c]: [u8; 3]| Vni(u32::from_be_bytes([0, a, b, c])),
        |it: Vni| [(it.0 >> 16) as u8, (it.0 >> 8) as u8, it.0 as u8];
}

const HAS_VNI: u8 = 0x08;

header! {
    /// A VXLAN header, which an Ethernet frame follows. The outer UDP checksum, if there is one,
    /// must be filled in again after a change to either.
    ///
    /// ```
    /// use dpdk::wire::{Vni, Vxlan};
    ///
    /// let header = Vxlan::new(Vni::new(42).unwrap());
    /// assert_eq!(header.as_bytes(), [8, 0, 0, 0, 0, 0, 42, 0]);
    /// ```
    #[doc(alias = "rte_vxlan_hdr")]
    Vxlan in Vxlan {
        flags: 4;
        /// Its network.
        vni: 3 => Vni, set_vni;
        reserved: 1;
    }
}

impl HeaderRules for Vxlan {
    #[inline(always)]
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        let unnamed = WireError::Malformed(Layer::Vxlan, "it names no network");
        require(self.flags[0] & HAS_VNI != 0, unnamed).map(|()| Self::LEN)
    }
}

impl Vxlan {
    /// Its standard UDP port. [`TunnelSettings`](super::TunnelSettings) can name another.
    pub const PORT: u16 = 4789;

    /// A header for this network.
    #[inline]
    pub fn new(vni: Vni) -> Self {
        Self {
            flags: [HAS_VNI, 0, 0, 0],
            vni: vni.to_wire(),
            reserved: [0],
        }
    }
}
