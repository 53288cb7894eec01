//! A part of a shared packet, as a packet of its own.

use std::ops::{Bound, RangeBounds};
use std::sync::atomic::{AtomicU16, Ordering};

use dpdk_sys::{self as sys, rte_mbuf};

use super::{Mbuf, NoRoom, Segment, SharedMbuf};
use crate::wire::WireError;
use crate::{Error, Mempool, Result};

impl SharedMbuf {
    /// A packet of the bytes in `range`, which are not copied. It has this packet's metadata.
    ///
    /// It takes one mbuf from `pool` for each segment that it covers. Those hold no bytes, so the
    /// pool's may be small. The slice keeps the buffers that it covers, and counts as one of their
    /// [owners](SharedMbuf::owners).
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 63)?;
    /// let packet = pool.alloc_from(b"header:payload")?.into_shared();
    /// let payload = packet.slice(7.., &pool)?;
    /// drop(packet);
    /// assert_eq!(payload.data(), b"payload");
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the range is not inside the packet, the pool has too few mbufs, or a buffer has 65535
    /// owners already. Also if the bytes are in a driver's own buffer, as with zero-copy memif.
    #[doc(alias = "rte_pktmbuf_attach", alias = "rte_pktmbuf_clone")]
    pub fn slice(&self, range: impl RangeBounds<usize>, pool: &Mempool) -> Result<Self> {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => self.len(),
        };
        for (wanted, available) in [(end, self.len()), (start, end)] {
            if wanted > available {
                return Err(NoRoom { wanted, available }.into());
            }
        }
        let mut slice = Mbuf::empty_chain(pool, self.parts(start, end).count())?;
        for (segment, (source, skipped, len)) in slice.links().zip(self.parts(start, end)) {
            // SAFETY: the new segment is ours alone, and is only freed or shared from here on. The
            // window lies in the source's.
            unsafe {
                share_buffer(segment, source)?;
                segment.set_window(source.headroom() + skipped, len);
            }
        }
        slice.recount();
        slice.copy_metadata(self);
        Ok(slice.into_shared())
    }

    /// Each segment with bytes from `start` to `end`, where they start in it, and how many they are.
    fn parts(&self, start: usize, end: usize) -> impl Iterator<Item = (Segment<'_>, u16, u16)> {
        let mut next = 0;
        let parts = self.links().map_while(move |segment| {
            let at = next;
            next += usize::from(segment.len());
            let (from, to) = (start.clamp(at, next), end.clamp(at, next));
            (at < end).then_some((segment, (from - at) as u16, (to - from) as u16))
        });
        parts.filter(|&(_, _, len)| len != 0)
    }
}

/// `rte_pktmbuf_attach`, with a count that is always atomic and never wraps.
///
/// # Safety
/// `segment` is new, and the caller's alone. It must not be written through afterwards.
unsafe fn share_buffer(segment: Segment<'_>, source: Segment<'_>) -> Result<()> {
    // A driver's count may stand for other packets too, so it cannot show who has these bytes.
    if source.is_external() && !source.has_users_buffer() {
        return Err(WireError::Unsuitable("its buffer is a driver's; slice a deep copy").into());
    }
    let (to, from) = (segment.as_raw(), source.as_raw());
    // SAFETY: the source is live, and keeps whatever counts its buffer's users. That is an external
    // buffer's description, or else the header that lies before the private area and the buffer.
    unsafe {
        let buffer = (*source.header()).buf_addr;
        let (count, flag) = if source.is_external() {
            (
                &raw mut (*(*from).shinfo).refcnt,
                sys::DPDK_RS_MBUF_EXTERNAL,
            )
        } else {
            let direct = buffer.sub(size_of::<rte_mbuf>() + usize::from((*from).priv_size));
            (
                &raw mut (*direct.cast::<sys::dpdk_rs_mbuf>()).refcnt,
                sys::DPDK_RS_MBUF_INDIRECT,
            )
        };
        let add = |owners: u16| owners.checked_add(1);
        let added =
            AtomicU16::from_ptr(count).fetch_update(Ordering::Relaxed, Ordering::Relaxed, add);
        added.map_err(|_| Error::setting("a buffer's owners", 65536, "the limit is 65535"))?;
        if source.is_external() {
            (*to).shinfo = (*from).shinfo;
        } else {
            (*to).priv_size = (*from).priv_size;
        }
        segment.set_buffer(
            buffer,
            sys::dpdk_rs_mbuf_iova(from),
            source.buffer_len(),
            flag,
        );
    }
    Ok(())
}
