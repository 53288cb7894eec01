//! Connections that we closed first, and whose peer may not have our last acknowledgement.

use std::collections::VecDeque;

use ::smoltcp::time::{Duration, Instant};
use foldhash::HashMap;

use super::segment::Seq;
use super::timers::NEVER;
use crate::wire::FiveTuple;

const LIFETIME: Duration = Duration::from_secs(60);
/// Beyond this, the oldest are forgotten early.
const MOST: usize = 16_384;

#[derive(Clone, Copy)]
pub(super) struct Closed {
    pub(super) send_next: Seq,
    pub(super) receive_next: Seq,
}

#[derive(Default)]
pub(super) struct TimeWait {
    by_flow: HashMap<FiveTuple, (Closed, Instant)>,
    by_age: VecDeque<(FiveTuple, Instant)>,
}

impl TimeWait {
    pub(super) fn get(&self, flow: &FiveTuple) -> Option<Closed> {
        self.by_flow.get(flow).map(|it| it.0)
    }

    pub(super) fn remove(&mut self, flow: &FiveTuple) {
        self.by_flow.remove(flow);
    }

    pub(super) fn insert(&mut self, now: Instant, flow: FiveTuple, closed: Closed) {
        if self.by_age.len() == MOST {
            self.forget_oldest();
        }
        self.by_flow.insert(flow, (closed, now + LIFETIME));
        self.by_age.push_back((flow, now + LIFETIME));
    }

    /// Forgets those whose time is over, and says when to look again.
    pub(super) fn expire(&mut self, now: Instant) -> Instant {
        while let Some(&(_, until)) = self.by_age.front() {
            if until > now {
                // One wake-up serves many.
                return until + Duration::from_secs(1);
            }
            self.forget_oldest();
            if self.by_age.is_empty() {
                *self = Self::default();
            }
        }
        NEVER
    }

    fn forget_oldest(&mut self) {
        if let Some((flow, until)) = self.by_age.pop_front()
            && self.by_flow.get(&flow).is_some_and(|it| it.1 == until)
        {
            self.by_flow.remove(&flow);
        }
    }
}
