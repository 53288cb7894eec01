//! Puts the workers on their lcores, and watches over them until the run ends.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use super::handle::App;
use super::signals::{self, Signals};
use super::totals::Totals;
use super::worker::{Result as Outcome, Worker};
use crate::error::ProgramError;
use crate::port::PortInfo;
use crate::{Burst, Error, PortId, Result, ffi, lcore};

/// A signal is noticed this late.
const LONGEST_SLEEP: Duration = Duration::from_millis(50);
const MAINTAIN_EVERY: Duration = Duration::from_millis(200);
/// How often a worker whose closure has returned looks for the end of the run.
const FINISHED_PAUSE: Duration = Duration::from_millis(2);

/// The settings of one run. From [`App::runner`].
///
/// ```
/// use std::time::Duration;
///
/// # let eal = dpdk::Eal::builder().vdev(dpdk::Vdev::null()).init()?;
/// let app = dpdk::app::App::builder().start(&eal)?;
/// app.runner()
///     .time_limit(Duration::from_millis(30))
///     .when_ready(|| println!("Forwarding"))
///     .every(Duration::from_millis(10), || Ok(println!("{}", app.totals())))
///     .run(|worker, from, burst| {
///         worker.send_burst(from, burst);
///         Ok(())
///     })?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[must_use = "nothing runs until `run` or `run_workers` is called"]
pub struct Runner<'a> {
    app: &'a App,
    time_limit: Option<Duration>,
    handles_signals: bool,
    pins: bool,
    when_ready: Option<Box<dyn FnOnce() + 'a>>,
    jobs: Vec<Job<'a>>,
}

struct Job<'a> {
    period: Duration,
    /// Counted from the start of the run.
    due: Duration,
    work: Box<dyn FnMut() -> Outcome + Send + 'a>,
}

impl App {
    /// Settings for a run, such as a time limit.
    pub fn runner(&self) -> Runner<'_> {
        Runner {
            app: self,
            time_limit: None,
            handles_signals: true,
            pins: true,
            when_ready: None,
            jobs: Vec::new(),
        }
    }

    /// [`Runner::run`] with the default settings.
    ///
    /// # Errors
    /// As [`Runner::run_workers`].
    pub fn run(
        &self,
        handle: impl Fn(&mut Worker, PortId, &mut Burst) -> Outcome + Sync,
    ) -> Result<Totals> {
        self.runner().run(handle)
    }

    /// [`Runner::run_workers`] with the default settings.
    ///
    /// # Errors
    /// As [`Runner::run_workers`].
    pub fn run_workers(&self, work: impl Fn(&mut Worker) -> Outcome + Sync) -> Result<Totals> {
        self.runner().run_workers(work)
    }
}

impl<'a> Runner<'a> {
    /// Ends the run after this time. `None` is no limit.
    pub fn time_limit(mut self, limit: impl Into<Option<Duration>>) -> Self {
        self.time_limit = limit.into();
        self
    }

    /// Sets whether SIGINT and SIGTERM end the run, as they do by default.
    ///
    /// A second signal, more than a second after the first, kills a program that is stuck. The former
    /// handlers come back when the run ends. If a port is a TAP, SIGIO is made harmless too, because
    /// that driver can raise it. With `false`, no signal is touched.
    pub fn handle_signals(mut self, on: bool) -> Self {
        self.handles_signals = on;
        self
    }

    /// Sets whether the calling thread is pinned to the main lcore's CPU during the run, as it is by
    /// default. The other lcores are always pinned.
    pub fn pin_thread(mut self, on: bool) -> Self {
        self.pins = on;
        self
    }

    /// Calls `announce` just before the workers start. From then on, a signal ends the run cleanly.
    pub fn when_ready(mut self, announce: impl FnOnce() + 'a) -> Self {
        self.when_ready = Some(Box::new(announce));
        self
    }

    /// Calls `work` each time `period` has passed, on a thread that handles no packets. Use it for
    /// reports, or to reload rules. An error ends the run.
    ///
    /// That thread also watches for signals and resets, so `work` should not block for long.
    pub fn every(mut self, period: Duration, work: impl FnMut() -> Outcome + Send + 'a) -> Self {
        let (due, work) = (period, Box::new(work));
        self.jobs.push(Job { period, due, work });
        self
    }

    /// Calls `handle` on every lcore for each burst, with the port that it came from, until the run
    /// ends. Packets that `handle` leaves in the burst are freed.
    ///
    /// # Errors
    /// As [`Runner::run_workers`].
    pub fn run(
        self,
        handle: impl Fn(&mut Worker, PortId, &mut Burst) -> Outcome + Sync,
    ) -> Result<Totals> {
        self.run_workers(|worker| worker.for_each_burst(&handle))
    }

    /// Calls `work` once for each worker, each on an lcore of its own, and the first on this thread.
    /// It returns the totals when every call has returned.
    ///
    /// [`Worker::next_turn`] returns `false` after a signal, the time limit, [`Worker::stop`], the
    /// [stop handle](App::stop_handle), or a failure. A worker that returns `Ok` earlier does not stop
    /// the others. An app can be run again, and its counters go on.
    ///
    /// # Errors
    /// The first error of any closure: as it is if it is a [`dpdk::Error`](Error), and otherwise in
    /// [`Error::Program`]. Also if a device vanishes, the EAL has fewer free lcores than the app has
    /// workers, or the workers were [taken](App::take_workers). [`App::totals`] still works then.
    ///
    /// # Panics
    /// If a closure panics. The other workers are stopped first.
    pub fn run_workers(self, work: impl Fn(&mut Worker) -> Outcome + Sync) -> Result<Totals> {
        let app = self.app;
        let lcores = 1 + app.eal().workers().len();
        if app.worker_count() > lcores {
            let limit = format_args!("each needs an lcore, and the EAL has {lcores}");
            return Err(Error::setting(
                "the number of workers",
                app.worker_count(),
                limit,
            ));
        }
        let mut workers = app.take_workers()?;
        let run = Run {
            app,
            working: AtomicUsize::new(workers.len()),
            failure: Mutex::new(None),
        };
        run.attempt(|| Ok(self.launch(&run, &mut workers, &work)?));
        app.shared.set_ending(false);
        *ffi::lock(&app.resting) = workers;
        match ffi::lock(&run.failure).take() {
            None => Ok(app.totals()),
            Some(Failure::Error(error)) => Err(error),
            Some(Failure::Panic(payload)) => panic::resume_unwind(payload),
        }
    }

