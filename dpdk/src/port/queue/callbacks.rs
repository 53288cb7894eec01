//! Closures that see a queue's packets.

use std::any::Any;
use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::runtime::log;
use crate::{Burst, Mbuf, ffi};

/// Names a callback, to remove it by. See [`RxQueue::add_callback`](super::RxQueue::add_callback).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct CallbackId(u64);

/// In the order of their ids.
pub(super) struct Callbacks<F: ?Sized>(Vec<(CallbackId, Box<F>)>);

/// How far some packets have come through a queue's callbacks.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Progress {
    /// They have passed those with a lower id.
    next: u64,
    has_panicked: bool,
}

impl Progress {
    /// From now on, a panic drops the packets and does not reach the caller.
    pub(super) fn note_panic(&mut self) {
        self.has_panicked = true;
    }
}

pub(super) enum Outcome {
    Passed,
    /// The packets are kept for another try, and the panic goes on to the caller.
    Panicked(Box<dyn Any + Send>),
    /// The packets are dropped, so that they cannot block the queue for good.
    PanickedAgain,
}

impl<F: ?Sized> Callbacks<F> {
    pub(super) fn new() -> Self {
        Self(Vec::new())
    }

    #[inline]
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

    /// Gives `call` each callback that the packets have yet to pass.
    pub(super) fn run(&mut self, progress: &mut Progress, mut call: impl FnMut(&mut F)) -> Outcome {
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| {
            for (id, callback) in &mut self.0 {
                if id.0 >= progress.next {
                    call(callback);
                    progress.next = id.0 + 1;
                }
            }
        }));
        match outcome {
            Ok(()) => Outcome::Passed,
            Err(payload) if progress.has_panicked => {
                ffi::swallow_panic(|| drop(payload));
                Outcome::PanickedAgain
            }
            Err(payload) => {
                progress.note_panic();
                Outcome::Panicked(payload)
            }
        }
    }
}

type RxCallback = dyn FnMut(&mut Burst) + Send;

/// A receive queue's callbacks, and the packets that have passed only some of them.
pub(super) struct RxCallbacks {
    list: Callbacks<RxCallback>,
    /// Oldest first.
    held: VecDeque<(Mbuf, Progress)>,
}

impl RxCallbacks {
    pub(super) fn new() -> Self {
        Self {
            list: Callbacks::new(),
            held: VecDeque::new(),
        }
    }

    /// Whether packets can go from the driver straight to the caller.
    pub(super) fn is_empty(&self) -> bool {
        self.list.is_empty() && self.held.is_empty()
    }

    pub(super) fn held(&self) -> usize {
        self.held.len()
    }

    /// `passed` has the packets that the other callbacks have seen and the caller has not.
    pub(super) fn add(&mut self, callback: Box<RxCallback>, passed: &mut Burst) -> CallbackId {
        let id = self.list.add(callback);
        let progress = Progress {
            next: id.0,
            has_panicked: false,
        };
        self.hold(passed, progress);
        id
    }

    pub(super) fn remove(&mut self, id: CallbackId) -> bool {
        self.list.remove(id)
    }

    /// Leaves in `batch` only packets that have passed every callback, even after a panic.
    pub(super) fn run(&mut self, batch: &mut Burst) {
        self.run_from(Progress::default(), batch);
    }

    /// Like `run`, for the oldest held packet if there is one. `batch` must be empty.
    pub(super) fn run_held(&mut self, batch: &mut Burst) -> bool {
        let Some((packet, progress)) = self.held.pop_front() else {
            return false;
        };
        let _has_a_place = batch.push(packet);
        self.run_from(progress, batch);
        true
    }

    fn run_from(&mut self, mut progress: Progress, batch: &mut Burst) {
        match self.list.run(&mut progress, |callback| callback(batch)) {
            Outcome::Passed => {}
            Outcome::Panicked(payload) => {
                self.hold(batch, progress);
                panic::resume_unwind(payload)
            }
            Outcome::PanickedAgain => {
                batch.clear();
                let line = "a received packet was dropped, because a callback panicked on it twice";
                log::report(::log::Level::Warn, line);
            }
        }
    }

    fn hold(&mut self, batch: &mut Burst, progress: Progress) {
        while let Some(packet) = batch.pop() {
            self.held.push_front((packet, progress));
        }
    }
}
