//! The typed value that a pool keeps beside each mbuf.

use std::any::TypeId;

use super::Mbuf;
use crate::mempool::private::{Area, Tag};

impl Mbuf {
    /// The value in its private area, if its pool was
    /// [made with one](crate::mempool::MempoolBuilder::private_area) of this type.
    ///
    /// Like a [`DynField`](super::DynField), it is not reset: a fresh mbuf has the value that it
    /// last held. It goes with the packet's other metadata to a copy from a pool of the same type.
    /// A [slice](super::SharedMbuf::slice) may have none.
    ///
    /// ```
    /// #[derive(Clone, Copy, Default)]
    /// struct Route {
    ///     gateway: Option<std::net::IpAddr>,
    ///     class: u8,
    /// }
    ///
    /// # let eal = dpdk::Eal::builder().init()?;
    /// let pool = dpdk::Mempool::builder(63).private_area(Route::default()).build(&eal)?;
    /// let mut packet = pool.alloc()?;
    /// *packet.private_mut().unwrap() = Route { gateway: None, class: 3 };
    /// assert_eq!(packet.private::<Route>().unwrap().class, 3);
    /// assert!(packet.private::<u64>().is_none());
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[doc(alias = "rte_mbuf_to_priv")]
    #[inline]
    pub fn private<T: 'static>(&self) -> Option<&T> {
        // SAFETY: the area holds a `T`, which is `Sync`, and which only `&mut self` writes.
        self.typed_area::<T>().map(|area| unsafe { &(*area).value })
    }

    /// Like [`Mbuf::private`], to change the value.
    #[doc(alias = "rte_mbuf_to_priv")]
    #[inline]
    pub fn private_mut<T: 'static>(&mut self) -> Option<&mut T> {
        // SAFETY: the area holds a `T`, and we have the packet to ourselves.
        self.typed_area::<T>()
            .map(|area| unsafe { &mut (*area).value })
    }

    #[inline(always)]
    fn typed_area<T: 'static>(&self) -> Option<*mut Area<T>> {
        let (area, _, kind) = self.private_area()?;
        (kind == TypeId::of::<T>()).then_some(area.cast())
    }

    /// Where it lies, its size, and the type of its value.
    #[inline(always)]
    fn private_area(&self) -> Option<(*mut Tag, usize, TypeId)> {
        // An indirect mbuf has the size of another's area in its header.
        if self.head().is_indirect() {
            return None;
        }
        // SAFETY: the header is live, and is followed by an area of the size that it states.
        unsafe {
            let (area, size) = (
                self.as_ptr().add(1).cast::<Tag>(),
                (*self.as_ptr()).priv_size.into(),
            );
            Some((area, size, Tag::kind_at(area, size)?))
        }
    }

    #[inline(always)]
    pub(super) fn copy_private_area(&mut self, source: &Self) {
        if let Some((from, size, kind)) = source.private_area()
            && let Some((to, _, our_kind)) = self.private_area()
            && kind == our_kind
        {
            // SAFETY: areas of one type have one size. The type is `Copy`, and ours is ours alone.
            unsafe { to.cast::<u8>().copy_from_nonoverlapping(from.cast(), size) };
        }
    }
}
