//! A token bucket.

use crate::lcore::{Clock, Tsc};

/// All in cycles.
#[derive(Debug, Clone)]
pub(super) struct RateLimit {
    cost: u64,
    depth: u64,
    full_at: u64,
}

impl RateLimit {
    /// If either number is 0, nothing passes.
    pub fn new(clock: Clock, per_second: u32, burst: u32) -> Self {
        let cost = clock.hz().checked_div(per_second.into());
        Self {
            cost: cost.unwrap_or(1).max(1),
            depth: cost.map_or(0, |it| it.max(1).saturating_mul(burst.into())),
            full_at: 0,
        }
    }

    pub fn take(&mut self, now: Tsc) -> bool {
        let full_at = self.full_at.max(now.cycles()).saturating_add(self.cost);
        let passes = full_at - now.cycles() <= self.depth;
        if passes {
            self.full_at = full_at;
        }
        passes
    }
}
