//! A batch of packets that have one owner each.

use std::iter::FusedIterator;
use std::mem::{self, MaybeUninit};
use std::ops::{Deref, DerefMut, Range};
use std::{fmt, ptr, slice};

use dpdk_sys::rte_mbuf;

use crate::{Error, Mbuf, SharedMbuf};

/// Up to `N` packets, in order, with no heap. It derefs to a slice of them.
///
/// Receiving adds to the end, sending takes from the front, and dropping frees in bulk. Keep `N` a
/// multiple of 8: the vector drivers of physical NICs receive nothing into less room.
pub struct Burst<const N: usize = 32> {
    /// The first `len` are owned packets. Drivers may leave junk in the rest.
    places: [MaybeUninit<Mbuf>; N],
    len: usize,
}

impl<const N: usize> Burst<N> {
    /// An empty burst. `N` must be 1 to 65535.
    #[inline(always)]
    pub const fn new() -> Self {
        const { assert!(N >= 1 && N <= 65535, "a burst holds 1 to 65535 packets") };
        Self {
            places: [const { MaybeUninit::uninit() }; N],
            len: 0,
        }
    }

    /// `N`.
    #[inline]
    pub const fn capacity(&self) -> usize {
        N
    }

    /// Whether it has no free place.
    #[inline]
    pub const fn is_full(&self) -> bool {
        self.len == N
    }

    /// Adds a packet at the end.
    ///
    /// # Errors
    /// The packet, if the burst is full. `?` frees it, and gives [`Error::NoPlace`].
    #[inline]
    pub fn push(&mut self, packet: Mbuf) -> Result<(), Mbuf> {
        let Some(place) = self.places.get_mut(self.len) else {
            return Err(packet);
        };
        place.write(packet);
        self.len += 1;
        Ok(())
    }

