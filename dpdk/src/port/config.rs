//! A port's settings, and their check against the device.

use super::driver::Driver;
use super::{DescriptorLimits, PortInfo, Rss, RxOffloads, TxOffloads, flags};
use crate::{Error, Mempool, Result};

/// An Ethernet header, two VLAN tags and the CRC: the most that a NIC adds to the MTU.
const FRAME_OVERHEAD: usize = 26;
/// What the kernel keeps for itself at the front of each buffer that af_xdp receives into.
const XDP_HEADROOM: usize = 256;
/// The mbufs that each af_xdp queue hands to the kernel, whatever its descriptors.
const XDP_FILL_RING: usize = 2048;

/// Settings for [`Port::configure`](super::Port::configure). By default: one queue each way, an
/// MTU of 1500, no offloads, and rings of 512 and 1024 descriptors fitted to the device.
#[doc(alias = "rte_eth_conf")]
#[derive(Debug, Clone)]
#[must_use]
pub struct PortConfig {
    pub(super) pool: Mempool,
    pub(super) rx_queues: u16,
    pub(super) tx_queues: u16,
    rx_descriptors: Option<u16>,
    tx_descriptors: Option<u16>,
    pub(super) mtu: u16,
    pub(super) rx_offloads: RxOffloads,
    pub(super) tx_offloads: TxOffloads,
    pub(super) rss: Option<Rss>,
    pub(super) rx_interrupts: bool,
}

impl PortConfig {
    pub(super) const DEFAULT_MTU: u16 = 1500;

    /// The default settings, receiving into `pool`.
    pub fn new(pool: &Mempool) -> Self {
        Self {
            pool: pool.clone(),
            rx_queues: 1,
            tx_queues: 1,
            rx_descriptors: None,
            tx_descriptors: None,
            mtu: Self::DEFAULT_MTU,
            rx_offloads: RxOffloads::empty(),
            tx_offloads: TxOffloads::empty(),
            rss: None,
            rx_interrupts: false,
        }
    }

    /// Sets the number of queues each way.
    pub fn queues(self, count: u16) -> Self {
        self.rx_queues(count).tx_queues(count)
    }

    /// Sets the number of receive queues. A NIC uses more than one only with [`PortConfig::rss`].
    pub fn rx_queues(mut self, count: u16) -> Self {
        self.rx_queues = count;
        self
    }

    /// Sets the number of transmit queues.
    pub fn tx_queues(mut self, count: u16) -> Self {
        self.tx_queues = count;
        self
    }

    /// Sets the size of each receive ring, exactly. [`DescriptorLimits::fit`] finds one that works.
    pub fn rx_descriptors(mut self, count: u16) -> Self {
        self.rx_descriptors = Some(count);
        self
    }

    /// Sets the size of each transmit ring, exactly.
    pub fn tx_descriptors(mut self, count: u16) -> Self {
        self.tx_descriptors = Some(count);
        self
    }

    /// Sets the MTU. Frames longer than the pool's data room need [`RxOffloads::SCATTER`].
    #[doc(alias = "rte_eth_dev_set_mtu")]
    pub fn mtu(mut self, bytes: u16) -> Self {
        self.mtu = bytes;
        self
    }

    /// Sets the work done on received packets.
    pub fn rx_offloads(mut self, offloads: RxOffloads) -> Self {
        self.rx_offloads = offloads;
        self
    }

    /// Sets the work that sent packets may ask for.
    pub fn tx_offloads(mut self, offloads: TxOffloads) -> Self {
        self.tx_offloads = offloads;
        self
    }

    /// Spreads received packets over the queues.
    pub fn rss(mut self, rss: Rss) -> Self {
        self.rss = Some(rss);
        self
    }

    /// Asks for the interrupts that [`RxQueue::receive_or_wait`](super::RxQueue::receive_or_wait)
    /// sleeps on. A driver without them may ignore this, or fail to start.
    pub fn rx_interrupts(mut self, on: bool) -> Self {
        self.rx_interrupts = on;
        self
    }

    pub(super) fn descriptors_for(&self, info: &PortInfo) -> (u16, u16) {
        (
            self.rx_descriptors
                .unwrap_or(info.rx_descriptors().fit(512)),
            self.tx_descriptors
                .unwrap_or(info.tx_descriptors().fit(1024)),
        )
    }

