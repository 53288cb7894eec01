//! A configuration with every choice made, and checked against one device. It calls no driver.

use dpdk_sys as sys;

use super::rings::{self, Ring, queues_of};
use super::{LinkChoice, PortConfig, RxQueueConfig, TxQueueConfig};
use crate::port::driver::quirks::Wake;
use crate::port::flags::{self, TxOffloads};
use crate::port::info::PortInfo;
use crate::port::registry::Held;
use crate::{Error, Mempool, Result};

#[derive(Debug, Clone)]
pub(in crate::port) struct Setup {
    pub asked: PortConfig,
    pub mtu: u16,
    /// The queues that are handed out. A driver that is given none one way gets one all the same.
    pub rx_queues: u16,
    pub tx_queues: u16,
    pub rx: Vec<RxSetup>,
    pub tx: Vec<TxSetup>,
    pub rx_offloads: u64,
    pub tx_offloads: TxOffloads,
    pub rx_interrupts: bool,
    pub link_speeds: u32,
    pub lro_size: u32,
    pub held: Vec<(Mempool, Held)>,
}

#[derive(Debug, Clone)]
pub(in crate::port) struct RxSetup {
    pub config: RxQueueConfig,
    pub descriptors: u16,
    pub pool: Mempool,
}

#[derive(Debug, Clone)]
pub(in crate::port) struct TxSetup {
    pub config: TxQueueConfig,
    pub descriptors: u16,
    /// The port's and its own.
    pub offloads: TxOffloads,
    /// That of the receive queue with its number.
    pub pool: Mempool,
}

impl Setup {
    /// `held_by_others` tells what the rings of other ports keep of a pool.
    pub fn new(
        config: &PortConfig,
        info: &PortInfo,
        held_by_others: impl Fn(&Mempool) -> Held,
    ) -> Result<Self> {
        let driver = info.driver_name();
        let no_pool = || Error::setting("the pool", "absent", "give one with `PortConfig::pool`");
        let port_pool = config.pool.as_ref().ok_or_else(no_pool)?;
        config.check_counts(info)?;
        let (mut rx, mut tx) = queues_of(config, info, port_pool.data_room());
        rx.iter()
            .try_for_each(|(_, ring)| ring.check("rx descriptors", driver))?;
        tx.iter()
            .try_for_each(|(_, ring)| ring.check("tx descriptors", driver))?;
        flags::check(
            "rx offloads",
            &config.rx_offloads,
            &info.rx_offloads(),
            driver,
        )?;
        flags::check(
            "tx offloads",
            &config.tx_offloads,
            &info.tx_offloads(),
            driver,
        )?;
        config.check_mtu(info)?;
        let further_offloads = config.further_rx_offloads(info)?;
        config.rss.as_ref().map_or(Ok(()), |rss| rss.check(info))?;

        let own_pool = |(queue, _): &(RxQueueConfig, Ring)| queue.pool.clone();
        let pools: Vec<_> = (0..rx.len().max(tx.len()))
            .map(|index| {
                rx.get(index)
                    .and_then(own_pool)
                    .unwrap_or_else(|| port_pool.clone())
            })
            .collect();
        let least_room = pools.iter().map(Mempool::data_room).min().unwrap_or(0);
        let rx_offloads = config.rx_offloads_on(info, least_room);
        let mut held: Vec<(Mempool, Held)> = Vec::new();
        for pool in &pools {
            if held.iter().all(|(seen, _)| seen != pool) {
                let rx = rx.iter_mut().map(|(_, ring)| ring).zip(&pools);
                let all = rx.chain(tx.iter_mut().map(|(_, ring)| ring).zip(&pools));
                let mut rings: Vec<_> = all.filter(|(_, of)| *of == pool).map(|it| it.0).collect();
                let kept = rings::fit(&mut rings, pool.capacity(), held_by_others(pool), driver)?;
                held.push((pool.clone(), kept));
            }
        }

        let rx = rx.into_iter().zip(&pools).map(|((queue, ring), pool)| {
            let offered = info.rx_queue_offloads() | rx_offloads;
            flags::check("one queue's rx offloads", &queue.offloads, &offered, driver)?;
            config.check_room(info, pool, rx_offloads | queue.offloads)?;
            check_deferral(queue.is_deferred, info)?;
            queue.check(ring.descriptors)?;
            Ok(RxSetup {
                config: queue,
                descriptors: ring.descriptors,
                pool: pool.clone(),
            })
        });
        let tx = tx.into_iter().zip(&pools).map(|((mut queue, ring), pool)| {
            let offered = info.tx_queue_offloads() | config.tx_offloads;
            flags::check("one queue's tx offloads", &queue.offloads, &offered, driver)?;
            let offloads = config.tx_offloads | queue.offloads;
            queue.offloads -= config.tx_offloads;
            check_fast_free(offloads)?;
            check_deferral(queue.is_deferred, info)?;
            queue.check(ring.descriptors)?;
            Ok(TxSetup {
                config: queue,
                descriptors: ring.descriptors,
                offloads,
                pool: pool.clone(),
            })
        });
        Ok(Self {
            mtu: config.mtu_on(info),
            rx_queues: config.rx_queues,
            tx_queues: config.tx_queues,
            tx: tx.collect::<Result<_>>()?,
            rx: rx.collect::<Result<_>>()?,
            rx_offloads: rx_offloads.bits() | further_offloads,
            tx_offloads: config.tx_offloads,
            rx_interrupts: config.rx_interrupts && info.quirks.receiving.wake != Wake::Never,
            link_speeds: config.link_speeds_on(info)?,
            lro_size: config.lro_size.unwrap_or(0),
            held,
            asked: config.clone(),
        })
    }

