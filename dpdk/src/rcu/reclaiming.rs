//! Keeps destructors that use a cell or a table from running inside each other without bound.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;

/// How many different cells and tables may reclaim inside each other's destructors.
const MOST_NESTED: usize = 8;

thread_local! {
    /// The addresses of those that this thread is reclaiming for, outermost first, and then zeros.
    static OWNERS: Cell<[usize; MOST_NESTED]> = const { Cell::new([0; MOST_NESTED]) };
}

/// The right to drop an owner's old values on this thread.
pub(crate) struct Reclaiming {
    depth: usize,
    on_this_thread: PhantomData<*const ()>,
}

impl Reclaiming {
    /// `None` inside a destructor that `owner` is already running, and inside too many others.
    pub(crate) fn begin<T>(owner: &T) -> Option<Self> {
        let (mut owners, address) = (OWNERS.get(), ptr::from_ref(owner).addr());
        (!owners.contains(&address)).then_some(())?;
        let depth = owners.iter().position(|&it| it == 0)?;
        owners[depth] = address;
        OWNERS.set(owners);
        Some(Self {
            depth,
            on_this_thread: PhantomData,
        })
    }
}

impl Drop for Reclaiming {
    fn drop(&mut self) {
        let mut owners = OWNERS.get();
        owners[self.depth] = 0;
        OWNERS.set(owners);
    }
}
