//! Packets with several owners.

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::atomic::{AtomicU16, Ordering, fence};

use super::Mbuf;

/// A packet that several owners can read and none can change. Cloning copies no bytes.
///
/// It cannot be sent, because several drivers write to what they send: take it back with
/// [`SharedMbuf::try_into_unique`], or send a [`Mbuf::deep_copy`].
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
pub struct SharedMbuf(ManuallyDrop<Mbuf>);

impl Mbuf {
    /// Gives up the right to change the packet, for the right to clone it.
    #[inline]
    pub fn into_shared(self) -> SharedMbuf {
        SharedMbuf(ManuallyDrop::new(self))
    }
}

impl SharedMbuf {
    /// The first segment's count stands for the whole packet. DPDK's own update is not used: it
    /// skips the atomic when the count is 1, which two threads cloning one reference would break.
    #[inline]
    fn count(&self) -> &AtomicU16 {
        // SAFETY: the header is live, and while it is shared only this type touches the count.
        unsafe { AtomicU16::from_ptr(&raw mut (*self.0.header()).refcnt) }
    }

    /// How many owners the packet has.
    #[doc(alias = "rte_mbuf_refcnt_read")]
    pub fn owners(&self) -> usize {
        self.count().load(Ordering::Relaxed).into()
    }

    /// Another owner, unless the packet has 65535 already.
    #[inline]
    pub fn try_clone(&self) -> Option<Self> {
        let add_one = |count: u16| count.checked_add(1);
        self.count()
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, add_one)
            .ok()?;
        Some(Mbuf(self.0.0).into_shared())
    }

    /// The packet, to change or send, if this is its only owner.
    ///
    /// # Errors
    /// `self`, if there are others.
    #[inline]
    pub fn try_into_unique(self) -> Result<Mbuf, Self> {
        if self.count().load(Ordering::Acquire) == 1 {
            Ok(Mbuf(ManuallyDrop::new(self).0.0))
        } else {
            Err(self)
        }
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
        if self.count().fetch_sub(1, Ordering::Release) == 1 {
            fence(Ordering::Acquire);
            // An mbuf goes home with a count of 1.
            self.count().store(1, Ordering::Relaxed);
            // SAFETY: we were the last owner, and are not used again.
            unsafe { ManuallyDrop::drop(&mut self.0) }
        }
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
