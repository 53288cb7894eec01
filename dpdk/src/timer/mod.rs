//! Closures that run after a delay, from a poll loop.
//!
//! ```
//! use dpdk::timer::Timers;
//! use std::time::Duration;
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! let mut timers = Timers::<u32>::new(&eal)?;
//! let tick = timers.every(Duration::from_millis(1), |_, ticks| *ticks += 1);
//! timers.after(Duration::from_millis(5), move |timers, _| {
//!     timers.cancel(tick);
//! });
//!
//! let mut ticks = 0;
//! while !timers.is_empty() {
//!     timers.run_due(&mut ticks);
//! }
//! assert!(ticks > 0);
//! # Ok::<(), dpdk::Error>(())
//! ```

mod list;

use std::collections::{HashMap, VecDeque};
use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use list::{List, Timer};

use crate::lcore::Clock;
use crate::{Eal, Result};

/// How many closures may run inside each other, through calls to [`Timers::run_due`].
const MOST_NESTED: usize = 16;

/// Names a timer. No other timer in the process ever has the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TimerId(u64);

impl TimerId {
    fn next() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// One thread's timers. The thread need not be an lcore.
///
/// Closures run inside [`Timers::run_due`], never from C. Each is lent the set, to add or cancel
/// timers, and the `State` that the poll loop passes, such as its flow table.
#[doc(alias = "rte_timer")]
pub struct Timers<'a, State = ()> {
    /// Before `list`, so that it is dropped first.
    entries: HashMap<TimerId, Entry<'a, State>>,
    /// The tags of expired timers. Some may have been cancelled or restarted since.
    due: VecDeque<u64>,
    /// The closure of each timer from `on_demand`, armed or not, unless it is running.
    kept: HashMap<TimerId, Option<Repeated<'a, State>>>,
    running: Option<TimerId>,
    /// How many closures are running.
    depth: usize,
    clock: Clock,
    list: List,
}

struct Entry<'a, State> {
    timer: Timer,
    /// In the clock's cycles.
    deadline: u64,
    work: Work<'a, State>,
}

type Once<'a, State> = Box<dyn FnOnce(&mut Timers<'a, State>, &mut State) + 'a>;
type Repeated<'a, State> = Box<dyn FnMut(&mut Timers<'a, State>, &mut State) + 'a>;

enum Work<'a, State> {
    Once(Once<'a, State>),
    /// The period in cycles, and the closure unless it is running.
    Every(u64, Option<Repeated<'a, State>>),
    /// Once, with the closure that `kept` has for it.
    Kept,
}

impl<State> Entry<'_, State> {
    fn start(&mut self, now: u64, cycles: u64) {
        self.deadline = now.saturating_add(cycles);
        self.timer.start(cycles);
    }
}

impl<'a, State> Timers<'a, State> {
    /// An empty set.
    ///
    /// # Errors
    /// If there are already as many sets as DPDK can have lcores, or its memory has run out.
    #[doc(alias = "rte_timer_subsystem_init")]
    pub fn new(eal: &Eal) -> Result<Self> {
        Ok(Self {
            entries: HashMap::new(),
            due: VecDeque::new(),
            kept: HashMap::new(),
            running: None,
            depth: 0,
            clock: eal.clock(),
            list: List::new(eal)?,
        })
    }

    /// Runs `work` once, when `delay` has passed.
    #[doc(alias = "rte_timer_reset", alias = "SINGLE")]
    pub fn after(
        &mut self,
        delay: Duration,
        work: impl FnOnce(&mut Self, &mut State) + 'a,
    ) -> TimerId {
        self.add(
            TimerId::next(),
            self.clock.cycles_in(delay),
            Work::Once(Box::new(work)),
        )
    }

    /// Runs `work` each time `period` has passed, until it is cancelled. A late run does not move
    /// the later ones, and periods that were missed altogether are skipped.
    #[doc(alias = "PERIODICAL")]
    pub fn every(
        &mut self,
        period: Duration,
        work: impl FnMut(&mut Self, &mut State) + 'a,
    ) -> TimerId {
        let period = self.clock.cycles_in(period).max(1);
        self.add(
            TimerId::next(),
            period,
            Work::Every(period, Some(Box::new(work))),
        )
    }