    pub(super) fn check(&self, info: &PortInfo) -> Result<()> {
        let driver = info.driver_name();
        self.check_queues(info)?;
        let (rx, tx) = self.descriptors_for(info);
        check_descriptors("rx descriptors", rx, info.rx_descriptors(), driver)?;
        check_descriptors("tx descriptors", tx, info.tx_descriptors(), driver)?;
        flags::check(
            "rx offloads",
            &self.rx_offloads,
            &info.rx_offloads(),
            driver,
        )?;
        flags::check(
            "tx offloads",
            &self.tx_offloads,
            &info.tx_offloads(),
            driver,
        )?;
        let exclusive = TxOffloads::FAST_FREE | TxOffloads::MULTI_SEGS;
        if self.tx_offloads.contains(exclusive) {
            let limit = "fast free takes no chained packets";
            return Err(Error::setting(
                "tx offloads",
                flags::names(&exclusive),
                limit,
            ));
        }
        self.check_frame_size(info)?;
        if info.driver == Driver::AfXdp {
            self.check_xdp(rx)?;
        }
        self.rss.as_ref().map_or(Ok(()), |rss| rss.check(info))
    }

    fn check_queues(&self, info: &PortInfo) -> Result<()> {
        let driver = info.driver_name();
        for (setting, count, most) in [
            ("rx queues", self.rx_queues, info.max_rx_queues()),
            ("tx queues", self.tx_queues, info.max_tx_queues()),
        ] {
            if count > most {
                let limit = format_args!("{driver} has at most {most}");
                return Err(Error::setting(setting, count, limit));
            }
        }
        let counts = format_args!("{} rx and {} tx", self.rx_queues, self.tx_queues);
        // DPDK would read two zeros as "the driver's choice", and set up none of them.
        if self.rx_queues == 0 && self.tx_queues == 0 {
            return Err(Error::setting(
                "queues",
                counts,
                "a port needs at least one",
            ));
        }
        let is_paired = matches!(info.driver, Driver::Tap | Driver::Ring | Driver::AfXdp);
        if is_paired && self.rx_queues != self.tx_queues {
            let limit = format_args!("{driver} needs as many of each");
            return Err(Error::setting("queues", counts, limit));
        }
        Ok(())
    }

    /// The driver would refuse these too, but it does not recover from that.
    fn check_xdp(&self, rx_descriptors: u16) -> Result<()> {
        if !rx_descriptors.is_power_of_two() {
            let limit = "net_af_xdp takes a power of two";
            return Err(Error::setting("rx descriptors", rx_descriptors, limit));
        }
        let capacity = self.pool.capacity();
        if capacity <= XDP_FILL_RING * usize::from(self.rx_queues) {
            let limit = format_args!("net_af_xdp keeps {XDP_FILL_RING} mbufs for each queue");
            return Err(Error::setting("the pool's capacity", capacity, limit));
        }
        Ok(())
    }

    fn check_frame_size(&self, info: &PortInfo) -> Result<()> {
        let (driver, room) = (info.driver_name(), self.pool.data_room());
        let (least, most) = info.mtu_range().into_inner();
        if !(least..=most).contains(&self.mtu) {
            let limit = format_args!("{driver} takes {least} to {most}");
            return Err(Error::setting("the MTU", self.mtu, limit));
        }
        let scatters = self.rx_offloads.contains(RxOffloads::SCATTER);
        let needed = match info.driver {
            // It claims this many bytes of each mbuf without looking.
            Driver::Null { packet_size } => packet_size as usize,
            Driver::AfXdp => usize::from(self.mtu) + FRAME_OVERHEAD + XDP_HEADROOM,
            driver if scatters || driver.always_scatters() => 0,
            _ => usize::from(self.mtu) + FRAME_OVERHEAD,
        };
        if room < needed {
            let limit = format_args!("frames on {driver} need {needed} bytes in one mbuf");
            return Err(Error::setting("the pool's data room", room, limit));
        }
        Ok(())
    }
}

fn check_descriptors(
    setting: &'static str,
    count: u16,
    limits: DescriptorLimits,
    driver: &str,
) -> Result<()> {
    if limits.fit(count) == count {
        return Ok(());
    }
    let limit = format_args!("{driver} takes {limits}");
    Err(Error::setting(setting, count, limit))
}
