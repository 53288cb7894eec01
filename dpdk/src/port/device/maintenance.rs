//! A thread for what some drivers need done regularly, and leave to the program.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::runtime::fork;
use crate::{Eal, Error, Result};

/// LACP wants a send every 100 ms.
const INTERVAL: Duration = Duration::from_millis(50);

/// Dropping it waits for the task to end.
pub(super) struct MaintenanceThread(Option<(Sender<()>, JoinHandle<()>)>);

impl MaintenanceThread {
    pub(super) fn spawn(eal: &Eal, mut task: impl FnMut() + Send + 'static) -> Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let eal = eal.clone();
        let work = move || {
            // Its maker may be pinned to a CPU that it polls on. If this fails they share it.
            let _ = eal.process_cpus().apply();
            while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                task();
            }
        };
        match thread::Builder::new()
            .name("dpdk-maintain".into())
            .spawn(work)
        {
            Ok(thread) => Ok(Self(Some((stop, thread)))),
            Err(error) => Err(Error::call(
                "start a thread for the driver",
                error.raw_os_error().unwrap_or(0),
            )),
        }
    }
}

impl Drop for MaintenanceThread {
    fn drop(&mut self) {
        match self.0.take() {
            Some((stop, thread)) if !fork::is_child() => {
                drop(stop);
                let _ = thread.join();
            }
            of_the_parent => std::mem::forget(of_the_parent),
        }
    }
}
