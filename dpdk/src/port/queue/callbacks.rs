//! Closures that see a queue's packets.

use std::sync::atomic::{AtomicU64, Ordering};

/// Names a callback, to remove it by. See [`RxQueue::add_callback`](super::RxQueue::add_callback).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct CallbackId(u64);

pub(super) struct Callbacks<F: ?Sized>(Vec<(CallbackId, Box<F>)>);

impl<F: ?Sized> Callbacks<F> {
    pub(super) fn new() -> Self {
        Self(Vec::new())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn add(&mut self, callback: Box<F>) -> CallbackId {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = CallbackId(NEXT.fetch_add(1, Ordering::Relaxed));
        self.0.push((id, callback));
        id
    }

    pub(super) fn remove(&mut self, id: CallbackId) -> bool {
        let index = self.0.iter().position(|(other, _)| *other == id);
        index.map(|index| self.0.remove(index)).is_some()
    }

    pub(super) fn each(&mut self) -> impl Iterator<Item = &mut F> {
        self.0.iter_mut().map(|(_, callback)| &mut **callback)
    }
}
