//! Counts that one thread writes and any thread reads.

use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use crate::{Error, Result, ffi};

/// More than there are names of reasons.
const MOST_REASONS: usize = 30;

/// It has one writer at a time, so adding is a load and a store, and locks no cache line.
#[derive(Debug, Default)]
pub(super) struct Count(AtomicU64);

impl Count {
    #[inline(always)]
    pub(super) fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline(always)]
    pub(super) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// What one worker did on one port. Processors fetch cache lines in pairs, hence the alignment.
#[derive(Debug, Default)]
#[repr(C, align(128))]
pub(super) struct PortCounts {
    pub(super) received: Count,
    pub(super) sent: Count,
    drops: [(OnceLock<&'static str>, Count); MOST_REASONS],
}

impl PortCounts {
    /// Says whether these are the first drops for this reason.
    pub(super) fn add_drops(&self, reason: &'static str, packets: u64) -> bool {
        let mut slots = self.drops.iter();
        let slot = slots.find(|(name, _)| *name.get_or_init(|| reason) == reason);
        let (_, count) = slot.unwrap_or(&self.drops[MOST_REASONS - 1]);
        count.add(packets);
        count.get() == packets
    }

    pub(super) fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> {
        (self.drops.iter()).map_while(|(name, count)| Some((*name.get()?, count.get())))
    }
}

#[derive(Debug, Default)]
#[repr(align(128))]
struct PaddedCount(Count);

/// All that one worker counts.
#[derive(Debug)]
pub(super) struct WorkerCounts {
    /// In the order of the app's ports.
    pub(super) ports: Vec<Arc<PortCounts>>,
    /// For packets that were sent to a port that the app does not have.
    pub(super) no_port: Arc<PortCounts>,
    own: Mutex<Vec<(String, Arc<PaddedCount>)>>,
}

impl WorkerCounts {
    pub(super) fn new(ports: usize) -> Self {
        Self {
            ports: (0..ports).map(|_| Arc::default()).collect(),
            no_port: Arc::default(),
            own: Mutex::default(),
        }
    }

    pub(super) fn counter(&self, name: &str) -> Result<Counter> {
        let is_allowed = |it: char| it.is_ascii_alphanumeric() || it == '_';
        if !name.starts_with(|it: char| it.is_ascii_alphabetic()) || !name.chars().all(is_allowed) {
            let limit = "it must be a letter followed by letters, digits and `_`";
            return Err(Error::setting(
                "a counter's name",
                format_args!("{name:?}"),
                limit,
            ));
        }
        let mut own = ffi::lock(&self.own);
        // `get_mut` also makes the last writer's stores visible to the next.
        let is_free = |it: &mut (String, Arc<_>)| it.0 == name && Arc::get_mut(&mut it.1).is_some();
        let index = own.iter_mut().position(is_free).unwrap_or_else(|| {
            own.push((name.to_owned(), Arc::default()));
            own.len() - 1
        });
        Ok(Counter(own[index].1.clone(), PhantomData))
    }

    /// A name may occur more than once.
    pub(super) fn own(&self) -> Vec<(String, u64)> {
        let own = ffi::lock(&self.own);
        (own.iter()
            .map(|(name, count)| (name.clone(), count.0.get())))
        .collect()
    }
}

/// A counter of your own, for one worker. From [`Worker::counter`](super::Worker::counter).
///
/// Adding to it costs as much as adding to a plain integer. [`Totals`](super::Totals) has the sum of
/// all the counters that have its name, also after they are dropped.
///
/// ```
/// # let eal = dpdk::Eal::builder().lcores(2).vdev(dpdk::Vdev::null()).init()?;
/// # let app = dpdk::app::App::builder().start(&eal)?;
/// let totals = app.run_workers(|worker| {
///     let no_route = worker.counter("no_route")?;
///     no_route.add(3);
///     Ok(())
/// })?;
/// assert_eq!(totals.counter("no_route"), Some(6));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug)]
pub struct Counter(Arc<PaddedCount>, PhantomData<Cell<()>>);

impl Counter {
    /// Adds `amount`.
    #[inline(always)]
    pub fn add(&self, amount: u64) {
        self.0.0.add(amount);
    }

    /// The value of this counter alone, without those of other workers.
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.0.get()
    }
}
