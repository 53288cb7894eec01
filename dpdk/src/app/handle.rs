//! The started ports of a program.

use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::{fmt, mem};

use super::device::PortGuard;
use super::mail::Mailbox;
use super::monitor::Monitor;
use super::port::AppPort;
use super::shared::Shared;
use super::stop::StopHandle;
use super::totals::Totals;
use super::worker::Worker;
use crate::telemetry::Listing;
use crate::{Eal, Error, Mempool, PortId, Result, ffi};

/// Started ports, their pools, and the workers that use them. See the [module](super).
///
/// It prints as one line for each port. The ports are closed when it and its workers are dropped.
///
/// ```
/// use dpdk::app::App;
///
/// let eal = dpdk::Eal::builder().lcores(2).vdev(dpdk::Vdev::null()).init()?;
/// let app = App::builder().start(&eal)?;
/// assert!(app.to_string().contains("MTU 1500, 2 queues, RSS"));
/// # Ok::<(), dpdk::Error>(())
/// ```
pub struct App {
    pub(super) shared: Arc<Shared>,
    /// The workers, between runs.
    pub(super) resting: Mutex<Vec<Worker>>,
    /// Set once the workers are made.
    mailboxes: OnceLock<Vec<Weak<Mailbox>>>,
    pub(super) monitor: Monitor,
    _command: Option<Listing>,
}

impl App {
    pub(super) fn new(shared: Shared) -> Self {
        let shared = Arc::new(shared);
        let monitor = Monitor::new(shared.clone());
        // A process seldom has several apps, but parallel tests do.
        let names = (2..).map(|number| format!("/app/{number}/totals"));
        let command = ["/app/totals".to_owned()]
            .into_iter()
            .chain(names)
            .find_map(|name| {
                let monitor = monitor.clone();
                let answer = move |_: Option<&str>| Some(monitor.totals()?.to_json());
                Listing::add(
                    &name,
                    "The counters of all workers. No parameters",
                    Arc::new(answer),
                )
            });
        Self {
            shared,
            monitor,
            _command: command,
            resting: Mutex::default(),
            mailboxes: OnceLock::new(),
        }
    }

    /// The EAL that it runs on.
    pub fn eal(&self) -> &Eal {
        &self.shared.eal
    }

    /// Its ports, in the order in which they were chosen.
    pub fn ports(&self) -> &[AppPort] {
        &self.shared.ports
    }

    /// One of its ports.
    ///
    /// # Errors
    /// [`Error::NoSuchPort`], which lists the ports that it has.
    pub fn port(&self, id: PortId) -> Result<&AppPort> {
        Ok(&self.ports()[self.place(id)?])
    }

