//! A timer wheel with only those slots that are in use, so that finding the next costs no scan.

use std::collections::BTreeMap;

use ::smoltcp::time::Instant;

pub(super) const NEVER: Instant = Instant::from_micros_const(i64::MAX);

pub(super) struct Timers<T> {
    slots: BTreeMap<Instant, Vec<T>>,
}

impl<T> Timers<T> {
    pub(super) fn new() -> Self {
        let slots = BTreeMap::new();
        Self { slots }
    }

    /// Gives the slot, which is up to an eighth of the delay after `due`, and 16 ms at most.
    pub(super) fn insert(&mut self, now: Instant, due: Instant, timer: T) -> Instant {
        let delay = due.total_micros() - now.total_micros();
        let width = 1_i64 << (delay / 8).clamp(16, 16_384).ilog2();
        let slot = Instant::from_micros((due.total_micros() + width - 1) & -width);
        self.slots.entry(slot).or_default().push(timer);
        slot
    }

    pub(super) fn next(&self) -> Instant {
        self.slots.first_key_value().map_or(NEVER, |it| *it.0)
    }

    /// A timer that is due, and its slot.
    pub(super) fn pop(&mut self, now: Instant) -> Option<(Instant, T)> {
        let mut slot = self.slots.first_entry().filter(|it| *it.key() <= now)?;
        let timer = (*slot.key(), slot.get_mut().pop()?);
        if slot.get().is_empty() {
            slot.remove();
        }
        Some(timer)
    }
}
