//! The sizes of rings, which must suit both the device and the pool.

use std::collections::BTreeMap;

use super::{PortConfig, RxQueueConfig, TxQueueConfig};
use crate::port::driver::quirks::Holds;
use crate::port::flags::RxOffloads;
use crate::port::info::PortInfo;
use crate::port::limits::DescriptorLimits;
use crate::port::registry::Held;
use crate::{Error, Mempool, QueueId, Result};

const USUAL_RX_RING: u16 = 512;
const USUAL_TX_RING: u16 = 1024;
const MOST_DESCRIPTORS_PER_PACKET: usize = 32;
/// Drivers' default thresholds need rings of this size.
const LEAST_DEFAULT_RING: u16 = 64;
/// Default rings leave this many mbufs to the program and the lcores' caches, or half of a small pool.
pub(super) const SPARE: usize = 1024;

/// A ring whose size may still change.
pub(super) struct Ring {
    pub(super) descriptors: u16,
    is_default: bool,
    limits: DescriptorLimits,
    holds: Holds,
    may_be_cut_to: u16,
}

impl Ring {
    pub(super) fn held(&self) -> Held {
        Held {
            least: self.holds.with(self.descriptors.min(self.may_be_cut_to)),
            most: self.holds.with(self.descriptors),
        }
    }

    /// The next smaller size, if that is ours to choose and would keep fewer mbufs.
    fn halved(&self) -> Option<u16> {
        let half = self
            .limits
            .fit(LEAST_DEFAULT_RING.max(self.descriptors / 2));
        let helps = self.holds.with(half) < self.holds.with(self.descriptors);
        (self.is_default && helps).then_some(half)
    }

    pub(super) fn check(&self, setting: &'static str, driver: &str) -> Result<()> {
        if self.limits.fit(self.descriptors) == self.descriptors {
            return Ok(());
        }
        let limit = format_args!("{driver} takes {}", self.limits);
        Err(Error::setting(setting, self.descriptors, limit))
    }
}

type Queues<Config> = Vec<(Config, Ring)>;

/// Each queue that the driver gets, with its ring at the size asked for, or else the usual one.
/// `data_room` is that of the port's pool.
pub(super) fn queues_of(
    config: &PortConfig,
    info: &PortInfo,
    data_room: usize,
) -> (Queues<RxQueueConfig>, Queues<TxQueueConfig>) {
    fn each<T: Clone + Default>(
        count: u16,
        most: u16,
        own: &BTreeMap<Option<QueueId>, T>,
    ) -> Vec<T> {
        if count == 0 {
            // Drivers divide by the number of queues, or follow a pointer to the first.
            return vec![T::default(); most.min(1).into()];
        }
        let of = |queue| own.get(&Some(QueueId::new(queue))).or(own.get(&None));
        (0..count)
            .map(|queue| of(queue).cloned().unwrap_or_default())
            .collect()
    }
    let (limits, rings) = (&info.limits, &info.quirks.rings);
    let ring = |asked: Option<u16>, count, usual, limits: DescriptorLimits, holds| {
        let usual = if count == 0 {
            LEAST_DEFAULT_RING
        } else {
            usual
        };
        Ring {
            descriptors: asked.unwrap_or(limits.fit(usual)),
            is_default: asked.is_none(),
            limits,
            holds,
            may_be_cut_to: rings.may_be_cut_to,
        }
    };
    let rx = each(config.rx_queues, limits.rx_queues, &config.of_rx_queue)
        .into_iter()
        .map(|queue| {
            let room = queue.pool.as_ref().map_or(data_room, Mempool::data_room);
            let offloads = config.rx_offloads_on(info, room) | queue.offloads;
            let (mut usual, mut holds) = (USUAL_RX_RING, rings.rx_holds);
            if offloads.contains(RxOffloads::SCATTER) || config.lro_size.is_some() {
                let each = config.descriptors_per_packet(info, room);
                usual = usual.saturating_mul(each.min(MOST_DESCRIPTORS_PER_PACKET) as u16);
                holds = holds.plus(Holds::new(rings.aggregation_factor, 0));
            }
            let asked = queue.descriptors.or(config.rx_descriptors);
            let ring = ring(asked, config.rx_queues, usual, limits.rx_descriptors, holds);
            (queue, ring)
        });
    // Nothing is ever sent on a queue that was not asked for.
    let tx_holds = if config.tx_queues == 0 {
        Holds::NOTHING
    } else {
        rings.tx_holds
    };
    let tx = each(config.tx_queues, limits.tx_queues, &config.of_tx_queue)
        .into_iter()
        .map(|queue| {
            let asked = queue.descriptors.or(config.tx_descriptors);
            (
                queue,
                ring(
                    asked,
                    config.tx_queues,
                    USUAL_TX_RING,
                    limits.tx_descriptors,
                    tx_holds,
                ),
            )
        });
    (rx.collect(), tx.collect())
}

/// Halves the default ones of `rings` until they suit a pool of `capacity`, of which other ports keep
/// some, and says what they then keep.
///
/// # Errors
/// If they would take every mbuf, and so never receive or send again.
pub(super) fn fit(
    rings: &mut [&mut Ring],
    capacity: usize,
    others: Held,
    driver: &str,
) -> Result<Held> {
    let left = capacity.saturating_sub(others.most);
    let budget = left - SPARE.min(left / 2);
    let held = |rings: &[&mut Ring]| rings.iter().map(|ring| ring.held()).sum::<Held>();
    while held(rings).most > budget {
        let shrinkable = rings.iter().filter(|ring| ring.halved().is_some());
        let Some(largest) = shrinkable.map(|ring| ring.held().most).max() else {
            break;
        };
        for ring in rings.iter_mut().filter(|ring| ring.held().most == largest) {
            ring.descriptors = ring.halved().unwrap_or(ring.descriptors);
        }
    }
    let held = held(rings);
    if held.least == 0 || held.least + others.least < capacity {
        return Ok(held);
    }
    let by_others = match others.most {
        0 => String::new(),
        count => format!(", and other ports keep {count}"),
    };
    let total = held.most + others.most;
    let enough = (total + total.min(SPARE)).next_power_of_two() - 1;
    let limit = format_args!(
        "the rings of {driver} keep {} mbufs{by_others}; a pool of {enough} would do, or smaller rings",
        held.most,
    );
    Err(Error::setting("the pool's capacity", capacity, limit))
}
