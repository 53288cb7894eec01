//! Ethernet and its VLAN tags.

use super::header::{Field, Rules, header};
use super::numbers::EtherType;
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

impl Rules for Ethernet {}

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

impl Rules for Vlan {}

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
