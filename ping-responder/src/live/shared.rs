//! What the polling lcores and the thread that watches over them share.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use anyhow::Result;
use dpdk::app::App;

use super::port::LivePort;
use crate::capture::Writer;
use crate::cli::Options;
use crate::counters::Counters;
use crate::output::{Output, Summary};

pub struct Shared<'a> {
    pub options: &'a Options,
    pub output: &'a Output,
    pub app: &'a App,
    pub ports: &'a [LivePort],
    pub capture: Option<Mutex<Writer>>,
    /// A copy of each lane's counters, by worker and then by port. It is made between bursts, so
    /// `rx` is always the sum of what became of the frames.
    pub published: Vec<Vec<Mutex<Counters>>>,
    pub start: Instant,
}

impl Shared<'_> {
    pub fn summary(&self) -> Summary {
        let of_queue = |lanes: &Vec<_>| lanes.iter().map(|lane| Counters::clone(&lock(lane))).sum();
        let queues: Vec<Counters> = self.published.iter().map(of_queue).collect();
        let totals = self.app.totals();
        let (traffic, devices) = (totals.traffic(), totals.devices().values());
        let rx_by_queue = queues.iter().map(|queue| queue.rx).collect();
        let mut frames: Counters = queues.into_iter().sum();
        frames.count_sent(&traffic);
        Summary {
            elapsed: self.start.elapsed(),
            frames,
            rx_by_queue,
            reassembly: self.ports.iter().map(|it| it.reassembly.stats()).collect(),
            devices: devices.copied().collect(),
            ..Summary::default()
        }
    }

    pub fn flush_capture(&self) -> Result<()> {
        (self.capture.iter()).try_for_each(|capture| lock(capture).flush())
    }
}

/// A panic elsewhere ends the run anyway, and what was counted or recorded until then still holds.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
