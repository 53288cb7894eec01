//! Packets whose bytes are in a buffer that a user's value owns.

use dpdk_sys as sys;

use super::owner::{Buffer, drop_returned_owners};
use super::{Mbuf, Segment, SharedMbuf};
use crate::Refused;
use crate::mempool::{Mempool, PoolEmpty};

/// Some NICs hang on a segment of 16 KiB.
const MOST_SEGMENT_LEN: usize = 16_000;
/// `RTE_BAD_IOVA`.
const NO_ADDRESS: u64 = u64::MAX;

impl SharedMbuf {
    /// Whether a device can read every segment where it lies.
    #[inline]
    pub(crate) fn has_device_addresses(&self) -> bool {
        // SAFETY: the segment keeps its buffer's description, and this field is never written.
        let has_one = |buffer: *const Buffer| unsafe { (*buffer).has_device_address };
        let is_reachable =
            |it: Segment<'_>| !it.is_external() || it.users_buffer().is_none_or(has_one);
        match self.is_chained() {
            true => self.links().all(is_reachable),
            false => is_reachable(self.head()),
        }
    }
}

impl Mempool {
    /// A packet of the bytes of `owner`, which are not copied. It takes one mbuf for each 16,000
    /// bytes. [`SharedMbuf::slice`] cuts it, and [`SharedMbuf::behind`] puts headers in front.
    ///
    /// # Sending
    /// A NIC reads the bytes where they lie only if they are in DPDK's memory, as those of a
    /// [`DpdkSlice`](crate::memory::DpdkSlice) are. Otherwise
    /// [`TxQueue::send_shared`](crate::TxQueue::send_shared) gives it a copy. The af_packet, tap,
    /// pcap, vhost, memif and null drivers can read any memory.
    ///
    /// # When the owner is dropped
    /// It is dropped after the last packet that uses its bytes, on the thread that frees that
    /// packet, and never inside a driver. So its destructor may call any function of this crate.
    /// If a NIC frees the packet later than the call that sent it, the owner is dropped when that
    /// thread next calls this function or `send_shared`, stops or closes a port, or ends.
    /// A panic in the destructor is caught, and goes no further than the panic hook.
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 63)?;
    /// let file: Arc<[u8]> = Arc::from(vec![7; 100_000]);
    /// let part = pool.alloc_external(Arc::clone(&file))?.slice(1000..2400, &pool)?;
    /// assert_eq!((part.data().as_ptr(), Arc::strong_count(&file)), (file[1000..].as_ptr(), 2));
    /// drop(part);
    /// assert_eq!(Arc::strong_count(&file), 1);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Errors
    /// The owner comes back if too few mbufs are left, or if it needs more than a chain can have.
    #[doc(
        alias = "rte_pktmbuf_attach_extbuf",
        alias = "rte_mbuf_ext_shared_info"
    )]
    pub fn alloc_external<T: AsRef<[u8]> + Send + 'static>(
        &self,
        owner: T,
    ) -> Result<SharedMbuf, Refused<T>> {
        /// Drops the owner if `as_ref` panics. A `Box` may not be moved while its bytes are borrowed.
        struct Boxed<T>(*mut T);

        impl<T> Drop for Boxed<T> {
            fn drop(&mut self) {
                // SAFETY: it came from a box, and its bytes are no longer used.
                drop(unsafe { Box::from_raw(self.0) });
            }
        }

        drop_returned_owners();
        let guard = Boxed(Box::into_raw(Box::new(owner)));
        // SAFETY: the owner stays where it is, untouched, for as long as its bytes are used.
        let bytes: &[u8] = unsafe { (*guard.0).as_ref() };
        let chain = Mbuf::empty_chain(self, bytes.len().div_ceil(MOST_SEGMENT_LEN));
        if bytes.is_empty()
            && let Ok(empty) = chain
        {
            return Ok(empty.into_shared());
        }
        let owner = std::mem::ManuallyDrop::new(guard).0;
        match chain {
            // SAFETY: the chain is new and of the right length, and `owner` keeps the bytes.
            Ok(chain) => Ok(unsafe { attach(chain, bytes, owner) }),
            // SAFETY: it came from a box, and its bytes are no longer used.
            Err(PoolEmpty) => Err(Refused::new(
                *unsafe { Box::from_raw(owner) },
                PoolEmpty.into(),
            )),
        }
    }
}

/// # Safety
/// `chain` is new, and has a segment for each part of `bytes`. `owner` is from a box, and the bytes
/// do not change until it is dropped.
unsafe fn attach(mut chain: Mbuf, bytes: &[u8], owner: *mut dyn Send) -> SharedMbuf {
    let buffer = Buffer::new(owner, chain.segment_count() as u16);
    // SAFETY: nobody else has the buffer or the chain yet. The result is shared and never becomes
    // unique, so the bytes are only read. Each segment holds one of the counts.
    unsafe {
        for (segment, part) in chain.links().zip(bytes.chunks(MOST_SEGMENT_LEN)) {
            let (start, len) = (part.as_ptr().cast_mut(), part.len() as u16);
            let address = sys::dpdk_rs_device_address(start.cast(), part.len());
            (*buffer).has_device_address &= address != NO_ADDRESS;
            segment.set_buffer(start, address, len, sys::DPDK_RS_MBUF_EXTERNAL);
            segment.set_window(0, len);
            (*segment.as_raw()).shinfo = buffer.cast();
        }
        chain.recount();
        SharedMbuf::from_disguise(chain)
    }
}
