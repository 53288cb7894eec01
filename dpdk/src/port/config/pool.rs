//! The pool that a configuration needs.

use super::PortConfig;
use super::rings::{SPARE, queues_of};
use crate::mempool::MempoolBuilder;
use crate::port::flags::RxOffloads;
use crate::port::info::PortInfo;
use crate::{Mempool, SocketId};

const USUAL_DATA_ROOM: usize = 2048;

/// The pool that one or more ports need. From [`PortInfo::pool_needs`].
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// let port = eal.attach(&dpdk::Vdev::null().arg("size", 4000))?;
/// let config = dpdk::PortConfig::without_pool().queues(2);
/// let pool = port.info().pool_needs(&config).builder(256).build(&eal)?;
/// assert_eq!(pool.data_room(), 4000);
/// let port = port.configure(&config.pool(&pool))?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct PoolNeeds {
    held: usize,
    data_room: usize,
    whole_frame_room: usize,
    /// What a new pool should have.
    best_room: usize,
    allows_packing: bool,
    socket: Option<SocketId>,
}

impl PoolNeeds {
    /// The most mbufs that the rings keep. Those that the program holds come on top.
    pub fn held(self) -> usize {
        self.held
    }

    /// The least data room that is accepted.
    pub fn data_room(self) -> usize {
        self.data_room
    }

    /// The data room in which no frame of the MTU is chained.
    pub fn whole_frame_room(self) -> usize {
        self.whole_frame_room
    }

    /// Whether the pool may be [packed](MempoolBuilder::packed).
    pub fn allows_packing(self) -> bool {
        self.allows_packing
    }

    /// What a pool needs that serves both.
    pub fn and(self, other: Self) -> Self {
        Self {
            held: self.held + other.held,
            data_room: self.data_room.max(other.data_room),
            whole_frame_room: self.whole_frame_room.max(other.whole_frame_room),
            best_room: self.best_room.max(other.best_room),
            allows_packing: self.allows_packing && other.allows_packing,
            socket: self.socket.or(other.socket),
        }
    }

    /// The NUMA node that is nearest to the device, and so best for the pool if it has memory.
    pub fn socket(self) -> Option<SocketId> {
        self.socket
    }

    /// Settings for such a pool, with at least `in_flight` mbufs for the program and its caches.
    pub fn builder(self, in_flight: usize) -> MempoolBuilder {
        let spare = in_flight.max(self.held.min(SPARE)).max(1);
        Mempool::builder(self.held.saturating_add(spare)).data_room(self.best_room)
    }
}

impl PortInfo {
    /// The pool that `config` needs on this device, whatever pool it has now. Queues that have a pool
    /// of their own are left out.
    pub fn pool_needs(&self, config: &PortConfig) -> PoolNeeds {
        // On such a device, scatter that nobody asked for would slow down short packets too.
        let avoids_scatter = self.quirks.rings.scatter_takes_descriptors
            && !config.rx_offloads.contains(RxOffloads::SCATTER);
        let usual_room = match avoids_scatter {
            true => USUAL_DATA_ROOM.max(config.whole_frame_room(self)),
            false => USUAL_DATA_ROOM,
        };
        let (rx, tx) = queues_of(config, self, usual_room);
        let rx = rx.iter().filter(|(queue, _)| queue.pool.is_none());
        let offloads = config.rx_offloads_on(self, USUAL_DATA_ROOM);
        let rooms = rx
            .clone()
            .map(|(queue, _)| config.least_room(self, offloads | queue.offloads));
        let rings = rx
            .map(|(_, ring)| ring)
            .chain(tx.iter().map(|(_, ring)| ring));
        let data_room = rooms.max().unwrap_or(0);
        PoolNeeds {
            held: rings.map(|ring| ring.held().most).sum(),
            data_room,
            best_room: data_room.max(usual_room),
            whole_frame_room: config.whole_frame_room(self),
            allows_packing: !self.quirks.frames.need_whole_pages,
            socket: self.socket(),
        }
    }
}
