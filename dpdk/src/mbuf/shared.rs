//! Packets with several owners.
//!
//! Owners are counted as DPDK counts them, so that a driver can be one: each holds one count on
//! every segment of its packet. Packets may share their last segments, and a segment may be
//! *indirect*, a window on another's buffer. No link or length changes while a segment is shared.

use std::iter::FusedIterator;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU16, Ordering};
use std::{fmt, mem};

use dpdk_sys::{self as sys, dpdk_rs_mbuf};

use super::{Mbuf, Segment, drop_returned_owners};
use crate::mempool::{Mempool, PoolEmpty};

/// A packet that several owners can read and none can change. Cloning copies no bytes.
///
/// [`TxQueue::send_shared`](crate::TxQueue::send_shared) sends it, alone or
/// [behind a header](SharedMbuf::behind) that is each copy's own.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let first = pool.alloc_from(b"tap")?.into_shared();
/// let second = first.clone();
/// let first = first.try_into_unique().unwrap_err();
/// drop(second);
/// assert_eq!(first.try_into_unique().unwrap().data(), b"tap");
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_pktmbuf_clone", alias = "rte_mbuf_refcnt_update")]
#[repr(transparent)]
pub struct SharedMbuf(ManuallyDrop<Mbuf>);

impl Mbuf {
    /// Gives up the right to change the packet, for the right to clone it.
    #[inline(always)]
    pub fn into_shared(mut self) -> SharedMbuf {
        self.settle_for_sending();
        SharedMbuf(ManuallyDrop::new(self))
    }

    /// Shares the packet among `count` owners. Unlike cloning, it takes no atomic operation.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 63)?;
    /// let four = Vec::from_iter(pool.alloc_from(b"news")?.fan_out(4));
    /// assert_eq!((four[3].data(), pool.in_use()), (&b"news"[..], 1));
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[inline(always)]
    pub fn fan_out(self, count: u16) -> Clones {
        if count == 0 {
            return Clones::NONE;
        }
        let packet = ManuallyDrop::new(self.into_shared());
        packet.for_each_segment(|segment| owners_of(segment).store(count, Ordering::Relaxed));
        Clones {
            packet: packet.0.0,
            left: count,
        }
    }

    /// What sending does to a packet's header, done now, while it can still be written.
    #[inline(always)]
    fn settle_for_sending(&mut self) {
        if self.is_chained() {
            self.recount();
        }
        self.clear_offloads();
    }

    #[inline(always)]
    pub(crate) fn clear_offloads(&mut self) {
        // SAFETY: the packet is ours alone. A driver may have left these on one that it received.
        unsafe {
            (*self.header()).ol_flags &= !sys::DPDK_RS_MBUF_TX_OFFLOAD_MASK;
            (*self.header()).tx_offload = 0;
        }
    }
}

/// DPDK's own update is not used: it skips the atomic when the count is 1, which two threads
/// cloning one reference would break. A driver has that count only as the sole owner.
#[inline(always)]
fn owners_of(segment: Segment<'_>) -> &AtomicU16 {
    // SAFETY: the header is live, and while it is shared the count is only changed atomically.
    unsafe { AtomicU16::from_ptr(&raw mut (*segment.header()).refcnt) }
}

/// Gives up `count` of the counts on each segment from `first` up to `end`.
///
/// # Safety
/// The caller holds them, and does not use those segments again.
#[inline]
unsafe fn release(first: NonNull<dpdk_rs_mbuf>, end: *mut dpdk_rs_mbuf, count: u16) {
    let (mut next, mut freed_external) = (first.as_ptr(), false);
    while let Some(header) = NonNull::new(next).filter(|it| it.as_ptr() != end) {
        // SAFETY: our count keeps the segment, so its link is read first. Its last owner frees it
        // alone, with a count of 1, as a packet of its own.
        unsafe {
            next = (*header.as_ptr()).next;
            let owners = owners_of(Segment::new(header));
            if owners.load(Ordering::Acquire) == count
                || owners.fetch_sub(count, Ordering::AcqRel) == count
            {
                owners.store(1, Ordering::Relaxed);
                (*header.as_ptr()).next = std::ptr::null_mut();
                (*header.as_ptr()).nb_segs = 1;
                freed_external |= Segment::new(header).is_external();
                drop(Mbuf(header));
            }
        }
    }
    if freed_external {
        drop_returned_owners();
    }
}

