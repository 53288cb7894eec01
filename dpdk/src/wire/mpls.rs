//! MPLS (RFC 3032).

use std::{fmt, slice};

use super::error::WireError;
use super::ethernet::unpadded_len;
use super::header::{Field, HeaderRules, header, read};
use super::numbers::EtherType;

const IS_BOTTOM: u8 = 1;

/// The 20 bits of an [`Mpls`] label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MplsLabel(u32);

impl MplsLabel {
    /// The label, unless it is wider than 20 bits.
    #[inline]
    pub const fn new(label: u32) -> Option<Self> {
        if label < 1 << 20 {
            Some(Self(label))
        } else {
            None
        }
    }

    /// The number.
    #[inline]
    pub const fn get(self) -> u32 {
        self.0
    }
}

impl fmt::Display for MplsLabel {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

header! {
    /// One entry of an MPLS label stack. Push [`Mpls::bottom`] first, and then any others.
    ///
    /// ```
    /// use dpdk::wire::{Mpls, MplsLabel};
    ///
    /// let entry = Mpls::bottom(MplsLabel::new(16).unwrap());
    /// assert_eq!(entry.as_bytes(), [0, 1, 1, 64]);
    /// ```
    #[doc(alias = "rte_mpls_hdr")]
    Mpls in Mpls {
        label_and_class: 3;
        /// How many more hops it may take.
        ttl: 1 => u8, set_ttl;
    }
}

impl HeaderRules for Mpls {
    #[inline(always)]
    fn stated_len(&self, payload: &[u8]) -> Option<usize> {
        let carried = EtherType::of_ip_header(*payload.first()?).filter(|_| self.is_bottom())?;
        Some(Self::LEN + unpadded_len(carried, payload)?)
    }
}

impl Mpls {
    /// An entry that another entry follows, with a TTL of 64 and a traffic class of 0.
    #[inline]
    pub fn new(label: MplsLabel) -> Self {
        let mut entry = Self {
            label_and_class: [0; 3],
            ttl: [64],
        };
        entry.set_label(label);
        entry
    }

    /// Like [`Mpls::new`], for the last entry of a stack.
    #[inline]
    pub fn bottom(label: MplsLabel) -> Self {
        let mut entry = Self::new(label);
        entry.label_and_class[2] |= IS_BOTTOM;
        entry
    }

    /// Its label.
    #[inline(always)]
    pub fn label(&self) -> MplsLabel {
        let [a, b, c] = self.label_and_class;
        MplsLabel(u32::from_wire([0, a, b, c]) >> 4)
    }

    /// Sets [`Self::label`].
    #[inline(always)]
    pub fn set_label(&mut self, label: MplsLabel) {
        let [_, a, b, c] = (label.0 << 4).to_wire();
        self.label_and_class = [a, b, c | self.label_and_class[2] & 0x0f];
    }

    /// Its three bits of traffic class.
    #[inline(always)]
    pub fn traffic_class(&self) -> u8 {
        self.label_and_class[2] >> 1 & 7
    }

    /// Sets [`Self::traffic_class`] to the low three bits of `class`.
    #[inline(always)]
    pub fn set_traffic_class(&mut self, class: u8) {
        self.label_and_class[2] = self.label_and_class[2] & 0xf1 | (class & 7) << 1;
    }

    /// Whether it is the last entry of its stack.
    #[inline(always)]
    pub fn is_bottom(&self) -> bool {
        self.label_and_class[2] & IS_BOTTOM != 0
    }

    /// The whole stack at the start of `bytes`, outermost entry first, and what follows it.
    ///
    /// # Errors
    /// If the bytes end before the stack does.
    #[inline]
    pub fn split_stack(bytes: &[u8]) -> Result<(&[Self], &[u8]), WireError> {
        let mut end = 0;
        while !read::<Self>(bytes, end)?.0.is_bottom() {
            end += Self::LEN;
        }
        let (stack, rest) = bytes.split_at(end + Self::LEN);
        // SAFETY: any four bytes are an `Mpls`, at any address.
        let stack =
            unsafe { slice::from_raw_parts(stack.as_ptr().cast(), stack.len() / Self::LEN) };
        Ok((stack, rest))
    }
}
