//! Packets of several segments.
//!
//! Everything here goes by the links and each segment's own length. The totals in the first
//! header are written for drivers to read, and never relied on.

use std::iter::{self, FusedIterator};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use super::{Mbuf, NoRoom, Segment};
use crate::Mempool;
use crate::mempool::PoolEmpty;

const MOST_SEGMENTS: usize = u16::MAX as usize;

impl Mbuf {
    /// Whether the packet has more than one segment.
    #[doc(alias = "rte_pktmbuf_is_contiguous")]
    #[inline(always)]
    pub fn is_chained(&self) -> bool {
        // SAFETY: the header is live.
        unsafe { (*self.header()).nb_segs != 1 }
    }

    /// How many segments it has.
    #[doc(alias = "nb_segs")]
    #[inline]
    pub fn segment_count(&self) -> usize {
        self.links().count()
    }

    /// The bytes of each segment, in order.
    pub fn segments(&self) -> Segments<'_> {
        Segments(Some(self.head()))
    }

    /// The bytes of each segment, in order, to change.
    pub fn segments_mut(&mut self) -> SegmentsMut<'_> {
        SegmentsMut(Some(self.head()), PhantomData)
    }

    /// The first segment to change, beside the others to read.
    #[inline(always)]
    pub(crate) fn first_and_rest(&mut self) -> (&mut [u8], Segments<'_>) {
        let head = self.head();
        let rest = self.is_chained().then(|| head.next()).flatten();
        // SAFETY: the packet is borrowed mutably, and no two segments share bytes.
        (unsafe { head.bytes_mut() }, Segments(rest))
    }

    #[inline]
    pub(super) fn links(&self) -> impl Iterator<Item = Segment<'_>> {
        iter::successors(Some(self.head()), |segment| segment.next())
    }

    #[inline]
    pub(super) fn tail(&self) -> Segment<'_> {
        match self.is_chained() {
            true => self.links().last().unwrap_or(self.head()),
            false => self.head(),
        }
    }

    #[cold]
    pub(super) fn chain_len(&self) -> usize {
        self.segments().map(<[u8]>::len).sum()
    }

    /// Sets the totals in the first header from the segments.
    pub(crate) fn recount(&mut self) {
        let (len, count) = (self.chain_len(), self.segment_count());
        // SAFETY: we have the packet to ourselves. No chain has more than 65535 segments, each of
        // at most 65535 bytes, so both fit.
        unsafe {
            (*self.header()).pkt_len = len as u32;
            (*self.header()).nb_segs = count as u16;
        }
    }

    /// Joins packets that are not empty into one, with the metadata of the first, in one pass.
    ///
    /// # Panics
    /// If there would be more than 65535 segments.
    #[inline]
    #[cfg(feature = "ip-frag")]
    pub(crate) fn chain_all(&mut self, parts: impl Iterator<Item = Self>) {
        let (mut tail, mut len, mut count) = (self.tail(), self.len(), self.segment_count());
        for part in parts {
            (len, count) = (len + part.len(), count + part.segment_count());
            assert!(count <= MOST_SEGMENTS, "a chain has at most 65535 segments");
            // SAFETY: we have the packet to ourselves, and it takes over `part`, whose last
            // segment so stays live. The totals are right again before anything can panic.
            unsafe {
                let end = Segment::new(NonNull::new_unchecked(part.tail().header()));
                link(tail, part);
                tail = end;
                (*self.header()).pkt_len = len as u32;
                (*self.header()).nb_segs = count as u16;
            }
        }
    }

    /// Adds the segments of `rest` at the end. Whichever of the two is empty is freed instead;
    /// the metadata is this packet's.
    ///
    /// # Errors
    /// `rest`, if there would be more than 65535 segments.
    #[doc(alias = "rte_pktmbuf_chain")]
    pub fn chain(&mut self, rest: Self) -> Result<(), Self> {
        if self.segment_count() + rest.segment_count() > MOST_SEGMENTS {
            return Err(rest);
        }
        if !rest.is_empty() {
            // SAFETY: we have the packet to ourselves, and it takes over `rest`.
            unsafe { link(self.tail(), rest) };
            self.recount();
            self.drop_empty_front();
        }
        Ok(())
    }

    /// Adds a copy of `bytes` at the end, in new segments from `pool` once the tailroom is used.
    ///
    /// # Errors
    /// If the pool has too few mbufs, or there would be more than 65535 segments. The packet is
    /// then as it was.
    #[inline]
    pub fn extend_chained(&mut self, bytes: &[u8], pool: &Mempool) -> Result<(), PoolEmpty> {
        (self.extend_from_slice(bytes)).or_else(|_| self.extend_past_tail(bytes, pool))
    }

    #[inline(never)]
    fn extend_past_tail(&mut self, bytes: &[u8], pool: &Mempool) -> Result<(), PoolEmpty> {
        let (here, beyond) = bytes.split_at(self.tailroom().min(bytes.len()));
        let pieces = beyond.chunks(pool.data_room());
        if !beyond.is_empty() && self.segment_count() + pieces.len() > MOST_SEGMENTS {
            return Err(PoolEmpty);
        }
        // Built from its end, so that each step is one link and a failure frees all of it.
        let mut rest: Option<Self> = None;
        for piece in pieces.rev() {
            let mut segment = pool.alloc()?;
            segment.extend_from_slice(piece).map_err(|_| PoolEmpty)?;
            if let Some(rest) = rest.take() {
                // SAFETY: `segment` is ours, and takes over `rest`. A count other than 1 is all
                // that freeing needs; `recount` sets the real one.
                unsafe {
                    link(segment.head(), rest);
                    (*segment.header()).nb_segs = 2;
                }
            }
            rest = Some(segment);
        }
        self.extend_from_slice(here).map_err(|_| PoolEmpty)?;
        if let Some(rest) = rest {
            // SAFETY: we have the packet to ourselves, and it takes over `rest`.
            unsafe { link(self.tail(), rest) };
            self.recount();
            self.drop_empty_front();
        }
        Ok(())
    }

    /// A chain of `count` empty segments, or of one if that is 0.
    pub(super) fn empty_chain(pool: &Mempool, count: usize) -> Result<Self, PoolEmpty> {
        if count > MOST_SEGMENTS {
            return Err(PoolEmpty);
        }
        let mut chain = pool.alloc()?;
        for segments in 2..=count {
            let rest = std::mem::replace(&mut chain, pool.alloc()?);
            // SAFETY: the new segment is ours, and takes over the others.
            unsafe {
                link(chain.head(), rest);
                (*chain.header()).nb_segs = segments as u16;
            }
        }
        Ok(chain)
    }

    /// Takes the segments after the first as a packet of their own, with the same metadata.
    pub fn unchain(&mut self) -> Option<Self> {
        // SAFETY: we have the packet to ourselves.
        let rest = unsafe { unlink(self.head()) };
        self.recount();
        let mut rest = rest?;
        rest.copy_metadata(self);
        Some(rest)
    }

    /// Takes the chain apart: each segment becomes a packet, with the same metadata.
    pub fn into_segments(self) -> IntoSegments {
        IntoSegments(Some(self))
    }

    /// Takes the bytes from `at` on as a packet of their own, with the same metadata. Whole
    /// segments are moved; the end of one that is cut is copied to an mbuf from `pool`.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 63)?;
    /// let mut front = pool.alloc_from(&[7; 5000])?;
    /// let back = front.split_off(3000, &pool)?;
    /// assert_eq!((front.len(), back.len()), (3000, 2000));
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the packet is shorter than `at`, or the pool has too few mbufs. It is then as it was.
    pub fn split_off(&mut self, at: usize, pool: &Mempool) -> crate::Result<Self> {
        self.check_range(at, 0)?;
        let (last, kept) = self.segment_ending_at(at).unwrap_or((self.head(), 0));
        let cut = &last.bytes()[kept..];
        let needs_mbuf = !cut.is_empty() || last.next().is_none();
        let copy = needs_mbuf.then(|| pool.alloc_from(cut)).transpose()?;
        let moved = iter::successors(last.next(), |it| it.next()).count();
        if copy.as_ref().map_or(0, Self::segment_count) + moved > MOST_SEGMENTS {
            return Err(PoolEmpty.into());
        }
        // SAFETY: we have the packet to ourselves, and the window only shrinks.
        let rest = unsafe {
            last.set_window(last.headroom(), kept as u16);
            unlink(last)
        };
        self.recount();
        let mut back = match (copy, rest) {
            (Some(mut copy), Some(rest)) => copy.chain(rest).map(|()| copy)?,
            (copy, rest) => copy.or(rest).ok_or(PoolEmpty)?,
        };
        back.copy_metadata(self);
        back.drop_empty_front();
        Ok(back)
    }

    /// Frees the empty segments at the front of a chain, in which no header could be found.
    #[cold]
    pub(super) fn drop_empty_front(&mut self) {
        while self.data().is_empty()
            && let Some(rest) = self.unchain()
        {
            *self = rest;
        }
    }

    /// The first segment that reaches `offset`, and how many of its bytes lie before that.
    fn segment_ending_at(&self, mut offset: usize) -> Option<(Segment<'_>, usize)> {
        self.links().find_map(|segment| {
            let found = (offset <= segment.len().into()).then_some((segment, offset));
            offset = offset.saturating_sub(segment.len().into());
            found
        })
    }

    #[cold]
    pub(super) fn truncate_chain(&mut self, len: usize) {
        if let Some((last, left)) = self.segment_ending_at(len) {
            // SAFETY: we have the packet to ourselves, and the window only shrinks.
            unsafe {
                last.set_window(last.headroom(), left as u16);
                drop(unlink(last));
            }
            self.recount();
        }
    }

    /// Fills `buffer` with the bytes from `offset` on, across segments.
    ///
    /// # Errors
    /// If the packet ends before that; nothing is copied.
    #[doc(alias = "rte_pktmbuf_read")]
    pub fn read_at(&self, mut offset: usize, mut buffer: &mut [u8]) -> Result<(), NoRoom> {
        self.check_range(offset, buffer.len())?;
        for segment in self.segments() {
            let bytes = segment.get(offset..).unwrap_or_default();
            offset = offset.saturating_sub(segment.len());
            let (now, later) = buffer.split_at_mut(bytes.len().min(buffer.len()));
            now.copy_from_slice(&bytes[..now.len()]);
            buffer = later;
        }
        Ok(())
    }

    /// Overwrites the bytes from `offset` on, across segments.
    ///
    /// # Errors
    /// If the packet ends before that; nothing is copied.
    pub fn write_at(&mut self, mut offset: usize, mut bytes: &[u8]) -> Result<(), NoRoom> {
        self.check_range(offset, bytes.len())?;
        for segment in self.segments_mut() {
            let skipped = offset.min(segment.len());
            offset -= skipped;
            let (now, later) = bytes.split_at(bytes.len().min(segment.len() - skipped));
            segment[skipped..][..now.len()].copy_from_slice(now);
            bytes = later;
        }
        Ok(())
    }

    fn check_range(&self, offset: usize, count: usize) -> Result<(), NoRoom> {
        let (wanted, available) = (offset.saturating_add(count), self.len());
        (wanted <= available)
            .then_some(())
            .ok_or(NoRoom { wanted, available })
    }

    /// A copy of all its bytes.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.len());
        self.segments().for_each(|part| bytes.extend(part));
        bytes
    }

    /// Moves every byte into the first segment, and frees the others.
    ///
    /// # Errors
    /// If the first has too little room after its headroom; the packet is then as it was.
    #[doc(alias = "rte_pktmbuf_linearize")]
    pub fn linearize(&mut self) -> Result<(), NoRoom> {
        let head = self.head();
        NoRoom::check(self.len(), head.len() + head.tailroom())?;
        if let Some(rest) = self.unchain() {
            for bytes in rest.segments() {
                self.extend_from_slice(bytes)?;
            }
        }
        Ok(())
    }

    /// A packet of its own with the same bytes and metadata, in mbufs from `pool`.
    ///
    /// # Errors
    /// If the pool has too few.
    #[doc(alias = "rte_pktmbuf_copy")]
    #[inline]
    pub fn deep_copy(&self, pool: &Mempool) -> Result<Self, PoolEmpty> {
        let mut copy = pool.alloc()?;
        if let Ok(mut room) = copy.grow(self.len()) {
            for bytes in self.segments() {
                let (now, later) = room.split_at_mut(bytes.len());
                now.copy_from_slice(bytes);
                room = later;
            }
        } else {
            (self.segments()).try_for_each(|bytes| copy.extend_past_tail(bytes, pool))?;
        }
        copy.copy_metadata(self);
        Ok(copy)
    }
}

