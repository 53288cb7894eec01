//! One value that is replaced whole.

use std::marker::PhantomData;
use std::sync::Mutex;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::{fmt, iter};

use super::backlog::Backlog;
use super::domain::{Rcu, Reader};
use super::reclaiming::Reclaiming;
use crate::ffi;

/// A value, such as a set of rules, that can be replaced while lcores read it.
///
/// The [module](super) has an example.
pub struct RcuCell<T> {
    /// From `Box::into_raw`, as are those that were replaced.
    current: AtomicPtr<T>,
    replaced: Mutex<Backlog<*mut T>>,
    rcu: Rcu,
    owned: PhantomData<T>,
}

// SAFETY: it owns the values that it points to.
unsafe impl<T: Send> Send for RcuCell<T> {}
// SAFETY: through `&self`, values are read by many threads and dropped by any.
unsafe impl<T: Send + Sync> Sync for RcuCell<T> {}

impl<T> RcuCell<T> {
    /// A cell for the readers of `rcu`.
    pub fn new(rcu: &Rcu, value: T) -> Self {
        Self {
            current: AtomicPtr::new(Box::into_raw(Box::new(value))),
            replaced: Mutex::new(Backlog::new(rcu)),
            rcu: rcu.clone(),
            owned: PhantomData,
        }
    }

    /// The value that was last set.
    ///
    /// # Panics
    /// If the reader is from another [`Rcu`].
    #[inline]
    pub fn get<'a>(&'a self, reader: &'a Reader) -> &'a T {
        self.rcu.admit(reader);
        // SAFETY: the value is freed only after the reader reports, which ends this borrow.
        unsafe { &*self.current.load(Ordering::Acquire) }
    }

    /// Replaces the value, with no wait for readers. The old one is dropped by this or a later
    /// call, or by [`RcuCell::reclaim`].
    pub fn set(&self, value: T) {
        let new = Box::into_raw(Box::new(value));
        let old = self.current.swap(new, Ordering::AcqRel);
        ffi::lock(&self.replaced).push(old);
        self.reclaim();
    }

    /// Drops the old values that no reader can have, and says how many are left.
    pub fn reclaim(&self) -> usize {
        if let Some(_reclaiming) = Reclaiming::begin(self) {
            // A destructor may set the cell. So it runs unlocked, and what it replaces has to wait.
            let count = ffi::lock(&self.replaced).len();
            for old in iter::from_fn(|| ffi::lock(&self.replaced).pop_unused()).take(count) {
                // SAFETY: it is a box that we own, and every reader has reported since it was replaced.
                drop(unsafe { Box::from_raw(old) });
            }
        }
        ffi::lock(&self.replaced).len()
    }
}

impl<T> Drop for RcuCell<T> {
    fn drop(&mut self) {
        let current = *self.current.get_mut();
        let values = iter::from_fn(|| ffi::lock(&self.replaced).pop_any()).chain([current]);
        // SAFETY: each is a box that we own, and whoever read it borrowed the cell.
        ffi::drop_all(values.map(|value| unsafe { Box::from_raw(value) }));
    }
}

impl<T> fmt::Debug for RcuCell<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("RcuCell").finish_non_exhaustive()
    }
}
