//! A port that is brought back whenever its device asks for a reset.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, TryLockError, Weak};
use std::time::{Duration, Instant};

use log::Level;

use super::mail::{Mailbox, Share};
use super::totals::DeviceTotals;
use crate::port::PortStats;
use crate::runtime::log::report;
use crate::{Error, Port, Result, ffi};

/// A virtual function cannot come back while its physical function is down.
const RETRY_AFTER: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Device {
    /// `None` once the app is gone.
    port: Mutex<Option<Port>>,
    /// Its place among the app's ports.
    index: usize,
    /// The worker that gets queue 0.
    first_worker: usize,
    /// Whether it is an error if the device is gone.
    must_stay: bool,
    /// It is locked only after `port`, and never during a call into the driver.
    history: Mutex<History>,
}

#[derive(Debug, Default)]
struct History {
    totals: DeviceTotals,
    last_reading: PortStats,
    failed_at: Option<Instant>,
}

impl Device {
    pub(super) fn new(port: Port, index: usize, first_worker: usize, tap_must_stay: bool) -> Self {
        Self {
            must_stay: tap_must_stay || !port.info().makes_interface(),
            port: Mutex::new(Some(port)),
            index,
            first_worker,
            history: Mutex::default(),
        }
    }

    pub(super) fn lock(&self) -> PortGuard<'_> {
        PortGuard(ffi::lock(&self.port))
    }

    /// Nothing here waits for the port, since the calling thread may itself hold a `PortGuard`.
    fn try_lock(&self) -> Option<PortGuard<'_>> {
        let port = match self.port.try_lock() {
            Ok(port) => port,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return None,
        };
        port.is_some().then_some(PortGuard(port))
    }

    pub(super) fn take_port(&self) -> Option<Port> {
        self.totals();
        ffi::lock(&self.port).take()
    }

    pub(super) fn deal(&self, workers: usize) -> Result<Vec<Share>> {
        Share::deal(&mut self.lock(), workers, self.first_worker)
    }

    /// The last reading stands in while the port is busy, or if its device is gone.
    pub(super) fn totals(&self) -> DeviceTotals {
        self.try_lock().inspect(|port| self.read_counters(port));
        ffi::lock(&self.history).totals
    }

    fn read_counters(&self, port: &Port) {
        if let Ok(now) = port.stats() {
            let history = &mut *ffi::lock(&self.history);
            history.totals.advance(&history.last_reading, &now);
            history.last_reading = now;
        }
    }

    /// Takes the next step of a recovery, if one is needed. Says whether it waits for the workers
    /// to drop their queues.
    pub(super) fn maintain(&self, mailboxes: &[Weak<Mailbox>]) -> Result<bool> {
        let Some(mut port) = self.try_lock() else {
            return Ok(false);
        };
        if self.must_stay && port.is_removed() {
            let reason = "its device has vanished: it was deleted, unplugged or moved to another \
                          namespace";
            let (port, reason) = (port.id(), reason.to_owned());
            return Err(Error::PortUnusable { port, reason });
        }
        let failed_at = ffi::lock(&self.history).failed_at;
        if !failed_at.map_or_else(|| port.needs_reset(), |at| at.elapsed() >= RETRY_AFTER) {
            return Ok(false);
        }
        self.post(mailboxes, std::iter::repeat_with(|| Share::NONE));
        self.read_counters(&port);
        let recovered = port.recover();
        match &recovered {
            Err(Error::QueuesInUse(_)) => return Ok(true),
            Err(error) if failed_at.is_none() => {
                report(
                    Level::Warn,
                    format_args!("{error}; trying again each second"),
                );
            }
            Err(_) => {}
            Ok(()) if mailboxes.is_empty() => {}
            Ok(()) => {
                let shares = Share::deal(&mut port, mailboxes.len(), self.first_worker)?;
                self.post(mailboxes, shares);
            }
        }
        self.read_counters(&port);
        let mut history = ffi::lock(&self.history);
        history.failed_at = recovered.is_err().then(Instant::now);
        history.totals.resets += u64::from(recovered.is_ok());
        drop(history);
        if recovered.is_ok() {
            let (id, name) = (port.id(), port.info().name());
            report(
                Level::Warn,
                format_args!("port {id} ({name}) was reset, as its device asked"),
            );
        }
        Ok(false)
    }

    fn post(&self, mailboxes: &[Weak<Mailbox>], shares: impl IntoIterator<Item = Share>) {
        for (mailbox, share) in mailboxes.iter().zip(shares) {
            if let Some(mailbox) = mailbox.upgrade() {
                mailbox.post(self.index, share);
            }
        }
    }
}

/// Access to a started [`Port`] of an app. From [`App::lock_port`](super::App::lock_port).
///
/// Workers go on while you hold it, but the port is not recovered, so drop it soon.
#[must_use]
pub struct PortGuard<'app>(MutexGuard<'app, Option<Port>>);

impl Deref for PortGuard<'_> {
    type Target = Port;

    fn deref(&self) -> &Port {
        (self.0.as_ref()).unwrap_or_else(|| unreachable!("an app has its ports until it ends"))
    }
}

impl DerefMut for PortGuard<'_> {
    fn deref_mut(&mut self) -> &mut Port {
        (self.0.as_mut()).unwrap_or_else(|| unreachable!("an app has its ports until it ends"))
    }
}

impl fmt::Debug for PortGuard<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Port::fmt(self, out)
    }
}
