//! The one pool, sized for the ports that share it.

use anyhow::{Context, Result};
use dpdk::port::PoolNeeds;
use dpdk::{Eal, Mempool};

use super::plan::{Plan, USUAL_DATA_ROOM};
use crate::cli::Options;

/// The most frames that a lane takes or sends at once.
pub const BURST: usize = 32;
const USUAL_CAPACITY: usize = 8191;
const CACHE: usize = 256;
/// Of mbufs that are larger than any jumbo frame, we make as few as will do.
const LARGE_DATA_ROOM: usize = 16 << 10;

pub fn create(eal: &Eal, plans: &[Plan], options: &Options) -> Result<Mempool> {
    let queues = usize::from(options.queues.get());
    let needs = plans.iter().map(Plan::pool_needs).reduce(PoolNeeds::and);
    let needs = needs.context("there is no port")?;
    let rooms = plans.iter().map(|plan| plan.data_room);
    let data_room = rooms.fold(USUAL_DATA_ROOM, usize::max);
    let builder = if data_room > LARGE_DATA_ROOM {
        Mempool::builder(needs.held() + queues * plans.len() * 4 * BURST).cache_size(BURST)
    } else {
        let in_flight = queues * 2 * (CACHE + BURST);
        Mempool::builder(USUAL_CAPACITY.max(needs.held() + in_flight)).cache_size(CACHE)
    };
    let builder = builder.data_room(data_room).packed(needs.allows_packing());
    // The NIC's own node is best, but may have no hugepages.
    let near = (needs.socket()).and_then(|socket| builder.clone().socket(socket).build(eal).ok());
    Ok(near.map_or_else(|| builder.build(eal), Ok)?)
}