    /// Takes the last packet.
    #[inline]
    pub fn pop(&mut self) -> Option<Mbuf> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: that place held a packet, and is no longer counted.
        Some(unsafe { self.first_place().add(self.len).read() })
    }

    /// Takes the first packet, and moves the others up.
    #[inline]
    pub fn pop_front(&mut self) -> Option<Mbuf> {
        // SAFETY: the first place holds a packet, which is counted as taken.
        unsafe {
            let packet = ptr::read(self.first()?);
            self.give_up(|_, _| 1);
            Some(packet)
        }
    }

    /// Moves packets from the front of `other` to the end of this burst, as many as fit, and says
    /// how many.
    pub fn append<const M: usize>(&mut self, other: &mut Burst<M>) -> usize {
        // SAFETY: each packet that is copied is counted here and no longer there.
        unsafe {
            self.fill(|places, room| {
                let moved = other.give_up(|packets, count| {
                    ptr::copy_nonoverlapping(packets, places, count.min(room).into());
                    count.min(room)
                });
                moved as u16
            })
        }
    }

    /// Frees every packet.
    #[doc(alias = "rte_pktmbuf_free_bulk")]
    #[inline(always)]
    pub fn clear(&mut self) {
        if self.len != 0 {
            self.truncate(0);
        }
    }

    /// Keeps, in order, the packets for which `keep` is true, and frees the others.
    #[inline(always)]
    pub fn retain(&mut self, mut keep: impl FnMut(&mut Mbuf) -> bool) {
        // Until one is refused nothing moves, which is all that most bursts need.
        let Some(refused) = self.iter_mut().position(|packet| !keep(packet)) else {
            return;
        };
        let mut kept = refused;
        for index in refused + 1..self.len {
            if keep(&mut self[index]) {
                self.swap(kept, index);
                kept += 1;
            }
        }
        self.truncate(kept);
    }

    /// Frees the packets after the first `len`.
    #[inline(never)]
    pub fn truncate(&mut self, len: usize) {
        let Some(count) = self.len.checked_sub(len) else {
            return;
        };
        self.len = len;
        // SAFETY: those places hold packets that only we owned, and are no longer counted.
        unsafe {
            dpdk_sys::inline::pktmbuf_free_bulk(self.first_place().add(len).cast(), count as u16);
        }
    }

    /// Frees the first `count` packets, or all if there are fewer, and moves the others up.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 63)?;
    /// let mut burst = dpdk::Burst::<8>::new();
    /// burst.push(pool.alloc_from(b"first")?)?;
    /// burst.push(pool.alloc_from(b"second")?)?;
    /// burst.drop_front(1);
    /// assert_eq!((burst[0].data(), pool.in_use()), (&b"second"[..], 1));
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    pub fn drop_front(&mut self, count: usize) {
        let count = count.min(self.len);
        self.rotate_left(count);
        self.truncate(self.len - count);
    }

    /// Takes every packet, in order. Those that the iterator does not yield are freed with it.
    #[inline]
    pub fn drain(&mut self) -> Drain<'_> {
        let count = mem::take(&mut self.len);
        Drain(self.places[..count].iter_mut())
    }

    /// Lets a C function add packets, and says how many it added. `source` gets a pointer to the
    /// free places and their number, and returns how many it has filled.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 63)?;
    /// let mut burst = dpdk::Burst::<8>::new();
    /// // SAFETY: DPDK fills every place with a fresh mbuf, or returns an error and fills none.
    /// let added = unsafe {
    ///     burst.fill_from_raw(|places, room| {
    ///         let status = dpdk::sys::dpdk_rs_pktmbuf_alloc_bulk(pool.as_ptr(), places, room.into());
    ///         if status == 0 { room } else { 0 }
    ///     })
    /// };
    /// assert_eq!((added, burst.len()), (8, 8));
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Safety
    /// `source` writes only to the free places. As many of them as it returns, from the first, hold
    /// mbufs that [`Mbuf::from_raw`] would take.
    ///
    /// # Panics
    /// If `source` returns more than the number of free places.
    #[inline(always)]
    pub unsafe fn fill_from_raw(
        &mut self,
        source: impl FnOnce(*mut *mut rte_mbuf, u16) -> u16,
    ) -> usize {
        let checked = |places, room| {
            let added = source(places, room);
            assert!(
                added <= room,
                "{added} packets were added to {room} free places"
            );
            added
        };
        // SAFETY: the caller's promise, and the check above.
        unsafe { self.fill(checked) }
    }

    /// Lets a C function take packets from the front, and says how many it took. `sink` gets a
    /// pointer to the packets and their number, and returns how many it has taken over.
    ///
    /// # Safety
    /// `sink` owns as many packets as it returns, from the first. It leaves the others in their
    /// places, and as [`Mbuf::from_raw`] would take them. If it panics, it has taken none.
    #[inline(always)]
    pub unsafe fn take_as_raw(
        &mut self,
        sink: impl FnOnce(*mut *mut rte_mbuf, u16) -> u16,
    ) -> usize {
        // SAFETY: the caller's promise, and the count is at most the one given.
        unsafe { self.give_up(|packets, count| sink(packets, count).min(count)) }
    }

    #[inline(always)]
    fn first_place(&mut self) -> *mut Mbuf {
        self.places.as_mut_ptr().cast()
    }

    /// Lets `source` put packets in the free places, and counts as many as it says.
    ///
    /// # Safety
    /// `source` returns at most the room that it was told of, and has filled that many places from
    /// the first with mbufs that [`Mbuf::from_raw`] would take.
    #[inline(always)]
    pub(crate) unsafe fn fill(
        &mut self,
        source: impl FnOnce(*mut *mut rte_mbuf, u16) -> u16,
    ) -> usize {
        let len = self.len;
        // SAFETY: `len` is at most `N`.
        let free = unsafe { self.first_place().add(len) };
        let added = usize::from(source(free.cast(), (N - len) as u16));
        self.len = len + added;
        added
    }

    /// Shows `sink` the packets, and forgets as many from the front as it says.
    ///
    /// # Safety
    /// `sink` returns at most the count that it was told of, has taken over that many packets, and
    /// has left the others as they were.
    #[inline(always)]
    pub(crate) unsafe fn give_up(
        &mut self,
        sink: impl FnOnce(*mut *mut rte_mbuf, u16) -> u16,
    ) -> usize {
        let (first, len) = (self.first_place(), self.len);
        let taken = usize::from(sink(first.cast(), len as u16));
        self.len = 0;
        if taken != len {
            // SAFETY: the places from `taken` to `len` hold the packets that are left.
            unsafe { self.move_up(taken, len) };
        }
        taken
    }

    /// # Safety
    /// The places from `start` to `end` hold packets, and the burst counts none.
    #[cold]
    unsafe fn move_up(&mut self, start: usize, end: usize) {
        let first = self.first_place();
        // SAFETY: both ranges lie in the array.
        unsafe { ptr::copy(first.add(start), first, end - start) };
        self.len = end - start;
    }
}

impl<const N: usize> Drop for Burst<N> {
    #[inline]
    fn drop(&mut self) {
        self.clear();
    }
}