    /// A timer that runs `work` once each time that it is [armed](Self::arm), and stays in the set
    /// until it is cancelled. It is not armed yet.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// # let eal = dpdk::Eal::builder().init()?;
    /// let mut timers = dpdk::timer::Timers::<u32>::new(&eal)?;
    /// let retransmit = timers.on_demand(|_, tries| *tries += 1);
    /// let mut tries = 0;
    /// for backoff in [1, 2, 4] {
    ///     timers.arm(retransmit, Duration::from_millis(backoff));
    ///     while timers.run_due(&mut tries) == 0 {}
    /// }
    /// assert_eq!(tries, 3);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    pub fn on_demand(&mut self, work: impl FnMut(&mut Self, &mut State) + 'a) -> TimerId {
        let id = TimerId::next();
        self.kept.insert(id, Some(Box::new(work)));
        id
    }

    /// Like [`Timers::restart`], and also for a timer from [`Timers::on_demand`] that is not
    /// pending: one that has yet to run, has run, or is running. Says whether the timer is pending now.
    #[doc(alias = "rte_timer_reset", alias = "rearm")]
    pub fn arm(&mut self, timer: TimerId, delay: Duration) -> bool {
        if !self.restart(timer, delay) && self.kept.contains_key(&timer) {
            self.add(timer, self.clock.cycles_in(delay), Work::Kept);
        }
        self.is_pending(timer)
    }

    /// Like [`Timers::cancel`], but a timer from [`Timers::on_demand`] can be armed again.
    pub fn disarm(&mut self, timer: TimerId) -> bool {
        self.entries.remove(&timer).is_some()
    }

    fn add(&mut self, id: TimerId, cycles: u64, work: Work<'a, State>) -> TimerId {
        let mut entry = Entry {
            // SAFETY: it stays in this set, which is not `Send` and drops its list last.
            timer: unsafe { self.list.timer(id.0) },
            deadline: 0,
            work,
        };
        entry.start(self.clock.now().cycles(), cycles);
        self.entries.insert(id, entry);
        id
    }

    /// Moves a timer's next run to `delay` from now. Says whether it [was pending](Self::is_pending).
    #[doc(alias = "rte_timer_reset")]
    pub fn restart(&mut self, timer: TimerId, delay: Duration) -> bool {
        let (now, cycles) = (self.clock.now().cycles(), self.clock.cycles_in(delay));
        let entry = self.entries.get_mut(&timer);
        entry.map(|entry| entry.start(now, cycles)).is_some()
    }

    /// Stops a timer, even one that is due, and drops its closure. Says whether it
    /// [was pending](Self::is_pending).
    #[doc(alias = "rte_timer_stop")]
    pub fn cancel(&mut self, timer: TimerId) -> bool {
        let was_pending = self.disarm(timer);
        self.kept.remove(&timer);
        was_pending
    }

    /// Whether this set will run the timer again.
    #[doc(alias = "rte_timer_pending")]
    pub fn is_pending(&self, timer: TimerId) -> bool {
        self.entries.contains_key(&timer)
    }

    /// The timer whose closure is running, by which a periodic one can cancel itself.
    pub fn running(&self) -> Option<TimerId> {
        self.running
    }

    /// How many timers are pending.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether none is.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Runs the timers that are due, earliest first, and says how many. Those that they add wait
    /// for the next call.
    ///
    /// A closure may call this too. A timer never runs inside its own closure: if it is armed there,
    /// it stays pending until the closure has returned. Inside 16 nested closures, nothing runs.
    ///
    /// # Panics
    /// If a closure does. Its timer is cancelled, and the others run on the next call.
    #[doc(alias = "rte_timer_manage")]
    #[inline]
    pub fn run_due(&mut self, state: &mut State) -> usize {
        if self.depth == MOST_NESTED {
            return 0;
        }
        self.list.take_expired(&mut self.due);
        let mut count = 0;
        while let Some(tag) = self.due.pop_front() {
            count += usize::from(self.run(TimerId(tag), state));
        }
        count
    }

    /// Nothing is kept across a closure but the id, since it may do anything to the set.
    fn run(&mut self, id: TimerId, state: &mut State) -> bool {
        let Some(entry) = self.entries.get_mut(&id) else {
            return false;
        };
        if entry.timer.is_started() {
            return false;
        }
        if let Work::Every(period, work) = &mut entry.work {
            let (now, period, work) = (self.clock.now().cycles(), *period, work.take());
            entry.start(now, period - now.saturating_sub(entry.deadline) % period);
            let Some(mut work) = work else {
                return false;
            };
            self.call(id, |timers| work(timers, state));
            if let Some(Work::Every(_, place)) = self.entries.get_mut(&id).map(|it| &mut it.work) {
                *place = Some(work);
            }
        } else if let Some(None) = self.kept.get(&id) {
            // Its closure is running, and has called `run_due`.
            entry.start(self.clock.now().cycles(), 0);
            return false;
        } else if let Some(Work::Once(work)) = self.entries.remove(&id).map(|it| it.work) {
            self.call(id, |timers| work(timers, state));
        } else if let Some(mut work) = self.kept.get_mut(&id).and_then(Option::take) {
            self.call(id, |timers| work(timers, state));
            if let Some(place) = self.kept.get_mut(&id) {
                *place = Some(work);
            }
        } else {
            return false;
        }
        true
    }

    fn call(&mut self, id: TimerId, work: impl FnOnce(&mut Self)) {
        let outer = self.running.replace(id);
        let depth = self.depth;
        self.depth += 1;
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| work(self)));
        (self.running, self.depth) = (outer, depth);
        if let Err(payload) = outcome {
            self.cancel(id);
            panic::resume_unwind(payload);
        }
    }
}

impl<State> fmt::Debug for Timers<'_, State> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("Timers");
        out.field("len", &self.len()).finish_non_exhaustive()
    }
}