/// # Safety
/// `last` ends a packet that the caller has to itself.
unsafe fn link(last: Segment<'_>, rest: Mbuf) {
    // SAFETY: the caller's promise.
    unsafe { (*last.header()).next = rest.into_raw().as_ptr().cast() };
}

/// Cuts the chain after `last`, and gives what followed.
///
/// # Safety
/// `last` is in a packet that the caller has to itself, and will recount.
unsafe fn unlink(last: Segment<'_>) -> Option<Mbuf> {
    // SAFETY: the caller's promise, and the rest is recounted.
    let mut rest = unsafe { unlink_uncounted(last) }?;
    rest.recount();
    Some(rest)
}

/// Like [`unlink`], in constant time: the totals of the rest say only whether it is chained.
///
/// # Safety
/// As [`unlink`], and no driver sees the rest before it is recounted.
unsafe fn unlink_uncounted(last: Segment<'_>) -> Option<Mbuf> {
    // SAFETY: the caller's promise; nothing points at the rest any more.
    unsafe {
        let next = ptr::replace(&raw mut (*last.header()).next, ptr::null_mut());
        // Early 20.11 releases free a last segment without resetting its count.
        (*last.header()).nb_segs = 1;
        let rest = Mbuf(NonNull::new(next)?);
        (*next).nb_segs = 1 + u16::from(rest.head().next().is_some());
        Some(rest)
    }
}