    /// The [`Port`](crate::Port) itself, to install flow rules, set filters or read its link. It
    /// waits while another thread holds the port.
    ///
    /// To do without workers, take the queues from here:
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().vdev(dpdk::Vdev::null()).init()?;
    /// let app = dpdk::app::App::builder().workers(3).start(&eal)?;
    /// let pairs = app.lock_port(app.ports()[0].id())?.queue_pairs()?;
    /// assert_eq!(pairs.len(), 3);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::NoSuchPort`].
    pub fn lock_port(&self, id: PortId) -> Result<PortGuard<'_>> {
        Ok(self.shared.devices[self.place(id)?].lock())
    }

    fn place(&self, port: PortId) -> Result<usize> {
        let ids = || self.ports().iter().map(AppPort::id);
        ids().position(|id| id == port).ok_or_else(|| {
            let available = ids().collect();
            Error::NoSuchPort { port, available }
        })
    }

    /// The pool of its first port. On a worker, prefer [`Worker::pool`].
    pub fn pool(&self) -> &Mempool {
        let socket = self.ports().first().and_then(|port| port.info().socket());
        self.shared.pools.near(socket)
    }

    /// All its pools: one for each NUMA node that has ports.
    pub fn pools(&self) -> impl Iterator<Item = &Mempool> {
        self.shared.pools.iter()
    }

    /// How many workers it has.
    pub fn worker_count(&self) -> usize {
        self.shared.counts.len()
    }

    /// Hands out the workers, for threads of your own. Call [`App::maintain`] while they run.
    ///
    /// # Errors
    /// If they were taken before or are running, or if a queue was taken from [`App::lock_port`].
    pub fn take_workers(&self) -> Result<Vec<Worker>> {
        let mut resting = ffi::lock(&self.resting);
        if self.mailboxes.get().is_none() {
            *resting = self.make_workers()?;
        }
        if resting.is_empty() {
            let remedy = "they are running, or `take_workers` has handed them out";
            return Err(
                Error::call("take the app's workers", libc::EBUSY).remedy(|_, _| Some(remedy))
            );
        }
        Ok(mem::take(&mut resting))
    }

    fn make_workers(&self) -> Result<Vec<Worker>> {
        let (shared, eal) = (&self.shared, self.eal());
        let mut lcores = [eal.main_lcore()].into_iter().chain(eal.workers());
        let mut workers = Vec::from_iter((0..self.worker_count()).map(|index| {
            let socket = lcores.next().and_then(|lcore| eal.socket_of(lcore));
            Worker::new(shared.clone(), index, shared.pools.near(socket).clone())
        }));
        for (place, device) in shared.devices.iter().enumerate() {
            for (worker, share) in workers.iter().zip(device.deal(workers.len())?) {
                worker.mailbox.post(place, share);
            }
        }
        workers.iter_mut().for_each(Worker::read_mail);
        let mailbox = |worker: &Worker| Arc::downgrade(&worker.mailbox);
        (self.mailboxes).get_or_init(|| workers.iter().map(mailbox).collect());
        Ok(workers)
    }

    /// Brings back each port whose device asks for a reset, while the other ports go on.
    ///
    /// [`App::run`] does this by itself. With threads of your own, call it a few times a second: a
    /// recovery takes two calls, with a turn of each worker between them.
    ///
    /// # Errors
    /// [`Error::PortUnusable`] if a device has vanished.
    pub fn maintain(&self) -> Result<()> {
        self.maintain_devices().map(drop)
    }

    /// Says whether a recovery is waiting for the workers.
    pub(super) fn maintain_devices(&self) -> Result<bool> {
        // The lock also keeps workers from being made halfway through a recovery.
        let mut resting = ffi::lock(&self.resting);
        let mailboxes = self.mailboxes.get().map_or(&[][..], Vec::as_slice);
        let mut is_waiting = false;
        for device in &self.shared.devices {
            is_waiting |= device.maintain(mailboxes)?;
        }
        resting.iter_mut().for_each(Worker::read_mail);
        Ok(is_waiting)
    }

    /// A handle that stops the workers.
    pub fn stop_handle(&self) -> StopHandle {
        self.shared.stop.clone()
    }

    /// Adds up the counters. Any thread may call this at any time, and no worker waits for it.
    pub fn totals(&self) -> Totals {
        self.shared.totals()
    }

    /// Stops and closes the ports, as dropping does, but tells of a failure.
    ///
    /// # Errors
    /// The first failure of a driver, or [`Error::QueuesInUse`] if a worker or a queue is still out.
    pub fn close(self) -> Result<()> {
        ffi::lock(&self.resting).clear();
        let ports = self.shared.devices.iter().filter_map(|it| it.take_port());
        ports
            .map(|port| port.stop()?.close())
            .fold(Ok(()), Result::and)
    }
}

impl Drop for App {
    fn drop(&mut self) {
        self.monitor.close();
        ffi::lock(&self.resting).clear();
        // A worker that is still out keeps its ports open through its queues.
        (self.shared.devices.iter()).for_each(|it| drop(it.take_port()));
    }
}

impl fmt::Display for App {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = Vec::from_iter(self.ports().iter().map(AppPort::to_string));
        out.write_str(&lines.join("\n"))
    }
}

impl fmt::Debug for App {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("App")
            .field(
                "ports",
                &Vec::from_iter(self.ports().iter().map(AppPort::id)),
            )
            .field("workers", &self.worker_count())
            .finish_non_exhaustive()
    }
}
