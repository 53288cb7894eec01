//! A thread for what some drivers need done regularly, and leave to the program.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::runtime::fork;
use crate::{Eal, Error, Result};

/// LACP wants a send every 100 ms.
const INTERVAL: Duration = Duration::from_millis(50);

/// Dropping it waits for the chore to end.
pub(super) struct Caretaker(Option<(Sender<()>, JoinHandle<()>)>);

impl Caretaker {
    pub(super) fn hire(eal: &Eal, mut chore: impl FnMut() + Send + 'static) -> Result<Self> {
        let (employment, notice) = mpsc::channel();
        let eal = eal.clone();
        let work = move || {
            // Its maker may be pinned to a CPU that it polls on. If this fails they share it.
            let _ = eal.process_cpus().apply();
            while notice.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                chore();
            }
        };
        match thread::Builder::new()
            .name("dpdk-caretaker".into())
            .spawn(work)
        {
            Ok(thread) => Ok(Self(Some((employment, thread)))),
            Err(error) => Err(Error::call(
                "start a thread for the driver",
                error.raw_os_error().unwrap_or(0),
            )),
        }
    }
}

impl Drop for Caretaker {
    fn drop(&mut self) {
        match self.0.take() {
            Some((employment, thread)) if !fork::is_child() => {
                drop(employment);
                let _ = thread.join();
            }
            of_the_parent => std::mem::forget(of_the_parent),
        }
    }
}
