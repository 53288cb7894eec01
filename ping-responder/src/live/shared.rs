//! What the polling lcores and the thread that watches over them share.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use anyhow::Result;
use dpdk::{Mempool, QueueId};

use super::port::LivePort;
use crate::capture::Writer;
use crate::cli::Options;
use crate::counters::Counters;
use crate::output::{Output, Summary};
use crate::stop;

pub struct Shared<'a> {
    pub options: &'a Options,
    pub output: &'a Output,
    pub pool: &'a Mempool,
    pub ports: &'a [LivePort],
    pub capture: Option<Mutex<Writer>>,
    /// A copy of each lane's counters, by queue and then by port.
    pub published: Vec<Vec<Mutex<Counters>>>,
    pub is_pausing: AtomicBool,
    pub start: Instant,
}

impl Shared<'_> {
    /// Whether the lanes should go on.
    #[inline]
    pub fn keeps_polling(&self) -> bool {
        !stop::is_requested() && !self.is_pausing.load(Ordering::Relaxed)
    }

    /// Calls the lanes in, so that a port can be recovered.
    pub fn pause(&self) {
        self.is_pausing.store(true, Ordering::Relaxed);
    }

    pub fn resume(&self) {
        self.is_pausing.store(false, Ordering::Relaxed);
    }

    pub fn counters_of(&self, queue: QueueId, port: usize) -> MutexGuard<'_, Counters> {
        lock(&self.published[usize::from(queue.get())][port])
    }

    pub fn summary(&self) -> Summary {
        let of_queue = |lanes: &Vec<_>| lanes.iter().map(|lane| Counters::clone(&lock(lane))).sum();
        let queues: Vec<Counters> = self.published.iter().map(of_queue).collect();
        let mut summary = Summary {
            elapsed: self.start.elapsed(),
            rx_by_queue: queues.iter().map(|queue| queue.rx).collect(),
            frames: queues.into_iter().sum(),
            ..Summary::default()
        };
        self.ports.iter().for_each(|port| port.add_to(&mut summary));
        summary
    }

    pub fn flush_capture(&self) -> Result<()> {
        (self.capture.iter()).try_for_each(|capture| lock(capture).flush())
    }
}

/// A panic elsewhere ends the run anyway, and what was counted or recorded until then still holds.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
