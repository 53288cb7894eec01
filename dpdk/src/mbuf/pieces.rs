//! What the libraries that cut and join packets need of an mbuf.

use dpdk_sys as sys;

use super::{Mbuf, Segment};

impl Mbuf {
    /// Frees the empty segments after the first, which hang some NICs, and sets the totals.
    ///
    /// The segments may be indirect: their headers are still this packet's own.
    #[cold]
    pub(crate) fn drop_empty_segments(&mut self) {
        let mut last: Segment<'_> = self.head();
        while let Some(next) = last.next() {
            if next.len() != 0 {
                last = next;
                continue;
            }
            // SAFETY: we have these headers to ourselves. The segment is unlinked, and then freed
            // as a packet of its own.
            unsafe {
                (*last.header()).next = (*next.header()).next;
                (*next.header()).next = std::ptr::null_mut();
                (*next.header()).nb_segs = 1;
                sys::dpdk_rs_pktmbuf_free(next.header().cast());
            }
        }
        self.recount();
    }
}

#[cfg(feature = "ip-frag")]
impl Mbuf {
    /// Whether a segment's buffer is a device's or a peer's.
    #[inline]
    pub(crate) fn has_external_buffer(&self) -> bool {
        self.links().any(Segment::is_external)
    }

    /// Moves the start of the first segment by `count` bytes, and keeps it even if that empties it.
    ///
    /// # Safety
    /// The new start lies in the buffer, and not past the segment's end.
    #[inline(always)]
    pub(crate) unsafe fn move_start(&mut self, count: i32) {
        let head = self.head();
        let (start, len) = (i32::from(head.headroom()), i32::from(head.len()));
        // SAFETY: the caller's promise, and we have the packet to ourselves.
        unsafe {
            head.set_window((start + count) as u16, (len - count) as u16);
            self.change_len(-count);
        }
    }

    /// Replaces the first segment's bytes.
    ///
    /// # Panics
    /// If they do not fit behind its headroom.
    #[inline(always)]
    pub(crate) fn replace_first_segment(&mut self, bytes: &[u8]) {
        let head = self.head();
        assert!(bytes.len() <= usize::from(head.len() + head.tailroom()));
        // SAFETY: we have the packet to ourselves, and the new end is inside the buffer.
        unsafe {
            self.change_len(bytes.len() as i32 - i32::from(head.len()));
            head.set_window(head.headroom(), bytes.len() as u16);
        }
        self.data_mut().copy_from_slice(bytes);
    }

    /// Forgets what the port said of a fragment's transport, which is not true of its datagram.
    #[inline]
    pub(crate) fn forget_transport(&mut self) {
        // SAFETY: we have the packet to ourselves, and these bits are only information.
        unsafe {
            (*self.header()).packet_type &= !sys::RTE_PTYPE_L4_MASK;
            (*self.header()).ol_flags &=
                !(sys::DPDK_RS_MBUF_RX_L4_CKSUM_GOOD | sys::DPDK_RS_MBUF_RX_L4_CKSUM_BAD);
        }
    }
}
