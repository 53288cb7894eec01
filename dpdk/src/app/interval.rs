//! Work that is due regularly.

use std::time::Duration;

use crate::lcore::Tsc;

/// A period for [`Worker::is_due`](super::Worker::is_due). It starts at the first such call.
///
/// ```
/// use std::time::Duration;
///
/// # let eal = dpdk::Eal::builder().vdev(dpdk::Vdev::null()).init()?;
/// # let app = dpdk::app::App::builder().start(&eal)?;
/// app.run_workers(|worker| {
///     let (mut tick, mut ticks) = (dpdk::app::Interval::new(Duration::from_millis(1)), 0);
///     while ticks < 3 && worker.next_turn() {
///         if worker.is_due(&mut tick) {
///             ticks += 1;
///         }
///     }
///     Ok(())
/// })?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Interval {
    period: Duration,
    next: Option<Tsc>,
}

impl Interval {
    /// An interval that is due each time `period` has passed.
    pub const fn new(period: Duration) -> Self {
        Self { period, next: None }
    }

    /// Says whether it is due, and when it will be due next.
    #[inline]
    pub(super) fn advance(&mut self, now: Tsc) -> (bool, Tsc) {
        let next = self.next.get_or_insert_with(|| now + self.period);
        let is_due = now >= *next;
        if is_due {
            // It keeps its beat, unless a whole period was missed.
            *next = if now - *next < self.period {
                *next
            } else {
                now
            } + self.period;
        }
        (is_due, *next)
    }
}
