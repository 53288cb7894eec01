//! Packets.

mod alloc;
mod chain;
mod driver_fields;
mod dynamic;
mod external;
mod headers;
mod metadata;
mod owner;
#[cfg(any(feature = "gro", feature = "ip-frag"))]
mod pieces;
mod private;
mod segment;
mod shared;
mod slice;
mod tunnels;

use std::fmt;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

pub use chain::{IntoSegments, Segments, SegmentsMut};
use dpdk_sys::{dpdk_rs_mbuf, rte_mbuf};
pub use driver_fields::{DriverField, DriverFlag, Timestamps};
pub use dynamic::{DynField, DynFlag, FieldValue};
pub use metadata::{ChecksumStatus, Network, PacketType, Transport};
pub(crate) use owner::drop_returned_owners;
use segment::Segment;
pub use shared::{Clones, SharedMbuf};

use crate::Mempool;
pub use crate::error::NoRoom;

/// A packet, owned by this value alone. It is one pointer, and goes home to its pool when dropped.
///
/// Most packets are one *segment*, and [`Mbuf::data`] is all of them. A longer one is a chain of
/// segments: see [`Mbuf::segments`], [`Mbuf::read_at`] and [`Mbuf::linearize`].
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let mut packet = pool.alloc_from(b"payload")?;
/// packet.prepend(4)?.copy_from_slice(b"hdr:");
/// packet.truncate(7);
/// assert_eq!(packet.data(), b"hdr:pay");
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_mbuf", alias = "rte_pktmbuf_free")]
#[repr(transparent)]
pub struct Mbuf(NonNull<dpdk_rs_mbuf>);

// SAFETY: nothing else refers to the packet, and any thread may return it to its pool.
unsafe impl Send for Mbuf {}
// SAFETY: no method that takes `&self` writes to the packet.
unsafe impl Sync for Mbuf {}

impl Mbuf {
    /// The headroom of a fresh mbuf.
    #[doc(alias = "RTE_PKTMBUF_HEADROOM")]
    pub const DEFAULT_HEADROOM: usize = dpdk_sys::RTE_PKTMBUF_HEADROOM as usize;

    /// Takes over a C mbuf.
    ///
    /// # Safety
    /// The caller gives it up. Each segment has a reference count of 1, a wholly initialised buffer
    /// that no other mbuf uses, lengths inside that buffer, and a pool that stays until it is home,
    /// as a [`Mempool`] does. `pkt_len` and `nb_segs` are right. No transmit offload flag is set.
    #[inline(always)]
    pub unsafe fn from_raw(raw: NonNull<rte_mbuf>) -> Self {
        Self(raw.cast())
    }

    /// Gives up the C mbuf, which the caller must free or hand to [`Mbuf::from_raw`].
    #[inline(always)]
    #[must_use = "the mbuf is leaked unless it is freed"]
    pub fn into_raw(self) -> NonNull<rte_mbuf> {
        ManuallyDrop::new(self).0.cast()
    }

    /// The C mbuf, still owned by this value.
    #[inline(always)]
    pub fn as_ptr(&self) -> *mut rte_mbuf {
        self.0.as_ptr().cast()
    }

    /// Points at a live header for as long as `self` is borrowed.
    #[inline(always)]
    pub(crate) fn header(&self) -> *mut dpdk_rs_mbuf {
        self.0.as_ptr()
    }

