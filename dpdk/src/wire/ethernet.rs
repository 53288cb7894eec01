//! Ethernet and its VLAN tags.

use super::arp::Arp;
use super::header::{Field, Header, HeaderRules, header, read};
use super::ipv4::Ipv4;
use super::ipv6::Ipv6;
use super::numbers::EtherType;
use super::start::MOST_PADDED;
use crate::{MacAddr, VlanTag};

header! {
    /// An Ethernet II header.
    ///
    /// ```
    /// use dpdk::wire::Ethernet;
    ///
    /// let mut bytes = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5, 7];
    /// let (ethernet, payload) = Ethernet::split_mut(&mut bytes)?;
    /// ethernet.swap_addresses();
    /// assert_eq!(ethernet.source().to_string(), "02:00:00:00:00:01");
    /// assert_eq!(payload, [7]);
    /// # Ok::<(), dpdk::wire::WireError>(())
    /// ```
    #[doc(alias = "rte_ether_hdr")]
    Ethernet in Ethernet {
        /// Whom it is for.
        destination: 6 => MacAddr, set_destination;
        /// Who sent it.
        source: 6 => MacAddr, set_source;
        /// What follows, which may be a [`Vlan`] tag.
        ether_type: 2 => EtherType, set_ether_type;
    }
}

impl HeaderRules for Ethernet {
    #[inline(always)]
    fn stated_len(&self, payload: &[u8]) -> Option<usize> {
        Some(Self::LEN + unpadded_len(self.ether_type(), payload)?)
    }
}

/// The real length of a payload that is short enough to have been padded.
#[inline(always)]
pub(super) fn unpadded_len(ether_type: EtherType, payload: &[u8]) -> Option<usize> {
    #[inline(always)]
    fn stated<H: Header>(bytes: &[u8]) -> Option<usize> {
        let (header, end) = read::<H>(bytes, 0).ok()?;
        header.stated_len(&bytes[end..]).filter(|&len| len >= end)
    }

    match ether_type {
        _ if payload.len() > MOST_PADDED => None,
        EtherType::IPV4 => stated::<Ipv4>(payload),
        EtherType::IPV6 => stated::<Ipv6>(payload),
        EtherType::ARP => stated::<Arp>(payload),
        _ => None,
    }
}

impl Ethernet {
    /// A header from `source` to `destination`.
    #[inline]
    pub fn new(source: MacAddr, destination: MacAddr, ether_type: EtherType) -> Self {
        Self {
            destination: destination.octets(),
            source: source.octets(),
            ether_type: ether_type.to_wire(),
        }
    }

    /// Addresses the frame back to its sender.
    #[inline(always)]
    pub fn swap_addresses(&mut self) {
        std::mem::swap(&mut self.source, &mut self.destination);
    }
}

header! {
    /// A VLAN tag, as it follows the [`EtherType`] that announces it.
    ///
    /// ```
    /// use dpdk::wire::{EtherType, Vlan};
    ///
    /// let (vlan, _) = Vlan::split(&[0, 7, 0x08, 0x00])?;
    /// assert_eq!(vlan.tag().id(), dpdk::VlanId::new(7));
    /// assert_eq!(vlan.ether_type(), EtherType::IPV4);
    /// # Ok::<(), dpdk::wire::WireError>(())
    /// ```
    #[doc(alias = "rte_vlan_hdr")]
    Vlan in Vlan {
        /// The VLAN and priority.
        tag: 2 => VlanTag, set_tag;
        /// What follows, which may be another tag.
        ether_type: 2 => EtherType, set_ether_type;
    }
}

impl HeaderRules for Vlan {
    #[inline(always)]
    fn stated_len(&self, payload: &[u8]) -> Option<usize> {
        Some(Self::LEN + unpadded_len(self.ether_type(), payload)?)
    }
}

impl Vlan {
    /// A tag in front of `ether_type`.
    #[inline]
    pub fn new(tag: impl Into<VlanTag>, ether_type: EtherType) -> Self {
        Self {
            tag: tag.into().to_wire(),
            ether_type: ether_type.to_wire(),
        }
    }
}
