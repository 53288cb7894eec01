//! What a writer has taken out, and readers may still be using.

use std::collections::VecDeque;

use super::domain::{GracePeriod, Rcu};

pub(crate) struct Backlog<T> {
    rcu: Rcu,
    /// Oldest first.
    waiting: VecDeque<(GracePeriod, T)>,
}

impl<T> Backlog<T> {
    pub(crate) fn new(rcu: &Rcu) -> Self {
        Self {
            rcu: rcu.clone(),
            waiting: VecDeque::new(),
        }
    }

    /// No look-up that starts from now on may be able to find `item`.
    pub(crate) fn push(&mut self, item: T) {
        self.waiting.push_back((self.rcu.start_period(), item));
    }

    /// An item that no reader can have any more.
    pub(crate) fn pop_unused(&mut self) -> Option<T> {
        let &(period, _) = self.waiting.front()?;
        self.rcu.is_over(period).then_some(())?;
        self.pop_any()
    }

    /// For an owner that is being dropped, and so has no borrowers.
    pub(crate) fn pop_any(&mut self) -> Option<T> {
        self.waiting.pop_front().map(|(_, item)| item)
    }

    pub(crate) fn len(&self) -> usize {
        self.waiting.len()
    }
}