impl SharedMbuf {
    /// Takes over a packet that may have shared and indirect segments.
    ///
    /// # Safety
    /// `packet` holds one count on each segment, and nothing will write to any of them. Its totals
    /// are right, and it asks for no offload.
    #[inline(always)]
    pub(crate) unsafe fn from_disguise(packet: Mbuf) -> Self {
        Self(ManuallyDrop::new(packet))
    }

    /// # Safety
    /// The result is neither written nor dropped.
    #[inline(always)]
    pub(crate) unsafe fn into_disguise(self) -> Mbuf {
        Mbuf(ManuallyDrop::new(self).0.0)
    }

    #[inline(always)]
    fn for_each_segment(&self, mut visit: impl FnMut(Segment<'_>)) {
        if self.is_chained() {
            self.links().for_each(visit);
        } else {
            visit(self.head());
        }
    }

    /// How many owners the packet has. A device that has yet to send it is one.
    #[doc(alias = "rte_mbuf_refcnt_read")]
    pub fn owners(&self) -> usize {
        owners_of(self.head()).load(Ordering::Relaxed).into()
    }

    /// Another owner, unless the packet has 65535 already.
    #[inline]
    pub fn try_clone(&self) -> Option<Self> {
        self.clones(1)?.next()
    }

    /// `count` more owners for the price of one, unless the packet would have over 65535.
    #[inline]
    pub fn clones(&self, count: u16) -> Option<Clones> {
        let add = |owners: u16| owners.checked_add(count);
        for segment in self.links() {
            let added = owners_of(segment).fetch_update(Ordering::Relaxed, Ordering::Relaxed, add);
            if added.is_err() {
                // SAFETY: we have just added these counts, and have one more of our own.
                unsafe { release(self.0.0, segment.header(), count) };
                return None;
            }
        }
        Some(Clones {
            packet: self.0.0,
            left: count,
        })
    }

    /// A packet of `header` and then these bytes, which stay shared. It has the header's metadata.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 63)?;
    /// let payload = pool.alloc_from(b"news")?.into_shared();
    /// let letter = payload.clone().behind(pool.alloc_from(b"Ann: ")?).unwrap();
    /// assert_eq!((letter.to_vec(), payload.owners()), (b"Ann: news".to_vec(), 2));
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Errors
    /// The header, if there would be more than 65535 segments. This owner is dropped.
    #[doc(alias = "rte_pktmbuf_attach")]
    #[inline(always)]
    pub fn behind(self, header: Mbuf) -> Result<Self, Mbuf> {
        let is_simple = |packet: &Mbuf| !packet.is_chained() && !packet.data().is_empty();
        if is_simple(&header) && is_simple(&self) {
            // SAFETY: they have a segment each.
            return Ok(unsafe { self.link_behind(header, 2) });
        }
        match self.segments_behind(&header) {
            // SAFETY: just counted.
            Some(segments) => Ok(unsafe { self.behind_any(header, segments) }),
            None => Err(header),
        }
    }

    /// How many segments the whole would have, if a chain can. An empty part is left out.
    #[cold]
    #[inline(never)]
    fn segments_behind(&self, header: &Mbuf) -> Option<u16> {
        let parts = [header, self].into_iter().filter(|it| !it.is_empty());
        parts
            .map(Mbuf::segment_count)
            .sum::<usize>()
            .try_into()
            .ok()
    }

    /// # Safety
    /// Unless one is empty, the two have that many segments between them.
    #[cold]
    #[inline(never)]
    unsafe fn behind_any(self, header: Mbuf, segments: u16) -> Self {
        if header.is_empty() {
            self
        } else if self.is_empty() {
            header.into_shared()
        } else {
            // SAFETY: the caller's promise.
            unsafe { self.link_behind(header, segments) }
        }
    }

    /// # Safety
    /// The two have that many segments between them.
    #[inline(always)]
    unsafe fn link_behind(self, header: Mbuf, segments: u16) -> Self {
        let len = header.len() + self.len();
        let whole = header.into_shared();
        // SAFETY: nobody else has the header yet, and it takes over our counts. 65535 segments of
        // 65535 bytes fit the length.
        unsafe {
            (*whole.tail().header()).next = ManuallyDrop::new(self).header();
            (*whole.header()).nb_segs = segments;
            (*whole.header()).pkt_len = len as u32;
        }
        whole
    }

    /// The packet, to change or send, if it shares no byte with another.
    ///
    /// # Errors
    /// `self`, if it does, if it was cut from a larger packet, or if its bytes are an
    /// [external owner's](Mempool::alloc_external).
    #[inline]
    pub fn try_into_unique(self) -> Result<Mbuf, Self> {
        if self.is_unique() {
            Ok(Mbuf(ManuallyDrop::new(self).0.0))
        } else {
            Err(self)
        }
    }

    /// The packet, to change or send: itself if it shares no byte, or else a copy from `pool`.
    ///
    /// # Errors
    /// If it takes a copy, and the pool has too few mbufs. This owner is dropped.
    pub fn into_unique(self, pool: &Mempool) -> Result<Mbuf, PoolEmpty> {
        self.try_into_unique().or_else(|it| it.deep_copy(pool))
    }

    #[inline]
    pub(crate) fn is_unique(&self) -> bool {
        let is_ours = |segment| owners_of(segment).load(Ordering::Acquire) == 1;
        self.links()
            .all(|it| is_ours(it) && !it.is_indirect() && !it.has_users_buffer())
    }
}

impl Clone for SharedMbuf {
    /// # Panics
    /// If the packet has 65535 owners already.
    #[inline]
    fn clone(&self) -> Self {
        self.try_clone().expect("a packet has at most 65535 owners")
    }
}

impl Drop for SharedMbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we hold one count on each segment.
        unsafe { release(self.0.0, std::ptr::null_mut(), 1) }
    }
}

