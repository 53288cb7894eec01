//! What an lcore does when nothing arrives.

use std::thread;
use std::time::{Duration, Instant};

use dpdk::Burst;

use super::lane::Lane;
use super::poll::BURST;

/// Polling goes on this long after a frame, so that a flood of pings never finds us asleep.
const SPIN: Duration = Duration::from_micros(500);
/// Without interrupts, each pause is this fraction of the time spent idle, up to a limit.
const PAUSE_DIVISOR: u32 = 8;
const LONGEST_PAUSE: Duration = Duration::from_millis(1);
/// A sleeping lcore sees a request to stop this late.
const LONGEST_WAIT: Duration = Duration::from_millis(50);

/// A stretch of time in which no frame has arrived.
#[derive(Default)]
pub struct Idle {
    since: Option<Instant>,
    is_dozing: bool,
}

impl Idle {
    /// Whether it has lasted so long that each pause is a sleep.
    pub fn is_dozing(&self) -> bool {
        self.is_dozing
    }

    /// Lets some time pass. If it wakes with frames of the first lane in `burst`, says how many.
    pub fn pause(&mut self, lanes: &mut [Lane<'_>], burst: &mut Burst<BURST>) -> usize {
        let idle_for = self.since.get_or_insert_with(Instant::now).elapsed();
        self.is_dozing = idle_for >= SPIN;
        if !self.is_dozing {
            return 0;
        }
        if let [lane] = lanes
            && lane.rx.can_wait()
        {
            // A device that has vanished fails here, and is reported by the thread that watches.
            if lane.rx.receive_or_wait(burst, LONGEST_WAIT).is_err() {
                thread::sleep(LONGEST_PAUSE);
            }
            if !burst.is_empty() {
                *self = Self::default();
            }
            return burst.len();
        }
        thread::sleep(LONGEST_PAUSE.min(idle_for / PAUSE_DIVISOR));
        0
    }
}
