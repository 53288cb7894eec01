//! Taking one packet from a pool.

use std::ptr::NonNull;

use super::Mbuf;
use crate::mempool::{Mempool, PoolEmpty};

impl Mempool {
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
}
