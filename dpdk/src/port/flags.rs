//! Sets of device features.

use bitflags::bitflags;
use dpdk_sys as sys;

pub(super) use crate::offloads::names;
pub use crate::offloads::{RxOffloads, TxOffloads};

bitflags! {
    /// The kinds of packet that are spread over receive queues, each by its own headers.
    #[doc(alias = "rss_hf", alias = "RTE_ETH_RSS")]
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct RssHash: u64 {
        /// IPv4, by addresses.
        const IPV4 = sys::DPDK_RS_RSS_IPV4;
        /// IPv4 fragments.
        const IPV4_FRAGMENT = sys::DPDK_RS_RSS_FRAG_IPV4;
        /// TCP over IPv4, by addresses and ports.
        const IPV4_TCP = sys::DPDK_RS_RSS_NONFRAG_IPV4_TCP;
        /// UDP over IPv4.
        const IPV4_UDP = sys::DPDK_RS_RSS_NONFRAG_IPV4_UDP;
        /// SCTP over IPv4.
        const IPV4_SCTP = sys::DPDK_RS_RSS_NONFRAG_IPV4_SCTP;
        /// Other protocols over IPv4.
        const IPV4_OTHER = sys::DPDK_RS_RSS_NONFRAG_IPV4_OTHER;
        /// IPv6, by addresses.
        const IPV6 = sys::DPDK_RS_RSS_IPV6;
        /// IPv6 fragments.
        const IPV6_FRAGMENT = sys::DPDK_RS_RSS_FRAG_IPV6;
        /// TCP over IPv6, by addresses and ports.
        const IPV6_TCP = sys::DPDK_RS_RSS_NONFRAG_IPV6_TCP;
        /// UDP over IPv6.
        const IPV6_UDP = sys::DPDK_RS_RSS_NONFRAG_IPV6_UDP;
        /// SCTP over IPv6.
        const IPV6_SCTP = sys::DPDK_RS_RSS_NONFRAG_IPV6_SCTP;
        /// Other protocols over IPv6.
        const IPV6_OTHER = sys::DPDK_RS_RSS_NONFRAG_IPV6_OTHER;
        /// IPv6 with extension headers.
        const IPV6_EXTENDED = sys::DPDK_RS_RSS_IPV6_EX;
        /// TCP over IPv6 with extension headers.
        const IPV6_EXTENDED_TCP = sys::DPDK_RS_RSS_IPV6_TCP_EX;
        /// UDP over IPv6 with extension headers.
        const IPV6_EXTENDED_UDP = sys::DPDK_RS_RSS_IPV6_UDP_EX;
        /// Frames that are not IP.
        const L2_PAYLOAD = sys::DPDK_RS_RSS_L2_PAYLOAD;
        /// All IP, by addresses.
        const IP = sys::DPDK_RS_RSS_IP;
        /// All TCP.
        const TCP = sys::DPDK_RS_RSS_TCP;
        /// All UDP.
        const UDP = sys::DPDK_RS_RSS_UDP;
    }

    /// Speeds of a link. Those that do not say otherwise are full duplex.
    ///
    /// ```
    /// use dpdk::port::LinkSpeeds;
    ///
    /// let config = dpdk::PortConfig::without_pool().link_speeds(LinkSpeeds::G10 | LinkSpeeds::G25);
    /// ```
    #[doc(alias = "RTE_ETH_LINK_SPEED", alias = "speed_capa")]
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct LinkSpeeds: u64 {
        /// 10 Mbit/s, half duplex.
        const M10_HALF_DUPLEX = sys::DPDK_RS_LINK_SPEED_10M_HD;
        /// 10 Mbit/s.
        const M10 = sys::DPDK_RS_LINK_SPEED_10M;
        /// 100 Mbit/s, half duplex.
        const M100_HALF_DUPLEX = sys::DPDK_RS_LINK_SPEED_100M_HD;
        /// 100 Mbit/s.
        const M100 = sys::DPDK_RS_LINK_SPEED_100M;
        /// 1 Gbit/s.
        const G1 = sys::DPDK_RS_LINK_SPEED_1G;
        /// 2.5 Gbit/s.
        const G2_5 = sys::DPDK_RS_LINK_SPEED_2_5G;
        /// 5 Gbit/s.
        const G5 = sys::DPDK_RS_LINK_SPEED_5G;
        /// 10 Gbit/s.
        const G10 = sys::DPDK_RS_LINK_SPEED_10G;
        /// 20 Gbit/s.
        const G20 = sys::DPDK_RS_LINK_SPEED_20G;
        /// 25 Gbit/s.
        const G25 = sys::DPDK_RS_LINK_SPEED_25G;
        /// 40 Gbit/s.
        const G40 = sys::DPDK_RS_LINK_SPEED_40G;
        /// 50 Gbit/s.
        const G50 = sys::DPDK_RS_LINK_SPEED_50G;
        /// 56 Gbit/s.
        const G56 = sys::DPDK_RS_LINK_SPEED_56G;
        /// 100 Gbit/s.
        const G100 = sys::DPDK_RS_LINK_SPEED_100G;
        /// 200 Gbit/s.
        const G200 = sys::DPDK_RS_LINK_SPEED_200G;
        /// 400 Gbit/s.
        const G400 = sys::DPDK_RS_LINK_SPEED_400G;
    }
}

/// Refuses what `wanted` has beyond `offered`.
pub(super) fn check<F: bitflags::Flags<Bits = u64>>(
    setting: &'static str,
    wanted: &F,
    offered: &F,
    driver: &str,
) -> crate::Result<()> {
    let lacking = F::from_bits_retain(wanted.bits() & !offered.bits());
    if lacking.is_empty() {
        return Ok(());
    }
    let limit = format_args!("{driver} offers {}", names(offered));
    Err(crate::Error::setting(setting, names(&lacking), limit))
}
