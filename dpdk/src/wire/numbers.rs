//! The numbers by which one header names the next.

use super::header::numbers;

numbers! {
    /// What an Ethernet frame, a VLAN tag or GRE carries.
    ///
    /// ```
    /// use dpdk::wire::EtherType;
    ///
    /// assert_eq!(EtherType::new(0x0806), EtherType::ARP);
    /// ```
    EtherType(u16, 2) {
        IPV4 = 0x0800,
        ARP = 0x0806,
        /// A whole Ethernet frame, in GRE.
        ETHERNET = 0x6558,
        /// An 802.1Q tag.
        VLAN = 0x8100,
        IPV6 = 0x86dd,
        /// An 802.1ad service tag.
        QINQ = 0x88a8,
    }
}

impl EtherType {
    /// Whether it announces a [`Vlan`](super::Vlan) tag.
    #[inline(always)]
    pub const fn is_vlan(self) -> bool {
        matches!(self, Self::VLAN | Self::QINQ)
    }
}

numbers! {
    /// What an IP packet carries; to IPv6, the next header.
    ///
    /// ```
    /// assert_eq!(dpdk::wire::Protocol::new(17).to_string(), "UDP");
    /// ```
    Protocol(u8, 1) {
        HOP_BY_HOP = 0,
        ICMP = 1,
        IGMP = 2,
        IPV4 = 4,
        TCP = 6,
        UDP = 17,
        IPV6 = 41,
        ROUTING = 43,
        FRAGMENT = 44,
        GRE = 47,
        ESP = 50,
        AUTHENTICATION = 51,
        ICMPV6 = 58,
        NO_NEXT_HEADER = 59,
        DESTINATION_OPTIONS = 60,
        SCTP = 132,
    }
}
