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
        /// LACP, and the other slow protocols of IEEE 802.3.
        SLOW = 0x8809,
        MPLS = 0x8847,
        MPLS_MULTICAST = 0x8848,
        PPPOE_DISCOVERY = 0x8863,
        PPPOE_SESSION = 0x8864,
        /// An 802.1ad service tag.
        QINQ = 0x88a8,
        LLDP = 0x88cc,
    }
}

impl EtherType {
    /// Whether it announces a [`Vlan`](super::Vlan) tag.
    #[inline(always)]
    pub const fn is_vlan(self) -> bool {
        matches!(self, Self::VLAN | Self::QINQ)
    }

    /// The type of an IP packet that starts with this byte.
    #[inline(always)]
    pub(super) const fn of_ip_header(first: u8) -> Option<Self> {
        match first >> 4 {
            4 => Some(Self::IPV4),
            6 => Some(Self::IPV6),
            _ => None,
        }
    }

    /// Whether such a frame is known to hold no IP packet, and so no checksum of ours.
    pub(super) const fn never_carries_ip(self) -> bool {
        const PAUSE: u16 = 0x8808;
        const EAPOL: u16 = 0x888e;
        const PTP: u16 = 0x88f7;
        const EXPERIMENTAL_1: u16 = 0x88b5;
        const EXPERIMENTAL_2: u16 = 0x88b6;
        matches!(
            self,
            Self::ARP | Self::SLOW | Self::PPPOE_DISCOVERY | Self::LLDP
        ) || matches!(
            self.0,
            PAUSE | EAPOL | PTP | EXPERIMENTAL_1 | EXPERIMENTAL_2
        )
    }

    /// Whether it is enough to show that some bytes are an Ethernet frame. ARP has a better test.
    pub(super) const fn is_well_known(self) -> bool {
        match self {
            Self::MPLS | Self::MPLS_MULTICAST | Self::PPPOE_SESSION => true,
            Self::ARP => false,
            _ => self.never_carries_ip(),
        }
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
        DCCP = 33,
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
        UDP_LITE = 136,
    }
}