    fn launch(
        self,
        run: &Run<'_>,
        workers: &mut [Worker],
        work: &(dyn Fn(&mut Worker) -> Outcome + Sync),
    ) -> Result<()> {
        let (app, eal) = (self.app, self.app.eal());
        let signals = self.handles_signals.then(Signals::catch);
        if signals.is_some() && app.ports().iter().any(|port| is_tap(port.info())) {
            signals::survive_sigio();
        }
        // Only an lcore has a cache in the pools.
        let is_lcore = lcore::current().is_some();
        let _registered = (!is_lcore).then(|| eal.register_thread()).transpose()?;
        self.when_ready.into_iter().for_each(|announce| announce());

        let (signals, limit, mut jobs) = (signals.as_ref(), self.time_limit, self.jobs);
        thread::scope(|threads| {
            let supervise = || run.attempt(|| supervise(app, signals, limit, &mut jobs));
            let builder = thread::Builder::new().name("dpdk-app".into());
            let supervisor = builder.spawn_scoped(threads, supervise).map_err(|error| {
                Error::call("start the app's thread", error.raw_os_error().unwrap_or(0))
            })?;
            eal.scope(|lcores| {
                run.attempt(|| {
                    let mut workers = workers.iter_mut();
                    let first = workers.next();
                    for (worker, lcore) in workers.zip(eal.workers()) {
                        lcores.launch(lcore, || run.work(worker, work))?;
                    }
                    let _pinned = self.pins.then(|| eal.pin_thread()).transpose()?;
                    first.into_iter().for_each(|worker| run.work(worker, work));
                    Ok(())
                });
            });
            supervisor.thread().unpark();
            Ok(())
        })
    }
}

fn is_tap(info: &PortInfo) -> bool {
    info.makes_interface() || info.members().iter().any(is_tap)
}

/// What the threads of one run share.
struct Run<'a> {
    app: &'a App,
    /// The workers whose closure has not returned.
    working: AtomicUsize,
    failure: Mutex<Option<Failure>>,
}

enum Failure {
    Error(Error),
    Panic(Box<dyn Any + Send>),
}

impl Run<'_> {
    /// Ends the run if `work` fails. The first failure is kept, but a panic outranks an error.
    fn attempt(&self, work: impl FnOnce() -> Outcome) {
        let failure = match panic::catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(())) => return,
            Ok(Err(error)) => Failure::Error(match error.downcast() {
                Ok(ours) => *ours,
                Err(other) => Error::Program(ProgramError::new(other)),
            }),
            Err(payload) => Failure::Panic(payload),
        };
        let mut kept = ffi::lock(&self.failure);
        self.app.shared.set_ending(true);
        if let (None, _) | (Some(Failure::Error(_)), Failure::Panic(_)) = (&*kept, &failure) {
            *kept = Some(failure);
        }
    }

    fn work(&self, worker: &mut Worker, work: &dyn Fn(&mut Worker) -> Outcome) {
        self.attempt(|| work(worker));
        worker.flush();
        if self.working.fetch_sub(1, Ordering::Relaxed) == 1 {
            worker.stop();
        }
        // It must still hand back its queues if a port needs a reset, and LACP must go on.
        while worker.is_running() {
            thread::sleep(FINISHED_PAUSE);
            worker.read_mail();
            worker.poll_lacp_bonds();
        }
    }
}

/// Does all that goes by the clock, until the run ends.
fn supervise(
    app: &App,
    signals: Option<&Signals>,
    time_limit: Option<Duration>,
    jobs: &mut [Job<'_>],
) -> Outcome {
    // The thread that made this one may be pinned to a CPU that polls. If this fails they share it.
    let _ = app.eal().process_cpus().apply();
    let (start, end) = (Instant::now(), time_limit.unwrap_or(Duration::MAX));
    let mut maintain_at = Duration::ZERO;
    while app.shared.is_running() {
        let now = start.elapsed();
        if now >= maintain_at {
            let is_recovering = app.maintain_devices()?;
            maintain_at = now
                + if is_recovering {
                    FINISHED_PAUSE
                } else {
                    MAINTAIN_EVERY
                };
        }
        for job in jobs.iter_mut().filter(|job| now >= job.due) {
            (job.work)()?;
            // It keeps its beat, unless a whole period was missed.
            let beat = if now - job.due < job.period {
                job.due
            } else {
                now
            };
            job.due = beat.saturating_add(job.period);
        }
        if now >= end || signals.is_some_and(Signals::have_come) {
            app.shared.set_ending(true);
            break;
        }
        let next = (jobs.iter().map(|job| job.due)).fold(end.min(maintain_at), Duration::min);
        thread::park_timeout(LONGEST_SLEEP.min(next.saturating_sub(start.elapsed())));
    }
    Ok(())
}

impl fmt::Debug for Runner<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Runner")
            .field("app", self.app)
            .field("time_limit", &self.time_limit)
            .finish_non_exhaustive()
    }
}