/// From [`Mbuf::segments`].
#[derive(Debug, Clone)]
#[must_use]
pub struct Segments<'a>(Option<Segment<'a>>);

impl<'a> Iterator for Segments<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let segment = self.0?;
        self.0 = segment.next();
        Some(segment.bytes())
    }
}

impl FusedIterator for Segments<'_> {}

/// From [`Mbuf::segments_mut`].
#[derive(Debug)]
#[must_use]
pub struct SegmentsMut<'a>(Option<Segment<'a>>, PhantomData<&'a mut [u8]>);

impl<'a> Iterator for SegmentsMut<'a> {
    type Item = &'a mut [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a mut [u8]> {
        let segment = self.0?;
        self.0 = segment.next();
        // SAFETY: the packet is borrowed mutably for `'a`, and each segment is yielded once.
        Some(unsafe { segment.bytes_mut() })
    }
}

impl FusedIterator for SegmentsMut<'_> {}

/// From [`Mbuf::into_segments`].
#[derive(Debug)]
#[must_use]
pub struct IntoSegments(Option<Mbuf>);

impl Iterator for IntoSegments {
    type Item = Mbuf;

    fn next(&mut self) -> Option<Mbuf> {
        let mut first = self.0.take()?;
        // SAFETY: the packet is ours alone. The rest is only taken apart further, or freed.
        self.0 = unsafe { unlink_uncounted(first.head()) };
        first.recount();
        if let Some(rest) = &mut self.0 {
            rest.copy_metadata(&first);
        }
        Some(first)
    }
}

impl FusedIterator for IntoSegments {}
