//! Queues between threads, with no locks.
//!
//! A ring is made as its two ends. Each is [`Single`], or [`Multi`] and can be cloned. The ring owns
//! what is in it, and drops that with the last end.
//!
//! ```
//! use dpdk::{Burst, Mbuf, Mempool, ring};
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! let pool = Mempool::new(&eal, 255)?;
//! let (mut producer, mut consumer) = ring::spsc::<Mbuf>(&eal, 20)?;
//!
//! let mut burst = Burst::<32>::new();
//! pool.alloc_bulk(&mut burst)?;
//! assert_eq!(producer.enqueue_burst(&mut burst), 20);
//! assert_eq!(burst.len(), 12);
//!
//! let taker = std::thread::spawn(move || consumer.dequeue_burst(&mut Burst::<8>::new()));
//! assert_eq!(taker.join().unwrap(), 8);
//! # Ok::<(), dpdk::Error>(())
//! ```

mod ends;
mod mode;
mod shared;

use std::sync::Arc;

pub use ends::{Consumer, Producer};
pub use mode::{Mode, Multi, Single};
use shared::Ring;

use crate::{Eal, Result, SocketId};

/// Both ends of a ring.
pub type Ends<T, P, C> = (Producer<T, P>, Consumer<T, C>);

/// A ring of exactly `capacity` items, with a single producer and a single consumer.
///
/// # Errors
/// As [`RingBuilder::build`].
pub fn spsc<T>(eal: &Eal, capacity: usize) -> Result<Ends<T, Single, Single>> {
    builder(capacity).build(eal)
}

/// A ring of exactly `capacity` items, with many producers and a single consumer.
///
/// # Errors
/// As [`RingBuilder::build`].
pub fn mpsc<T>(eal: &Eal, capacity: usize) -> Result<Ends<T, Multi, Single>> {
    builder(capacity).build(eal)
}

/// A ring of exactly `capacity` items, with a single producer and many consumers.
///
/// # Errors
/// As [`RingBuilder::build`].
pub fn spmc<T>(eal: &Eal, capacity: usize) -> Result<Ends<T, Single, Multi>> {
    builder(capacity).build(eal)
}

/// A ring of exactly `capacity` items, with many producers and many consumers.
///
/// # Errors
/// As [`RingBuilder::build`].
pub fn mpmc<T>(eal: &Eal, capacity: usize) -> Result<Ends<T, Multi, Multi>> {
    builder(capacity).build(eal)
}

/// Settings for a ring of exactly `capacity` items. One less than a power of two wastes least.
pub fn builder(capacity: usize) -> RingBuilder {
    let socket = None;
    RingBuilder { capacity, socket }
}

/// Settings for a ring. From [`builder`].
#[derive(Debug, Clone)]
#[must_use]
pub struct RingBuilder {
    capacity: usize,
    socket: Option<SocketId>,
}

impl RingBuilder {
    /// Takes memory from this NUMA node, or with `None`, the default, from any.
    pub fn socket(mut self, socket: impl Into<Option<SocketId>>) -> Self {
        self.socket = socket.into();
        self
    }

    /// Makes the ring, with producers of mode `P` and consumers of mode `C`.
    ///
    /// # Errors
    /// If the capacity is 0 or 2³⁰ and over, there is no such node, or it does not fit in memory.
    #[doc(alias = "rte_ring", alias = "rte_ring_create")]
    #[doc(alias = "rte_ring_create_elem")]
    pub fn build<T, P: Mode, C: Mode>(self, eal: &Eal) -> Result<Ends<T, P, C>> {
        let flag = |shared, single| if shared { 0 } else { single };
        let flags =
            flag(P::SHARED, dpdk_sys::RING_F_SP_ENQ) | flag(C::SHARED, dpdk_sys::RING_F_SC_DEQ);
        let ring = Arc::new(Ring::new(eal, self.capacity, self.socket, flags)?);
        // SAFETY: these are the new ring's only handles.
        Ok(unsafe { (Producer::new(ring.clone()), Consumer::new(ring)) })
    }
}
