//! A batch of shared packets.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::{fmt, slice};

use super::unique::{Burst, Drain};
use crate::SharedMbuf;

/// Up to `N` shared packets, in order, for [`TxQueue::send_shared`](crate::TxQueue::send_shared).
/// It derefs to a slice of them.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let mut burst = dpdk::SharedBurst::<8>::new();
/// for clone in pool.alloc_from(b"news")?.fan_out(4) {
///     burst.push(clone)?;
/// }
/// assert_eq!((burst.len(), pool.in_use()), (4, 1));
/// # Ok::<(), dpdk::Error>(())
/// ```
pub struct SharedBurst<const N: usize = 32>(
    /// Each packet in it is a `SharedMbuf` in all but name, so it must not write or free them.
    ManuallyDrop<Burst<N>>,
);

impl<const N: usize> SharedBurst<N> {
    /// An empty burst. `N` must be 1 to 65535.
    #[inline(always)]
    pub const fn new() -> Self {
        Self(ManuallyDrop::new(Burst::new()))
    }

    /// `N`.
    #[inline]
    pub const fn capacity(&self) -> usize {
        N
    }

    /// Whether it has no free place.
    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.0.is_full()
    }

    /// Adds a packet at the end.
    ///
    /// # Errors
    /// The packet, if the burst is full. `?` drops it, and gives
    /// [`Error::NoPlace`](crate::Error::NoPlace).
    #[inline(always)]
    pub fn push(&mut self, packet: SharedMbuf) -> Result<(), SharedMbuf> {
        // SAFETY: it stays in the burst, or is shared again at once.
        unsafe {
            let pushed = self.0.push(packet.into_disguise());
            pushed.map_err(|it| SharedMbuf::from_disguise(it))
        }
    }

    /// Takes the last packet.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<SharedMbuf> {
        // SAFETY: every packet here is a shared one.
        (self.0.pop()).map(|it| unsafe { SharedMbuf::from_disguise(it) })
    }

    /// Takes the first packet, and moves the others up.
    #[inline]
    pub fn pop_front(&mut self) -> Option<SharedMbuf> {
        // SAFETY: every packet here is a shared one.
        (self.0.pop_front()).map(|it| unsafe { SharedMbuf::from_disguise(it) })
    }

    /// Takes every packet, in order. Those that the iterator does not yield are dropped with it.
    #[inline]
    pub fn drain(&mut self) -> SharedDrain<'_> {
        SharedDrain(ManuallyDrop::new(self.0.drain()))
    }

    /// Drops the packets after the first `len`.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        while self.len() > len {
            self.pop();
        }
    }

    /// Drops the first `count` packets, or all, and moves the others up.
    pub fn drop_front(&mut self, count: usize) {
        let count = count.min(self.len());
        self.0.rotate_left(count);
        self.truncate(self.len() - count);
    }

    /// Drops every packet.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// The packets as if they were unique, to hand to DPDK.
    ///
    /// # Safety
    /// None is written, or freed but by its counts. Any that is added is fit to be shared.
    #[inline(always)]
    pub(crate) unsafe fn disguised(&mut self) -> &mut Burst<N> {
        &mut self.0
    }
}

impl<const N: usize> Drop for SharedBurst<N> {
    #[inline]
    fn drop(&mut self) {
        self.clear();
    }
}

impl<const N: usize> Default for SharedBurst<N> {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize> Deref for SharedBurst<N> {
    type Target = [SharedMbuf];

    #[inline(always)]
    fn deref(&self) -> &[SharedMbuf] {
        // SAFETY: a `SharedMbuf` is laid out as an `Mbuf`, and that is what these are.
        unsafe { slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len()) }
    }
}

impl<'a, const N: usize> IntoIterator for &'a SharedBurst<N> {
    type Item = &'a SharedMbuf;
    type IntoIter = slice::Iter<'a, SharedMbuf>;

    #[inline(always)]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<const N: usize> fmt::Debug for SharedBurst<N> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_list().entries(self).finish()
    }
}

/// From [`SharedBurst::drain`].
#[derive(Debug)]
pub struct SharedDrain<'a>(ManuallyDrop<Drain<'a>>);

impl Iterator for SharedDrain<'_> {
    type Item = SharedMbuf;

    #[inline]
    fn next(&mut self) -> Option<SharedMbuf> {
        // SAFETY: every packet here is a shared one.
        (self.0.next()).map(|it| unsafe { SharedMbuf::from_disguise(it) })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl ExactSizeIterator for SharedDrain<'_> {}
impl std::iter::FusedIterator for SharedDrain<'_> {}

impl Drop for SharedDrain<'_> {
    #[inline]
    fn drop(&mut self) {
        self.for_each(drop);
    }
}
