//! Taking many packets from a pool.

use super::Burst;
use crate::mempool::{Mempool, PoolEmpty};

impl Mempool {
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
}
