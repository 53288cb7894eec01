//! Putting in and taking out.

use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use dpdk_sys::ring::{dequeue, dequeue_bulk, enqueue, enqueue_bulk};
use dpdk_sys::rte_ring;

use super::mode::{Mode, Multi, Single};
use super::shared::{Ring, dequeue_one};
use crate::{Burst, Mbuf};

macro_rules! end {
    ($(#[$doc:meta])* $name:ident, $own:ident, $others:ident) => {
        $(#[$doc])*
        pub struct $name<T, M: Mode = Single> {
            /// The ring's pointer again, one load nearer the packet path.
            raw: NonNull<rte_ring>,
            ring: Arc<Ring<T>>,
            mode: PhantomData<M>,
        }

        // SAFETY: items are moved from thread to thread, and never lent.
        unsafe impl<T: Send, M: Mode> Send for $name<T, M> {}
        // SAFETY: `&self` reads only atomics and constants, or makes another `Multi` handle.
        unsafe impl<T: Send, M: Mode> Sync for $name<T, M> {}

        impl<T, M: Mode> $name<T, M> {
            /// # Safety
            /// Any other handle to this end is `Multi`, and then so is this one.
            pub(super) unsafe fn new(ring: Arc<Ring<T>>) -> Self {
                ring.$own.fetch_add(1, Ordering::Relaxed);
                Self { raw: ring.raw(), ring, mode: PhantomData }
            }

            /// How many items the ring can hold.
            #[doc(alias = "rte_ring_get_capacity")]
            #[inline]
            pub fn capacity(&self) -> usize {
                // SAFETY: the ring is live, and its capacity never changes.
                unsafe { (*self.as_ptr()).capacity as usize }
            }

            /// How many it holds. Other threads may change that at once.
            #[doc(alias = "rte_ring_count")]
            #[inline]
            pub fn len(&self) -> usize {
                // SAFETY: the ring is live.
                unsafe { dpdk_sys::ring::count(self.as_ptr()) }
            }

            /// Whether it holds none.
            #[doc(alias = "rte_ring_empty")]
            #[inline]
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// Whether it has no room.
            #[doc(alias = "rte_ring_full")]
            #[inline]
            pub fn is_full(&self) -> bool {
                self.len() == self.capacity()
            }

            /// Whether every handle to the other end has been dropped. Items may still be inside:
            /// a consumer is done when it finds none *after* this was true.
            #[inline]
            pub fn is_abandoned(&self) -> bool {
                self.ring.$others.load(Ordering::Acquire) == 0
            }

            /// The C object, valid while this handle is. Its element size is that of `T`, and it is
            /// not for `rte_ring_free`.
            #[inline(always)]
            pub fn as_ptr(&self) -> *mut rte_ring {
                self.raw.as_ptr()
            }
        }

        impl<T> Clone for $name<T, Multi> {
            fn clone(&self) -> Self {
                // SAFETY: this end is `Multi`.
                unsafe { Self::new(self.ring.clone()) }
            }
        }

        impl<T, M: Mode> Drop for $name<T, M> {
            fn drop(&mut self) {
                self.ring.$own.fetch_sub(1, Ordering::Release);
            }
        }

        impl<T, M: Mode> fmt::Debug for $name<T, M> {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut out = out.debug_struct(stringify!($name));
                out.field("len", &self.len()).field("capacity", &self.capacity());
                out.finish_non_exhaustive()
            }
        }
    };
}

end!(
    /// The end of a ring that items go into.
    Producer, producers, consumers
);
end!(
    /// The end of a ring that items come out of, oldest first.
    Consumer, consumers, producers
);

impl<T, M: Mode> Producer<T, M> {
    /// Puts in one item.
    ///
    /// # Errors
    /// The item, if the ring is full.
    #[doc(alias = "rte_ring_enqueue", alias = "rte_ring_enqueue_elem")]
    #[inline]
    pub fn enqueue(&mut self, item: T) -> Result<(), T> {
        let item = ManuallyDrop::new(item);
        // SAFETY: a `Single` end is ours alone. The item is not dropped here if it went in.
        match unsafe { enqueue::<T>(self.as_ptr(), &*item, 1, M::SHARED) } {
            0 => Err(ManuallyDrop::into_inner(item)),
            _ => Ok(()),
        }
    }

    /// Moves in items from the front of `items`, as many as fit, and says how many.
    #[doc(alias = "rte_ring_enqueue_burst_elem")]
    #[inline]
    pub fn enqueue_from(&mut self, items: &mut Vec<T>) -> usize {
        let (len, first) = (items.len(), items.as_mut_ptr());
        // SAFETY: a `Single` end is ours alone. The vector is left with just those that stayed.
        unsafe {
            let moved = enqueue(self.as_ptr(), first, len, M::SHARED);
            if moved != len {
                ptr::copy(first.add(moved), first, len - moved);
            }
            items.set_len(len - moved);
            moved
        }
    }

    /// Moves in all of `items`, with no other producer's between them, or none. Says whether it did.
    #[doc(alias = "rte_ring_enqueue_bulk_elem")]
    #[inline]
    #[must_use = "the items are still in the vector if there was no room"]
    pub fn enqueue_all_from(&mut self, items: &mut Vec<T>) -> bool {
        // SAFETY: a `Single` end is ours alone. The vector forgets them if they went in.
        unsafe {
            let moved = enqueue_bulk(self.as_ptr(), items.as_ptr(), items.len(), M::SHARED);
            items.set_len(items.len() - moved);
        }
        items.is_empty()
    }
}

impl<M: Mode> Producer<Mbuf, M> {
    /// Moves in packets from the front of `burst`, as many as fit, and says how many.
    #[doc(alias = "rte_ring_enqueue_burst")]
    #[inline(always)]
    pub fn enqueue_burst<const N: usize>(&mut self, burst: &mut Burst<N>) -> usize {
        // SAFETY: a `Single` end is ours alone, and the ring takes over as many as it says.
        unsafe {
            burst.give_up(|packets, count| {
                enqueue::<Mbuf>(self.as_ptr(), packets.cast(), count.into(), M::SHARED) as u16
            })
        }
    }

    /// Moves in all of `burst`, with no other producer's between them, or none. Says whether it did.
    #[doc(alias = "rte_ring_enqueue_bulk")]
    #[inline(always)]
    #[must_use = "the packets are still in the burst if there was no room"]
    pub fn enqueue_bulk<const N: usize>(&mut self, burst: &mut Burst<N>) -> bool {
        // SAFETY: a `Single` end is ours alone, and the ring takes over as many as it says.
        unsafe {
            burst.give_up(|packets, count| {
                enqueue_bulk::<Mbuf>(self.as_ptr(), packets.cast(), count.into(), M::SHARED) as u16
            });
        }
        burst.is_empty()
    }
}

impl<T, M: Mode> Consumer<T, M> {
    /// Takes out the oldest item.
    #[doc(alias = "rte_ring_dequeue", alias = "rte_ring_dequeue_elem")]
    #[inline]
    pub fn dequeue(&mut self) -> Option<T> {
        // SAFETY: the ring is live, and a `Single` end is ours alone.
        unsafe { dequeue_one(self.as_ptr(), M::SHARED) }
    }

    /// Moves up to `most` items to the end of `items`, and says how many. It allocates only if the
    /// vector lacks room for as many as could come.
    #[doc(alias = "rte_ring_dequeue_burst_elem")]
    #[inline]
    pub fn dequeue_into(&mut self, items: &mut Vec<T>, most: usize) -> usize {
        let (len, most) = (items.len(), most.min(self.capacity()));
        items.reserve(most);
        // SAFETY: a `Single` end is ours alone. The room was reserved, and what is filled is counted.
        unsafe {
            let moved = dequeue(self.as_ptr(), items.as_mut_ptr().add(len), most, M::SHARED);
            items.set_len(len + moved);
            moved
        }
    }

    /// Moves exactly `count` items to the end of `items`, or none. Says whether it did.
    #[doc(alias = "rte_ring_dequeue_bulk_elem")]
    #[inline]
    #[must_use = "nothing was moved if there were too few"]
    pub fn dequeue_exactly_into(&mut self, items: &mut Vec<T>, count: usize) -> bool {
        if count > self.capacity() {
            return false;
        }
        items.reserve(count);
        // SAFETY: a `Single` end is ours alone. The room was reserved, and what is filled is counted.
        unsafe {
            let places = items.as_mut_ptr().add(items.len());
            let moved = dequeue_bulk(self.as_ptr(), places, count, M::SHARED);
            items.set_len(items.len() + moved);
            moved == count
        }
    }
}

impl<M: Mode> Consumer<Mbuf, M> {
    /// Adds packets to `burst`, as many as fit, and says how many.
    #[doc(alias = "rte_ring_dequeue_burst")]
    #[inline(always)]
    pub fn dequeue_burst<const N: usize>(&mut self, burst: &mut Burst<N>) -> usize {
        // SAFETY: a `Single` end is ours alone, and the ring gives up as many `Mbuf`s as it says.
        unsafe {
            burst.fill(|places, room| {
                dequeue::<Mbuf>(self.as_ptr(), places.cast(), room.into(), M::SHARED) as u16
            })
        }
    }

    /// Adds exactly `count` packets to `burst`, or none if the ring has too few or the burst too
    /// little room. Says whether it did.
    #[doc(alias = "rte_ring_dequeue_bulk")]
    #[inline(always)]
    #[must_use = "nothing was moved if there were too few"]
    pub fn dequeue_bulk<const N: usize>(&mut self, burst: &mut Burst<N>, count: usize) -> bool {
        // SAFETY: a `Single` end is ours alone, the burst has room, and the ring gives up as many
        // `Mbuf`s as it says.
        count <= N - burst.len()
            && unsafe {
                burst.fill(|places, _| {
                    dequeue_bulk::<Mbuf>(self.as_ptr(), places.cast(), count, M::SHARED) as u16
                }) == count
            }
    }
}
