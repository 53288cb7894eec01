//! What a device's own report allows, once its driver's quirks are counted in.

use std::fmt;
use std::ops::RangeInclusive;

use dpdk_sys as sys;

use super::driver::Quirks;
use super::flags::{LinkSpeeds, RssHash, TxOffloads};

pub(super) const STANDARD_MTU: u16 = 1500;

/// The sizes that a device allows for a queue's ring.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let port = eal.attach(&dpdk::Vdev::null())?;
/// let limits = port.info().rx_descriptors();
/// assert!(limits.range().contains(&limits.fit(0)));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_desc_lim")]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DescriptorLimits {
    least: u16,
    most: u16,
    multiple: u16,
    is_power_of_two: bool,
}

impl DescriptorLimits {
    fn new(least: u16, most: u16, multiple: u16, is_power_of_two: bool) -> Self {
        let multiple = multiple.max(1);
        let mut most = if most == 0 { u16::MAX } else { most }.max(multiple);
        most -= most % multiple;
        let mut least = least.max(1).checked_next_multiple_of(multiple);
        if is_power_of_two {
            most = 1 << most.ilog2();
            least = least.and_then(u16::checked_next_power_of_two);
        }
        Self {
            least: least.unwrap_or(most).min(most),
            most,
            multiple,
            is_power_of_two,
        }
    }

    fn narrowed(self, other: Self) -> Self {
        Self::new(
            self.least.max(other.least),
            self.most.min(other.most),
            self.multiple.max(other.multiple),
            self.is_power_of_two || other.is_power_of_two,
        )
    }

    /// The smallest to the largest.
    pub fn range(self) -> RangeInclusive<u16> {
        self.least..=self.most
    }

    /// What a size must be a multiple of.
    pub fn multiple(self) -> u16 {
        self.multiple
    }

    /// Whether a size must be a power of two.
    pub fn needs_power_of_two(self) -> bool {
        self.is_power_of_two
    }

    /// The least allowed size from `wanted` up, or else the largest.
    #[doc(alias = "rte_eth_dev_adjust_nb_rx_tx_desc")]
    pub fn fit(self, wanted: u16) -> u16 {
        let clamped = wanted.clamp(self.least, self.most);
        match self.is_power_of_two {
            true => clamped.next_power_of_two(),
            false => clamped.next_multiple_of(self.multiple),
        }
    }
}

impl fmt::Display for DescriptorLimits {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} to {}", self.least, self.most)?;
        if self.is_power_of_two {
            out.write_str(", a power of two")?;
        } else if self.multiple > 1 {
            write!(out, ", in multiples of {}", self.multiple)?;
        }
        Ok(())
    }
}

#[derive(Debug, Clone)]
pub(super) struct Limits {
    pub(super) rx_queues: u16,
    pub(super) tx_queues: u16,
    pub(super) mtu: RangeInclusive<u16>,
    pub(super) rx_descriptors: DescriptorLimits,
    pub(super) tx_descriptors: DescriptorLimits,
    /// The most segments in a sent frame, and in a packet that the device cuts into frames.
    pub(super) segments: u16,
    pub(super) tso_segments: u16,
    /// DPDK's bits, some of which are not [`RxOffloads`](super::RxOffloads).
    pub(super) rx_offloads: u64,
    /// Those of `rx_offloads` that DPDK lets be asked for.
    pub(super) advertised_rx_offloads: u64,
    pub(super) rx_queue_offloads: u64,
    pub(super) tx_offloads: TxOffloads,
    /// Those of `tx_offloads` that DPDK lets be asked for.
    pub(super) advertised_tx_offloads: TxOffloads,
    pub(super) tx_queue_offloads: TxOffloads,
    pub(super) rss_hash: RssHash,
    pub(super) rss_key_len: usize,
    pub(super) rss_table_len: usize,
    pub(super) link_speeds: LinkSpeeds,
    pub(super) lro_size: u32,
    pub(super) macs: usize,
}

