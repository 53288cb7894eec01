//! Pools of packet buffers.

mod builder;
pub(crate) mod private;

use std::fmt;
use std::ptr::NonNull;
use std::sync::Arc;

pub use builder::MempoolBuilder;
use dpdk_sys::rte_mempool;

pub use crate::error::PoolEmpty;
use crate::lcore::pools;
use crate::{Eal, Result};

/// A fixed number of [`Mbuf`](crate::Mbuf)s of one size. Cloning gives another handle to the same pool.
///
/// Mbufs may outlive every handle. The pool's memory is freed once every mbuf has been returned:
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
        unsafe { pools::retire(self.raw) }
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
        unsafe { pools::add(raw) };
        let eal = eal.clone();
        let owner = Arc::new(Owner {
            raw,
            name,
            data_room,
            eal,
        });
        Self { raw, owner }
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
