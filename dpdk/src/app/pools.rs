//! A pool for each NUMA node, sized for the rings of the ports.

use log::Level;

use super::plan::{Plan, USUAL_DATA_ROOM};
use super::sender::BURST;
use crate::port::PoolNeeds;
use crate::runtime::log::report;
use crate::{Eal, Mempool, Result, SocketId};

const LEAST_CAPACITY: usize = 8191;
const CACHE: usize = 256;
/// Of mbufs that are larger than any jumbo frame, a pool gets as few as will do.
const LARGE_DATA_ROOM: usize = 16 << 10;

/// Each pool, and the node of the ports that receive into it. There is at least one.
#[derive(Debug)]
pub(super) struct Pools(Vec<(Option<SocketId>, Mempool)>);

impl Pools {
    pub(super) fn only(pool: Mempool) -> Self {
        Self(vec![(None, pool)])
    }

    /// Any pool may fill the transmit rings of every port, so each is sized for all of them.
    pub(super) fn create(eal: &Eal, plans: &[Plan], workers: usize, spare: usize) -> Result<Self> {
        let needs = Vec::from_iter(plans.iter().map(|it| it.port.info().pool_needs(&it.config)));
        let held = needs
            .iter()
            .map(|it| it.held())
            .fold(spare, usize::saturating_add);
        let rooms = plans.iter().map(|plan| plan.data_room);
        let data_room = rooms.fold(USUAL_DATA_ROOM, usize::max);
        let builder = if data_room > LARGE_DATA_ROOM {
            let in_flight = workers * plans.len() * 4 * BURST;
            Mempool::builder(held.saturating_add(in_flight)).cache_size(BURST)
        } else {
            let in_flight = workers * (2 * CACHE + (1 + plans.len()) * BURST);
            Mempool::builder(LEAST_CAPACITY.max(held.saturating_add(in_flight))).cache_size(CACHE)
        };
        let allows_packing = needs.iter().copied().all(PoolNeeds::allows_packing);
        let builder = builder.data_room(data_room).packed(allows_packing);

        let mut sockets = Vec::from_iter(needs.iter().filter_map(|it| it.socket()));
        sockets.sort_unstable();
        sockets.dedup();
        let mut pools = Vec::new();
        for socket in sockets {
            // A node may have no hugepages. Memory that is further away still works.
            match builder.clone().socket(socket).build(eal) {
                Ok(pool) => pools.push((Some(socket), pool)),
                Err(error) => report(Level::Info, format_args!("{error}; trying any node")),
            }
        }
        match pools.is_empty() {
            true => builder.build(eal).map(Self::only),
            false => Ok(Self(pools)),
        }
    }

    pub(super) fn near(&self, socket: Option<SocketId>) -> &Mempool {
        let near = self.0.iter().find(|(node, _)| *node == socket);
        &near.unwrap_or(&self.0[0]).1
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Mempool> {
        self.0.iter().map(|(_, pool)| pool)
    }
}
