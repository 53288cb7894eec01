//! Work that a port does in place of the program.

use bitflags::bitflags;
use dpdk_sys as sys;

bitflags! {
    /// Work that a port does on received packets.
    #[doc(alias = "RTE_ETH_RX_OFFLOAD")]
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct RxOffloads: u64 {
        /// Moves the VLAN tag to [`Mbuf::stripped_vlan`](crate::Mbuf::stripped_vlan).
        const VLAN_STRIP = sys::DPDK_RS_RX_OFFLOAD_VLAN_STRIP;
        /// Checks IPv4 header checksums, for
        /// [`Mbuf::ip_checksum_status`](crate::Mbuf::ip_checksum_status).
        const IPV4_CHECKSUM = sys::DPDK_RS_RX_OFFLOAD_IPV4_CKSUM;
        /// Checks UDP checksums.
        const UDP_CHECKSUM = sys::DPDK_RS_RX_OFFLOAD_UDP_CKSUM;
        /// Checks TCP checksums.
        const TCP_CHECKSUM = sys::DPDK_RS_RX_OFFLOAD_TCP_CKSUM;
        /// Chains mbufs for a frame that one cannot hold.
        const SCATTER = sys::DPDK_RS_RX_OFFLOAD_SCATTER;
        /// Gives [`Mbuf::rss_hash`](crate::Mbuf::rss_hash).
        const RSS_HASH = sys::DPDK_RS_RX_OFFLOAD_RSS_HASH;
    }

    /// Work that a port is ready to do on packets that it sends. Each packet asks for its own with
    /// an [`OffloadRequest`](crate::port::OffloadRequest).
    #[doc(alias = "RTE_ETH_TX_OFFLOAD")]
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct TxOffloads: u64 {
        /// Inserts a VLAN tag.
        const VLAN_INSERT = sys::DPDK_RS_TX_OFFLOAD_VLAN_INSERT;
        /// Fills in IPv4 header checksums.
        const IPV4_CHECKSUM = sys::DPDK_RS_TX_OFFLOAD_IPV4_CKSUM;
        /// Fills in UDP checksums.
        const UDP_CHECKSUM = sys::DPDK_RS_TX_OFFLOAD_UDP_CKSUM;
        /// Fills in TCP checksums.
        const TCP_CHECKSUM = sys::DPDK_RS_TX_OFFLOAD_TCP_CKSUM;
        /// Cuts a long TCP packet into segments.
        const TCP_SEGMENTATION = sys::DPDK_RS_TX_OFFLOAD_TCP_TSO;
        /// Sends chained packets.
        const MULTI_SEGS = sys::DPDK_RS_TX_OFFLOAD_MULTI_SEGS;
        /// Frees sent packets faster. The queues then take only unchained packets from the port's
        /// own pool.
        const FAST_FREE = sys::DPDK_RS_TX_OFFLOAD_MBUF_FAST_FREE;
    }
}

/// A set's names joined by `|`, for messages.
pub(crate) fn names<F: bitflags::Flags<Bits = u64>>(flags: &F) -> String {
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = bitflags::parser::to_writer(flags, &mut text);
    if text.is_empty() { "none".into() } else { text }
}