impl Deref for SharedMbuf {
    type Target = Mbuf;

    #[inline]
    fn deref(&self) -> &Mbuf {
        &self.0
    }
}

impl AsRef<[u8]> for SharedMbuf {
    /// The same as [`Mbuf::data`].
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self.data()
    }
}

impl From<Mbuf> for SharedMbuf {
    fn from(packet: Mbuf) -> Self {
        packet.into_shared()
    }
}

impl fmt::Debug for SharedMbuf {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("SharedMbuf").field(&*self.0).finish()
    }
}

/// Owners of one packet, from [`Mbuf::fan_out`] or [`SharedMbuf::clones`]. Those that it does not
/// yield are dropped with it.
#[derive(Debug)]
#[must_use]
pub struct Clones {
    /// Live unless `left` is 0.
    packet: NonNull<dpdk_rs_mbuf>,
    left: u16,
}

// SAFETY: it stands for some `SharedMbuf`s.
unsafe impl Send for Clones {}
// SAFETY: as for `Send`.
unsafe impl Sync for Clones {}

impl Clones {
    const NONE: Self = Self {
        packet: NonNull::dangling(),
        left: 0,
    };
}

impl Iterator for Clones {
    type Item = SharedMbuf;

    #[inline(always)]
    fn next(&mut self) -> Option<SharedMbuf> {
        self.left = self.left.checked_sub(1)?;
        Some(SharedMbuf(ManuallyDrop::new(Mbuf(self.packet))))
    }

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left.into(), Some(self.left.into()))
    }
}

impl ExactSizeIterator for Clones {}
impl FusedIterator for Clones {}

impl Drop for Clones {
    #[inline(always)]
    fn drop(&mut self) {
        if self.left != 0 {
            // SAFETY: we hold that many counts on each segment.
            unsafe { release(self.packet, std::ptr::null_mut(), mem::take(&mut self.left)) }
        }
    }
}