impl Limits {
    pub(super) fn new(raw: &sys::rte_eth_dev_info, quirks: &Quirks) -> Self {
        /// ethdev's own array has this many, whatever a driver reports.
        const MOST_MACS: usize = 128;
        let descriptors = |raw: &sys::rte_eth_desc_lim| {
            DescriptorLimits::new(raw.nb_min, raw.nb_max, raw.nb_align, false)
        };
        let segments = |most| if most == 0 { u16::MAX } else { most };
        let advertised = TxOffloads::from_bits_truncate(raw.tx_offload_capa);
        let unadvertised_rx = match quirks.receiving.always_timestamps {
            true => sys::DPDK_RS_RX_OFFLOAD_TIMESTAMP,
            false => 0,
        };
        let limits = Self {
            rx_queues: raw.max_rx_queues,
            tx_queues: raw.max_tx_queues,
            mtu: raw.min_mtu.max(68)..=quirks.frames.max_mtu.unwrap_or_else(|| max_mtu(raw)),
            rx_descriptors: descriptors(&raw.rx_desc_lim),
            tx_descriptors: descriptors(&raw.tx_desc_lim),
            segments: segments(raw.tx_desc_lim.nb_mtu_seg_max),
            tso_segments: segments(raw.tx_desc_lim.nb_seg_max),
            rx_offloads: raw.rx_offload_capa | unadvertised_rx,
            advertised_rx_offloads: raw.rx_offload_capa,
            rx_queue_offloads: raw.rx_queue_offload_capa,
            tx_offloads: advertised | quirks.sending.unadvertised,
            advertised_tx_offloads: advertised,
            tx_queue_offloads: TxOffloads::from_bits_truncate(raw.tx_queue_offload_capa),
            rss_hash: RssHash::from_bits_truncate(raw.flow_type_rss_offloads),
            rss_key_len: quirks.rings.rss_key_len.unwrap_or(raw.hash_key_size).into(),
            rss_table_len: raw.reta_size.into(),
            link_speeds: LinkSpeeds::from_bits_truncate(raw.speed_capa.into()),
            lro_size: raw.max_lro_pkt_size,
            macs: MOST_MACS.min(raw.max_mac_addrs as usize),
        };
        limits.within(quirks)
    }

    pub(super) fn within(mut self, quirks: &Quirks) -> Self {
        let Quirks { rings, sending, .. } = quirks;
        let ring = |least| DescriptorLimits::new(least, 0, 1, rings.are_powers_of_two);
        self.rx_queues = self.rx_queues.min(rings.most_queues);
        self.tx_queues = self.tx_queues.min(rings.most_queues);
        self.rx_descriptors = self
            .rx_descriptors
            .narrowed(ring(rings.least_rx_descriptors));
        self.tx_descriptors = self
            .tx_descriptors
            .narrowed(ring(rings.least_tx_descriptors));
        self.segments = self.segments.min(sending.most_segments);
        self.tso_segments = self.tso_segments.min(sending.most_segments);
        if quirks.frames.start_at_ip {
            // The driver would look for an Ethernet header.
            self.rx_offloads &= sys::DPDK_RS_RX_OFFLOAD_SCATTER;
            self.rx_queue_offloads &= sys::DPDK_RS_RX_OFFLOAD_SCATTER;
        }
        self.tx_offloads -= sending.withheld;
        self.tx_queue_offloads -= sending.withheld;
        self
    }

    /// What both allow.
    pub(super) fn narrowed(self, other: &Self) -> Self {
        let mtu = *self.mtu.start().max(other.mtu.start())..=*self.mtu.end().min(other.mtu.end());
        Self {
            rx_queues: self.rx_queues.min(other.rx_queues),
            tx_queues: self.tx_queues.min(other.tx_queues),
            mtu,
            rx_descriptors: self.rx_descriptors.narrowed(other.rx_descriptors),
            tx_descriptors: self.tx_descriptors.narrowed(other.tx_descriptors),
            segments: self.segments.min(other.segments),
            tso_segments: self.tso_segments.min(other.tso_segments),
            rx_offloads: self.rx_offloads & other.rx_offloads,
            advertised_rx_offloads: self.advertised_rx_offloads & other.advertised_rx_offloads,
            rx_queue_offloads: self.rx_queue_offloads & other.rx_queue_offloads,
            tx_offloads: self.tx_offloads & other.tx_offloads,
            advertised_tx_offloads: self.advertised_tx_offloads & other.advertised_tx_offloads,
            tx_queue_offloads: self.tx_queue_offloads & other.tx_queue_offloads,
            rss_hash: self.rss_hash & other.rss_hash,
            rss_key_len: self.rss_key_len.min(other.rss_key_len),
            rss_table_len: self.rss_table_len.min(other.rss_table_len),
            link_speeds: self.link_speeds & other.link_speeds,
            lro_size: self.lro_size.min(other.lro_size),
            macs: self.macs.min(other.macs),
        }
    }
}

/// As ethdev works it out. Some drivers leave the CRC out of their longest frame, and all of those
/// carry the standard MTU.
fn max_mtu(raw: &sys::rte_eth_dev_info) -> u16 {
    const HEADER_AND_CRC: u32 = 18;
    if raw.max_mtu != u16::MAX && raw.max_rx_pktlen > raw.max_mtu.into() {
        return raw.max_mtu;
    }
    let by_frame = raw.max_rx_pktlen.saturating_sub(HEADER_AND_CRC);
    let by_frame = u16::try_from(by_frame).unwrap_or(u16::MAX);
    by_frame.max(STANDARD_MTU).min(raw.max_mtu)
}
