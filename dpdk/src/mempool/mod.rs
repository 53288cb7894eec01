//! Pools of packet buffers.

mod builder;
mod registry;

use std::fmt;
use std::ptr::NonNull;
use std::sync::Arc;

pub use builder::MempoolBuilder;
use dpdk_sys::rte_mempool;
pub(crate) use registry::{flush_own_caches, free_retired};

use crate::error::debug_as_display;
use crate::{Burst, Eal, Mbuf, Result};

/// The pool had too few mbufs left.
#[derive(Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the pool has too few mbufs left: free some, or make a larger pool")]
#[non_exhaustive]
pub struct PoolEmpty;

debug_as_display!(PoolEmpty);

/// A fixed number of [`Mbuf`]s of one size. Cloning gives another handle to the same pool.
///
/// Mbufs may outlive every handle. The pool's memory is freed once they are all provably back:
/// when the last handle is dropped or, failing that, when a later pool is made or dropped, a scope
/// ends, or the EAL does.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// let pool = dpdk::Mempool::new(&eal, 255)?;
/// let packet = pool.alloc_from(b"hello")?;
/// assert_eq!(pool.in_use(), 1);
/// drop(pool);
/// assert_eq!(packet.data(), b"hello");
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_mempool")]
#[derive(Clone)]
pub struct Mempool {
    /// The owner's pointer again, one load nearer the packet path.
    raw: NonNull<rte_mempool>,
    owner: Arc<Owner>,
}

// SAFETY: the common store takes many threads at once, and each cache is used by one lcore.
unsafe impl Send for Mempool {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mempool {}

struct Owner {
    raw: NonNull<rte_mempool>,
    name: String,
    data_room: usize,
    eal: Eal,
}

// SAFETY: as for `Mempool`.
unsafe impl Send for Owner {}
// SAFETY: as for `Mempool`.
unsafe impl Sync for Owner {}

impl Drop for Owner {
    fn drop(&mut self) {
        // SAFETY: we hold the EAL. Whatever allocates holds a handle, ports included.
        unsafe { registry::retire(self.raw) }
    }
}

impl Mempool {
    /// A pool of `capacity` mbufs of 2048 bytes. One less than a power of two wastes least.
    ///
    /// # Errors
    /// As [`MempoolBuilder::build`].
    #[doc(alias = "rte_pktmbuf_pool_create")]
    pub fn new(eal: &Eal, capacity: usize) -> Result<Self> {
        Self::builder(capacity).build(eal)
    }

    /// Settings for a pool of `capacity` mbufs.
    pub fn builder(capacity: usize) -> MempoolBuilder {
        MempoolBuilder::new(capacity)
    }

    /// # Safety
    /// `raw` is a live pool of mbufs that has no other owner.
    unsafe fn own(eal: &Eal, raw: NonNull<rte_mempool>, name: String, data_room: usize) -> Self {
        // SAFETY: the pool is live, and only its owner retires it.
        unsafe { registry::add(raw) };
        let eal = eal.clone();
        let owner = Arc::new(Owner {
            raw,
            name,
            data_room,
            eal,
        });
        Self { raw, owner }
    }

    /// An empty packet.
    ///
    /// # Errors
    /// If no mbuf is left.
    #[doc(alias = "rte_pktmbuf_alloc")]
    #[inline(always)]
    pub fn alloc(&self) -> Result<Mbuf, PoolEmpty> {
        // SAFETY: the pool is live, and an mbuf fresh from it is ours alone.
        unsafe {
            let raw = NonNull::new(dpdk_sys::inline::pktmbuf_alloc(self.as_ptr()));
            raw.map(|raw| Mbuf::from_raw(raw)).ok_or(PoolEmpty)
        }
    }

    /// A packet with a copy of `bytes`, chained if one mbuf cannot hold them.
    ///
    /// # Errors
    /// If too few mbufs are left, or it would take more than a chain can have.
    #[inline]
    pub fn alloc_from(&self, bytes: &[u8]) -> Result<Mbuf, PoolEmpty> {
        let mut packet = self.alloc()?;
        packet.extend_chained(bytes, self)?;
        Ok(packet)
    }

    /// Fills the free places of `burst` with empty packets.
    ///
    /// # Errors
    /// If there are too few for that; the burst is then as it was.
    #[doc(alias = "rte_pktmbuf_alloc_bulk")]
    #[inline(always)]
    pub fn alloc_bulk<const N: usize>(&self, burst: &mut Burst<N>) -> Result<(), PoolEmpty> {
        // SAFETY: the pool is live, and on success it has put a fresh mbuf in every free place.
        unsafe {
            burst.fill(|places, room| {
                let filled = dpdk_sys::inline::pktmbuf_alloc_bulk(self.as_ptr(), places, room);
                if filled { room } else { 0 }
            });
        }
        burst.is_full().then_some(()).ok_or(PoolEmpty)
    }

    /// Adds `count` empty packets to `burst`, or as many as it has places for, and says how many.
    ///
    /// # Errors
    /// If there are too few for that; the burst is then as it was.
    #[doc(alias = "rte_pktmbuf_alloc_bulk")]
    #[inline(always)]
    pub fn alloc_many<const N: usize>(
        &self,
        burst: &mut Burst<N>,
        count: usize,
    ) -> Result<usize, PoolEmpty> {
        let count = count.min(N - burst.len()) as u16;
        // SAFETY: the pool is live, the burst has the room, and on success it is filled that far.
        let added = unsafe {
            burst.fill(|places, _| {
                let filled = dpdk_sys::inline::pktmbuf_alloc_bulk(self.as_ptr(), places, count);
                if filled { count } else { 0 }
            })
        };
        (added == usize::from(count))
            .then_some(added)
            .ok_or(PoolEmpty)
    }

    /// How many mbufs it was made with.
    pub fn capacity(&self) -> usize {
        // SAFETY: the pool is live, and its size never changes.
        unsafe { (*self.as_ptr()).size as usize }
    }

    /// How many mbufs are home, in any lcore's cache too. Exact only while no other thread uses
    /// the pool.
    #[doc(alias = "rte_mempool_avail_count")]
    pub fn available(&self) -> usize {
        // SAFETY: the pool is live, and DPDK only adds up counters.
        unsafe { dpdk_sys::rte_mempool_avail_count(self.as_ptr()) as usize }
    }

    /// How many mbufs are out, with the program or in a port's rings. As exact as
    /// [`Mempool::available`].
    #[doc(alias = "rte_mempool_in_use_count")]
    pub fn in_use(&self) -> usize {
        self.capacity().saturating_sub(self.available())
    }

    /// The bytes that a fresh mbuf has room for, besides its headroom.
    #[doc(alias = "rte_pktmbuf_data_room_size")]
    pub fn data_room(&self) -> usize {
        self.owner.data_room
    }

    /// Its name in DPDK.
    pub fn name(&self) -> &str {
        &self.owner.name
    }

    /// The EAL that it keeps running.
    pub fn eal(&self) -> &Eal {
        &self.owner.eal
    }

    /// The C object, valid while this handle is.
    #[inline(always)]
    pub fn as_ptr(&self) -> *mut rte_mempool {
        self.raw.as_ptr()
    }
}

impl PartialEq for Mempool {
    /// Whether both are handles to one pool.
    fn eq(&self, other: &Self) -> bool {
        self.raw == other.raw
    }
}

impl Eq for Mempool {}

impl fmt::Debug for Mempool {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Mempool")
            .field("name", &self.name())
            .field("capacity", &self.capacity())
            .field("data_room", &self.data_room())
            .finish()
    }
}
