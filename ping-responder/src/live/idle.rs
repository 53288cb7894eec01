//! What an lcore does when nothing arrives.

use std::thread;
use std::time::{Duration, Instant};

use dpdk::{Burst, RxQueue};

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

    /// Lets some time pass.
    pub fn pause(&mut self) {
        if let Some(idle_for) = self.doze() {
            thread::sleep(LONGEST_PAUSE.min(idle_for / PAUSE_DIVISOR));
        }
    }

    /// The same for an lcore with one queue, which may wake it with frames in `burst`.
    pub fn pause_on<const N: usize>(&mut self, rx: &mut RxQueue, burst: &mut Burst<N>) {
        if !rx.can_wait() {
            return self.pause();
        }
        // A device that has vanished fails here, and is reported by the thread that watches.
        if self.doze().is_some() && rx.receive_or_wait(burst, LONGEST_WAIT).is_err() {
            thread::sleep(LONGEST_PAUSE);
        }
        if !burst.is_empty() {
            *self = Self::default();
        }
    }

    /// How long it has lasted, if that is long enough to sleep.
    fn doze(&mut self) -> Option<Duration> {
        let idle_for = self.since.get_or_insert_with(Instant::now).elapsed();
        self.is_dozing = idle_for >= SPIN;
        self.is_dozing.then_some(idle_for)
    }
}
