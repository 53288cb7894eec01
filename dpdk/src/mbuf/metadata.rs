//! What the receiving port says of a packet.

use dpdk_sys as sys;

use super::Mbuf;
use crate::{PortId, VlanTag};

/// What a port found of a checksum, where its [offload](crate::port::RxOffloads) is on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ChecksumStatus {
    /// It did not check.
    Unknown,
    /// The checksum is right.
    Good,
    /// The checksum is wrong.
    Bad,
    /// The data is intact, but the field is not filled in, as between virtual machines.
    NotFilledIn,
}

/// The headers that the receiving port recognised. Many drivers recognise none.
#[doc(alias = "RTE_PTYPE")]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PacketType(u32);

/// The network layer of a [`PacketType`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Network {
    /// IPv4, with or without options.
    Ipv4,
    /// IPv6, with or without extension headers.
    Ipv6,
}

/// The transport layer of a [`PacketType`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Transport {
    /// TCP.
    Tcp,
    /// UDP.
    Udp,
    /// SCTP.
    Sctp,
    /// ICMP.
    Icmp,
    /// A fragment, of any protocol.
    Fragment,
}

impl PacketType {
    pub(crate) const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// DPDK's `RTE_PTYPE_*` bits.
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// The outer network layer.
    pub const fn network(self) -> Option<Network> {
        // DPDK chose its values so that one bit marks each family.
        if self.0 & sys::RTE_PTYPE_L3_IPV4 != 0 {
            Some(Network::Ipv4)
        } else if self.0 & sys::RTE_PTYPE_L3_IPV6 != 0 {
            Some(Network::Ipv6)
        } else {
            None
        }
    }

    /// The outer transport layer.
    pub const fn transport(self) -> Option<Transport> {
        match self.0 & sys::RTE_PTYPE_L4_MASK {
            sys::RTE_PTYPE_L4_TCP => Some(Transport::Tcp),
            sys::RTE_PTYPE_L4_UDP => Some(Transport::Udp),
            sys::RTE_PTYPE_L4_SCTP => Some(Transport::Sctp),
            sys::RTE_PTYPE_L4_ICMP => Some(Transport::Icmp),
            sys::RTE_PTYPE_L4_FRAG => Some(Transport::Fragment),
            _ => None,
        }
    }

    /// Whether it carries a tunnel.
    pub const fn is_tunnel(self) -> bool {
        self.0 & sys::RTE_PTYPE_TUNNEL_MASK != 0
    }
}

impl Mbuf {
    #[inline(always)]
    pub(crate) fn flags(&self) -> u64 {
        // SAFETY: the header is live.
        unsafe { (*self.header()).ol_flags }
    }

    /// The port that received it. Some drivers do not say.
    #[inline]
    pub fn port(&self) -> Option<PortId> {
        // SAFETY: the header is live.
        let port = unsafe { (*self.header()).port };
        (port != u16::MAX).then_some(PortId::new(port))
    }

    /// The headers that the port recognised.
    #[inline]
    pub fn packet_type(&self) -> PacketType {
        // SAFETY: the header is live.
        PacketType(unsafe { (*self.header()).packet_type })
    }

    /// The hash that chose its receive queue, if the port gives it.
    #[inline]
    pub fn rss_hash(&self) -> Option<u32> {
        // SAFETY: the header is live.
        let hash = unsafe { (*self.header()).rss_hash };
        (self.flags() & sys::DPDK_RS_MBUF_RX_RSS_HASH != 0).then_some(hash)
    }

    /// The VLAN tag that the port took out of the packet, if it did.
    #[doc(alias = "vlan_tci")]
    #[inline(always)]
    pub fn stripped_vlan(&self) -> Option<VlanTag> {
        // SAFETY: the header is live.
        let tag = VlanTag::from_bits(unsafe { (*self.header()).vlan_tci });
        (self.flags() & sys::DPDK_RS_MBUF_RX_VLAN_STRIPPED != 0).then_some(tag)
    }

    /// What the port found of the IPv4 header checksum.
    #[inline]
    pub fn ip_checksum_status(&self) -> ChecksumStatus {
        self.checksum_status(
            sys::DPDK_RS_MBUF_RX_IP_CKSUM_GOOD,
            sys::DPDK_RS_MBUF_RX_IP_CKSUM_BAD,
        )
    }

    /// What the port found of the TCP or UDP checksum.
    #[inline]
    pub fn transport_checksum_status(&self) -> ChecksumStatus {
        self.checksum_status(
            sys::DPDK_RS_MBUF_RX_L4_CKSUM_GOOD,
            sys::DPDK_RS_MBUF_RX_L4_CKSUM_BAD,
        )
    }

    #[inline]
    fn checksum_status(&self, good: u64, bad: u64) -> ChecksumStatus {
        match (self.flags() & good != 0, self.flags() & bad != 0) {
            (false, false) => ChecksumStatus::Unknown,
            (true, false) => ChecksumStatus::Good,
            (false, true) => ChecksumStatus::Bad,
            (true, true) => ChecksumStatus::NotFilledIn,
        }
    }

    /// Forgets what the port said of a tunnel's headers, which is not true of what they carried.
    #[inline]
    pub(super) fn forget_outer_headers(&mut self) {
        const CHECKSUMS: u64 = sys::DPDK_RS_MBUF_RX_IP_CKSUM_GOOD
            | sys::DPDK_RS_MBUF_RX_IP_CKSUM_BAD
            | sys::DPDK_RS_MBUF_RX_L4_CKSUM_GOOD
            | sys::DPDK_RS_MBUF_RX_L4_CKSUM_BAD;
        // SAFETY: we have the packet to ourselves, and these bits are only information.
        unsafe {
            (*self.header()).packet_type = 0;
            (*self.header()).ol_flags &= !CHECKSUMS;
        }
    }

    #[inline]
    pub(super) fn copy_metadata(&mut self, source: &Self) {
        const BUFFER_FLAGS: u64 = sys::DPDK_RS_MBUF_EXTERNAL | sys::DPDK_RS_MBUF_INDIRECT;
        let (to, from) = (self.header(), source.header());
        // SAFETY: both headers are live and differ, and we have ours to ourselves. None of these
        // fields says where the buffer is or who owns it.
        unsafe {
            (*to).port = (*from).port;
            (*to).ol_flags = self.flags() & BUFFER_FLAGS | source.flags() & !BUFFER_FLAGS;
            (*to).packet_type = (*from).packet_type;
            (*to).vlan_tci = (*from).vlan_tci;
            (*to).vlan_tci_outer = (*from).vlan_tci_outer;
            (*to).rss_hash = (*from).rss_hash;
            (*to).hash_rest = (*from).hash_rest;
            sys::dpdk_rs_mbuf_dynfield_copy(to.cast(), from.cast());
        }
        self.copy_private_area(source);
    }
}