impl<const N: usize> Default for Burst<N> {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize> Deref for Burst<N> {
    type Target = [Mbuf];

    #[inline(always)]
    fn deref(&self) -> &[Mbuf] {
        // SAFETY: the first `len` places hold packets, and there are only `N`.
        unsafe {
            std::hint::assert_unchecked(self.len <= N);
            slice::from_raw_parts(self.places.as_ptr().cast(), self.len)
        }
    }
}

impl<const N: usize> DerefMut for Burst<N> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Mbuf] {
        let len = self.len();
        // SAFETY: the first `len` places hold packets.
        unsafe { slice::from_raw_parts_mut(self.first_place(), len) }
    }
}

impl<const N: usize> AsRef<[Mbuf]> for Burst<N> {
    fn as_ref(&self) -> &[Mbuf] {
        self
    }
}

impl<const N: usize> AsMut<[Mbuf]> for Burst<N> {
    fn as_mut(&mut self) -> &mut [Mbuf] {
        self
    }
}

impl<'a, const N: usize> IntoIterator for &'a Burst<N> {
    type Item = &'a Mbuf;
    type IntoIter = slice::Iter<'a, Mbuf>;

    #[inline(always)]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, const N: usize> IntoIterator for &'a mut Burst<N> {
    type Item = &'a mut Mbuf;
    type IntoIter = slice::IterMut<'a, Mbuf>;

    #[inline(always)]
    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<const N: usize> IntoIterator for Burst<N> {
    type Item = Mbuf;
    type IntoIter = IntoIter<N>;

    #[inline]
    fn into_iter(mut self) -> IntoIter<N> {
        let left = 0..mem::take(&mut self.len);
        IntoIter { burst: self, left }
    }
}

/// A packet that was handed back for want of a place is dropped, and becomes the error that says so.
macro_rules! no_place_for {
    ($($packet:ty),*) => {$(
        impl From<$packet> for Error {
            fn from(_: $packet) -> Self {
                Self::NoPlace
            }
        }

        impl From<$packet> for Box<dyn std::error::Error> {
            fn from(_: $packet) -> Self {
                Box::new(Error::NoPlace)
            }
        }

        impl From<$packet> for Box<dyn std::error::Error + Send + Sync> {
            fn from(_: $packet) -> Self {
                Box::new(Error::NoPlace)
            }
        }
    )*};
}

no_place_for!(Mbuf, SharedMbuf);

impl<const N: usize> fmt::Debug for Burst<N> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_list().entries(self).finish()
    }
}

/// The packets taken by [`Burst::drain`]. Forgetting it leaks them, and nothing worse.
#[derive(Debug)]
pub struct Drain<'a>(slice::IterMut<'a, MaybeUninit<Mbuf>>);

impl Iterator for Drain<'_> {
    type Item = Mbuf;

    #[inline]
    fn next(&mut self) -> Option<Mbuf> {
        // SAFETY: each place holds a packet that the burst no longer counts, and is read once.
        self.0
            .next()
            .map(|place| unsafe { place.assume_init_read() })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl ExactSizeIterator for Drain<'_> {}
impl FusedIterator for Drain<'_> {}

impl Drop for Drain<'_> {
    #[inline]
    fn drop(&mut self) {
        self.for_each(drop);
    }
}

/// The packets of a [`Burst`] that a `for` has consumed. Those that it does not yield are freed.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let mut burst = dpdk::Burst::<8>::new();
/// pool.alloc_many(&mut burst, 2)?;
/// burst.push(pool.alloc_from(b"third")?)?;
/// assert_eq!(Vec::from_iter(burst)[2].data(), b"third");
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug)]
pub struct IntoIter<const N: usize> {
    /// It counts none of its packets.
    burst: Burst<N>,
    left: Range<usize>,
}

impl<const N: usize> Iterator for IntoIter<N> {
    type Item = Mbuf;

    #[inline]
    fn next(&mut self) -> Option<Mbuf> {
        let index = self.left.next()?;
        // SAFETY: each place in the range holds a packet, and is read once.
        Some(unsafe { self.burst.first_place().add(index).read() })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.left.size_hint()
    }
}

impl<const N: usize> ExactSizeIterator for IntoIter<N> {}
impl<const N: usize> FusedIterator for IntoIter<N> {}

impl<const N: usize> Drop for IntoIter<N> {
    #[inline]
    fn drop(&mut self) {
        self.for_each(drop);
    }
}