    /// For a driver that has `last`, and is to be configured again in place.
    pub fn check_after(&self, last: &Self, info: &PortInfo) -> Result<()> {
        let count = |setup: &Self| setup.rx.len().max(setup.tx.len());
        let (before, wanted) = (count(last), count(self));
        if !info.quirks.life.keeps_queue_count || before == 1 || before == wanted {
            return Ok(());
        }
        let driver = info.driver_name();
        let limit = format_args!(
            "{driver} has {before}, and cannot change that until the program is restarted"
        );
        Err(Error::setting("queues", wanted, limit))
    }

    pub fn filters_vlans(&self) -> bool {
        self.asked.vlan_filter
    }
}

impl PortConfig {
    fn check_counts(&self, info: &PortInfo) -> Result<()> {
        let driver = info.driver_name();
        let (last_rx, last_tx) = (
            self.of_rx_queue.keys().last(),
            self.of_tx_queue.keys().last(),
        );
        for (setting, count, most, last) in [
            ("rx queues", self.rx_queues, info.max_rx_queues(), last_rx),
            ("tx queues", self.tx_queues, info.max_tx_queues(), last_tx),
        ] {
            if count > most {
                let limit = format_args!("{driver} has at most {most}");
                return Err(Error::setting(setting, count, limit));
            }
            if let Some(queue) = last.copied().flatten().filter(|queue| queue.get() >= count) {
                let limit = format_args!("queue {queue} has settings of its own");
                return Err(Error::setting(setting, count, limit));
            }
        }
        let counts = format_args!("{} rx and {} tx", self.rx_queues, self.tx_queues);
        if self.rx_queues == 0 && self.tx_queues == 0 {
            return Err(Error::setting(
                "queues",
                counts,
                "a port needs at least one",
            ));
        }
        if info.quirks.rings.are_paired && self.rx_queues != self.tx_queues {
            let limit = format_args!("{driver} needs as many of each");
            return Err(Error::setting("queues", counts, limit));
        }
        Ok(())
    }

    /// DPDK's bits for the offloads that have settings of their own.
    fn further_rx_offloads(&self, info: &PortInfo) -> Result<u64> {
        let driver = info.driver_name();
        let mut bits = 0;
        for (setting, is_on, bit) in [
            (
                "LRO",
                self.lro_size.is_some(),
                sys::DPDK_RS_RX_OFFLOAD_TCP_LRO,
            ),
            (
                "the VLAN filter",
                self.vlan_filter,
                sys::DPDK_RS_RX_OFFLOAD_VLAN_FILTER,
            ),
            (
                "rx timestamps",
                self.rx_timestamps,
                sys::DPDK_RS_RX_OFFLOAD_TIMESTAMP,
            ),
        ] {
            if is_on && info.limits.rx_offloads & bit == 0 {
                return Err(Error::setting(
                    setting,
                    "on",
                    format_args!("{driver} does not offer it"),
                ));
            }
            bits |= if is_on { bit } else { 0 };
        }
        if let (Some(size), Some(most)) = (self.lro_size, info.max_lro_size())
            && !(64..=most).contains(&size)
        {
            let limit = format_args!("{driver} takes 64 to {most}");
            return Err(Error::setting("the LRO size", size, limit));
        }
        Ok(bits)
    }

    fn link_speeds_on(&self, info: &PortInfo) -> Result<u32> {
        const SETTING: &str = "the link speeds";
        let Some(choice @ (LinkChoice::Negotiated(speeds) | LinkChoice::Fixed(speeds))) = self.link
        else {
            return Ok(0);
        };
        flags::check(SETTING, &speeds, &info.link_speeds(), info.driver_name())?;
        let refuse = |limit| Err(Error::setting(SETTING, flags::names(&speeds), limit));
        match (choice, speeds.bits().count_ones()) {
            (LinkChoice::Negotiated(_), 0) => refuse("name at least one"),
            (LinkChoice::Negotiated(_), _) => Ok(speeds.bits() as u32),
            (LinkChoice::Fixed(_), 1) => Ok((speeds.bits() | sys::DPDK_RS_LINK_SPEED_FIXED) as u32),
            (LinkChoice::Fixed(_), _) => refuse("a fixed speed is exactly one"),
        }
    }
}

fn check_fast_free(offloads: TxOffloads) -> Result<()> {
    let exclusive = TxOffloads::FAST_FREE | TxOffloads::MULTI_SEGS;
    if !offloads.contains(exclusive) {
        return Ok(());
    }
    let limit = "fast free takes no chained packets";
    Err(Error::setting(
        "tx offloads",
        flags::names(&exclusive),
        limit,
    ))
}

fn check_deferral(is_deferred: bool, info: &PortInfo) -> Result<()> {
    if !is_deferred || info.quirks.rings.can_defer {
        return Ok(());
    }
    let limit = format_args!("{} starts all its queues with the port", info.driver_name());
    Err(Error::setting("a queue's start", "deferred", limit))
}
