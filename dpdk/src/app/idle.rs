//! What a worker does when nothing arrives.

use std::os::fd::AsRawFd;
use std::time::Duration;
use std::{hint, mem, ptr, thread};

use super::receiver::Receiver;
use crate::lcore::{Clock, Tsc};

/// Polling goes on this long after a packet, so that steady traffic never finds a worker asleep.
const SPIN: Duration = Duration::from_micros(500);
/// Without interrupts, each pause is this fraction of the time spent idle, up to a limit.
const PAUSE_DIVISOR: u32 = 8;
const LONGEST_PAUSE: Duration = Duration::from_millis(1);
/// A worker that waits for interrupts sees a request to stop this late.
const LONGEST_WAIT: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub(super) struct Idle {
    clock: Clock,
    spin_cycles: u64,
    since: Option<Tsc>,
    is_armed: bool,
    /// It has room for every queue, so that sleeping does not allocate.
    watched: Vec<Watched>,
}

/// `libc::pollfd` has `Debug` only with a feature of that crate.
#[repr(transparent)]
struct Watched(libc::pollfd);

impl std::fmt::Debug for Watched {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fd.fmt(out)
    }
}

/// How to pass the time until the next turn.
#[derive(Clone, Copy)]
pub(super) enum Sleep {
    For(Duration),
    UntilInterrupt(Duration),
}

impl Idle {
    pub(super) fn new(clock: Clock, queues: usize) -> Self {
        Self {
            clock,
            spin_cycles: clock.cycles_in(SPIN),
            since: None,
            is_armed: false,
            watched: Vec::with_capacity(queues),
        }
    }

    #[inline]
    pub(super) fn end(&mut self, receivers: &mut [Receiver]) {
        self.since = None;
        if self.is_armed {
            self.disarm(receivers);
        }
    }

    /// Chooses a sleep after a turn in which nothing happened. `found_empty` says that the turn
    /// polled every queue.
    #[inline]
    pub(super) fn choose(
        &mut self,
        receivers: &mut [Receiver],
        found_empty: bool,
        deadline: Option<Tsc>,
    ) -> Option<Sleep> {
        let now = self.clock.now();
        let since = *self.since.get_or_insert(now);
        if now.cycles().saturating_sub(since.cycles()) < self.spin_cycles {
            // Reading a ring less often leaves its cache line to whoever is filling it.
            hint::spin_loop();
            return None;
        }
        let most = deadline.map_or(LONGEST_WAIT, |it| LONGEST_WAIT.min(it - now));
        let pause = Sleep::For(LONGEST_PAUSE.min((now - since) / PAUSE_DIVISOR).min(most));
        if most.is_zero() {
            None
        } else if !found_empty || !receivers.iter().all(|it| it.queue.can_wait()) {
            Some(pause)
        } else if self.is_armed {
            Some(Sleep::UntilInterrupt(most))
        } else {
            // A packet that came before this raised no interrupt, so one more turn must poll first.
            self.is_armed = true;
            if receivers
                .iter_mut()
                .all(|it| it.queue.set_armed(true).is_ok())
            {
                return None;
            }
            self.disarm(receivers);
            Some(pause)
        }
    }

    #[cold]
    pub(super) fn sleep(&mut self, sleep: Sleep, receivers: &mut [Receiver]) {
        let timeout = match sleep {
            Sleep::For(time) => return thread::sleep(time),
            Sleep::UntilInterrupt(timeout) => timeout,
        };
        let watch = |receiver: &Receiver| {
            Watched(libc::pollfd {
                fd: receiver.queue.descriptor().map_or(-1, |it| it.as_raw_fd()),
                events: libc::POLLIN,
                revents: 0,
            })
        };
        self.watched.clear();
        self.watched.extend(receivers.iter().map(watch));
        let limit = libc::timespec {
            tv_sec: 0,
            tv_nsec: timeout.subsec_nanos().cast_signed().into(),
        };
        let (first, count) = (self.watched.as_mut_ptr().cast(), self.watched.len() as _);
        // SAFETY: the entries and the time are ours. A failure only ends the sleep early.
        unsafe { libc::ppoll(first, count, &limit, ptr::null()) };
        for (receiver, Watched(watched)) in receivers.iter_mut().zip(&self.watched) {
            if watched.revents & libc::POLLIN != 0 {
                receiver.queue.drain();
            } else if watched.revents != 0 {
                // A device that is gone is always ready, and the worker would spin.
                thread::sleep(LONGEST_PAUSE.min(timeout));
            }
        }
        // On some NICs an interrupt that fires masks itself, so the next sleep arms them again.
        self.disarm(receivers);
    }

    #[cold]
    fn disarm(&mut self, receivers: &mut [Receiver]) {
        if mem::take(&mut self.is_armed) {
            // An interrupt that stays on costs only time.
            (receivers.iter_mut()).for_each(|it| drop(it.queue.set_armed(false)));
        }
    }
}
