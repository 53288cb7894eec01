//! A port that is brought back whenever its device asks for a reset.

use std::fmt::Display;
use std::time::{Duration, Instant};

use dpdk::Port;

use crate::output::DeviceCounters;

/// A virtual function cannot come back while its physical one is down.
const RETRY_AFTER: Duration = Duration::from_secs(1);

pub struct Recoverable {
    pub port: Port,
    /// The resets, and the counts that they wiped from the device.
    earlier: DeviceCounters,
    failed_at: Option<Instant>,
}

impl Recoverable {
    pub fn new(port: Port) -> Self {
        Self {
            port,
            earlier: DeviceCounters::default(),
            failed_at: None,
        }
    }

    pub fn is_due(&self) -> bool {
        match self.failed_at {
            Some(at) => at.elapsed() >= RETRY_AFTER,
            None => self.port.needs_reset(),
        }
    }

    /// Says whether the port is back. Its queues must have been dropped.
    pub fn recover(&mut self, name: impl Display) -> bool {
        let before = self.counters();
        let recovered = self.port.recover();
        let after = self.counters();
        self.earlier.missed += before.missed.saturating_sub(after.missed);
        self.earlier.no_mbuf += before.no_mbuf.saturating_sub(after.no_mbuf);
        self.earlier.rx_errors += before.rx_errors.saturating_sub(after.rx_errors);
        self.earlier.tx_errors += before.tx_errors.saturating_sub(after.tx_errors);
        match &recovered {
            Ok(()) => log::warn!("{name} was reset, as its device asked"),
            Err(error) if self.failed_at.is_none() => log::warn!("{error}; trying on"),
            Err(_) => {}
        }
        self.earlier.resets += u64::from(recovered.is_ok());
        self.failed_at = recovered.is_err().then(Instant::now);
        recovered.is_ok()
    }

    fn counters(&self) -> DeviceCounters {
        let mut counters = DeviceCounters::default();
        self.add_to(&mut counters);
        counters
    }

    /// Adds the counts since the start. A device that is gone tells nothing.
    pub fn add_to(&self, total: &mut DeviceCounters) {
        let now = self.port.stats().unwrap_or_default();
        total.missed += self.earlier.missed + now.rx_missed;
        total.no_mbuf += self.earlier.no_mbuf + now.rx_no_mbuf;
        total.rx_errors += self.earlier.rx_errors + now.rx_errors;
        total.tx_errors += self.earlier.tx_errors + now.tx_errors;
        total.resets += self.earlier.resets;
    }
}