    #[inline(always)]
    fn head(&self) -> Segment<'_> {
        // SAFETY: we own the packet, and the result borrows us.
        unsafe { Segment::new(self.0) }
    }

    /// The bytes of the first segment: the whole packet, unless it [is chained](Mbuf::is_chained).
    #[doc(alias = "rte_pktmbuf_mtod")]
    #[inline(always)]
    pub fn data(&self) -> &[u8] {
        self.head().bytes()
    }

    /// The bytes of the first segment, to change.
    #[doc(alias = "rte_pktmbuf_mtod")]
    #[inline(always)]
    pub fn data_mut(&mut self) -> &mut [u8] {
        // SAFETY: `&mut self` is the only way to the packet.
        unsafe { self.head().bytes_mut() }
    }

    /// The length of the whole packet.
    #[doc(alias = "rte_pktmbuf_pkt_len")]
    #[inline(always)]
    pub fn len(&self) -> usize {
        // Not `pkt_len`, which some drivers get wrong for long chains.
        if self.is_chained() {
            self.chain_len()
        } else {
            self.data().len()
        }
    }

    /// Whether the packet has no bytes.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many bytes [`Mbuf::prepend`] can add.
    #[doc(alias = "rte_pktmbuf_headroom")]
    #[inline]
    pub fn headroom(&self) -> usize {
        self.head().headroom().into()
    }

    /// How many bytes [`Mbuf::append`] can add.
    #[doc(alias = "rte_pktmbuf_tailroom")]
    #[inline]
    pub fn tailroom(&self) -> usize {
        self.tail().tailroom().into()
    }

    /// Adds `count` zeros at the front, and gives them to fill in.
    ///
    /// # Errors
    /// If the headroom is too small.
    #[doc(alias = "rte_pktmbuf_prepend")]
    #[inline]
    pub fn prepend(&mut self, count: usize) -> Result<&mut [u8], NoRoom> {
        self.prepend_with(count, |added| added.fill(0))
    }

    /// The lengths are written last: after a write to the bytes, the caller would load them anew.
    #[inline(always)]
    fn prepend_with(
        &mut self,
        count: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Result<&mut [u8], NoRoom> {
        let (head, header) = (self.head(), self.header());
        let more = NoRoom::check(count, head.headroom())?;
        let (headroom, len) = (head.headroom() - more, head.len() + more);
        // SAFETY: we have the packet to ourselves, and the new start is inside the buffer, which
        // was zeroed when its pool was made.
        unsafe {
            let total = (*header).pkt_len.wrapping_add(more.into());
            let added =
                std::slice::from_raw_parts_mut((*header).buf_addr.add(headroom.into()), count);
            fill(added);
            head.set_window(headroom, len);
            (*header).pkt_len = total;
            Ok(added)
        }
    }

    /// Adds `count` zeros at the end, and gives them to fill in.
    ///
    /// # Errors
    /// If the tailroom is too small.
    #[doc(alias = "rte_pktmbuf_append")]
    #[inline]
    pub fn append(&mut self, count: usize) -> Result<&mut [u8], NoRoom> {
        let added = self.grow(count)?;
        added.fill(0);
        Ok(added)
    }

    /// Adds a copy of `bytes` at the end. [`Mbuf::extend_chained`] has no limit.
    ///
    /// # Errors
    /// If the tailroom is too small.
    #[inline]
    pub fn extend_from_slice(&mut self, bytes: &[u8]) -> Result<(), NoRoom> {
        self.grow(bytes.len())?.copy_from_slice(bytes);
        Ok(())
    }

    /// The added bytes are an earlier packet's, so callers overwrite them.
    #[inline]
    fn grow(&mut self, count: usize) -> Result<&mut [u8], NoRoom> {
        let tail = self.tail();
        let (more, before) = (NoRoom::check(count, tail.tailroom())?, tail.len());
        // SAFETY: we have the packet to ourselves, and the new end is inside the buffer.
        unsafe {
            tail.set_window(tail.headroom(), before + more);
            self.change_len(more.into());
            Ok(&mut tail.bytes_mut()[before.into()..])
        }
    }

    /// Removes `count` bytes from the front, which become headroom. A chain whose first segment
    /// that empties goes on from its next, with the same metadata.
    ///
    /// # Errors
    /// If the first segment is shorter than that.
    #[doc(alias = "rte_pktmbuf_adj")]
    #[inline]
    pub fn trim_front(&mut self, count: usize) -> Result<(), NoRoom> {
        let head = self.head();
        let fewer = NoRoom::check(count, head.len())?;
        // SAFETY: we have the packet to ourselves, and the window only shrinks.
        unsafe {
            head.set_window(head.headroom() + fewer, head.len() - fewer);
            self.change_len(-i32::from(fewer));
        }
        if self.data().is_empty() && self.is_chained() {
            self.drop_empty_front();
        }
        Ok(())
    }

    /// Removes `count` bytes from the end.
    ///
    /// # Errors
    /// If the packet is shorter than that.
    #[doc(alias = "rte_pktmbuf_trim")]
    #[inline]
    pub fn trim_back(&mut self, count: usize) -> Result<(), NoRoom> {
        let (wanted, available) = (count, self.len());
        let left = available.checked_sub(count);
        self.truncate(left.ok_or(NoRoom { wanted, available })?);
        Ok(())
    }

    /// Shortens the packet to `len` bytes, and frees the segments that leaves empty. A packet that
    /// is no longer than that stays as it is.
    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        if self.is_chained() {
            self.truncate_chain(len);
        } else if len < self.data().len() {
            // SAFETY: we have the packet to ourselves, and its one segment only shrinks.
            unsafe {
                (*self.header()).data_len = len as u16;
                (*self.header()).pkt_len = len as u32;
            }
        }
    }

    /// Empties the packet, and leaves it `headroom` bytes to prepend to.
    ///
    /// # Errors
    /// If the buffer is smaller than that; the packet is then as it was.
    #[doc(alias = "rte_pktmbuf_reset_headroom")]
    pub fn reset(&mut self, headroom: usize) -> Result<(), NoRoom> {
        let headroom = NoRoom::check(headroom, self.head().buffer_len())?;
        self.truncate(0);
        // SAFETY: we have the packet to ourselves, and the empty window is inside the buffer.
        unsafe { self.head().set_window(headroom, 0) };
        Ok(())
    }

    /// Moves the first segment's bytes in their buffer, so that it has this much headroom.
    pub(crate) fn move_bytes_to(&mut self, headroom: usize) -> Result<(), NoRoom> {
        let head = self.head();
        let headroom = NoRoom::check(headroom, head.buffer_len())?;
        let len = NoRoom::check(head.len().into(), head.buffer_len() - headroom)?;
        // SAFETY: we have the packet to ourselves, and both windows are inside the buffer.
        unsafe {
            let buffer = (*self.header()).buf_addr;
            (buffer.add(headroom.into())).copy_from(buffer.add(self.headroom()), len.into());
            head.set_window(headroom, len);
        }
        Ok(())
    }

    /// What all else here takes for granted, to check of a packet fresh from a faulty driver.
    pub(crate) fn ends_in_its_buffer(&self) -> bool {
        let head = self.head();
        self.headroom() + usize::from(head.len()) <= head.buffer_len().into()
    }

    /// Whether the first segment came from `pool`.
    #[inline]
    pub fn is_from(&self, pool: &Mempool) -> bool {
        // SAFETY: the header is live.
        unsafe { (*self.header()).pool == pool.as_ptr() }
    }

    /// Asks the processor to fetch the packet's first bytes, ahead of their use.
    #[doc(alias = "rte_prefetch0")]
    #[inline(always)]
    pub fn prefetch(&self) {
        crate::cache::prefetch(self.data().as_ptr());
    }

    /// # Safety
    /// The caller has the packet to itself, and has changed a segment's length by as much.
    #[inline(always)]
    unsafe fn change_len(&self, change: i32) {
        let header = self.header();
        // SAFETY: the caller's promise.
        unsafe { (*header).pkt_len = (*header).pkt_len.wrapping_add_signed(change) };
    }
}

impl Drop for Mbuf {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: we are the only owner.
        unsafe { dpdk_sys::inline::pktmbuf_free(self.as_ptr()) }
    }
}

impl AsRef<[u8]> for Mbuf {
    /// The same as [`Mbuf::data`].
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self.data()
    }
}

impl AsMut<[u8]> for Mbuf {
    /// The same as [`Mbuf::data_mut`].
    #[inline]
    fn as_mut(&mut self) -> &mut [u8] {
        self.data_mut()
    }
}

impl fmt::Debug for Mbuf {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = &self.data()[..self.data().len().min(16)];
        out.debug_struct("Mbuf")
            .field("len", &self.len())
            .field("segments", &self.segment_count())
            .field("start", &format_args!("{start:02x?}"))
            .finish()
    }
}
