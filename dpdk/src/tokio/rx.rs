//! Awaiting packets.

use std::io;
use std::os::fd::AsRawFd;

use ::tokio::io::Interest;
use ::tokio::io::unix::AsyncFd;
use ::tokio::{task, time};

use super::backoff::{Backoff, Wait};
use super::turn::Turn;
use crate::{Burst, Error, Result, RxQueue, WaitableRxQueue};

/// A receive queue that can be awaited. The [module](super) has an example.
///
/// It sleeps on the queue's descriptor if the port has
/// [`rx_interrupts`](crate::PortConfig::rx_interrupts), and otherwise polls with a [`Backoff`].
#[derive(Debug)]
pub struct AsyncRxQueue {
    source: Source,
    backoff: Backoff,
    turn: Turn,
}

#[derive(Debug)]
enum Source {
    Polled(RxQueue),
    Watched(AsyncFd<WaitableRxQueue>),
}

impl AsyncRxQueue {
    /// With the default [`Backoff`].
    ///
    /// # Panics
    /// If the queue has a descriptor, and this is called outside a runtime that has I/O enabled.
    pub fn new(queue: RxQueue) -> Self {
        Self::with_backoff(queue, Backoff::default())
    }

    /// With a `backoff` of your own.
    ///
    /// # Panics
    /// As [`AsyncRxQueue::new`].
    pub fn with_backoff(queue: RxQueue, backoff: Backoff) -> Self {
        let source = match WaitableRxQueue::new(queue) {
            Ok(queue) => {
                // SAFETY: the queue keeps its port started, and so its one descriptor open.
                match unsafe { AsyncFd::register_with_interest(queue, Interest::READABLE) } {
                    Ok(watched) => Source::Watched(watched),
                    // Such as a descriptor that another queue of the port has registered.
                    Err(refused) => Source::Polled(refused.into_parts().0.into_inner()),
                }
            }
            Err(refused) => Source::Polled(refused.into_inner()),
        };
        Self {
            source,
            backoff,
            turn: Turn::begin(),
        }
    }

    /// Whether a packet wakes it. If not, it polls.
    pub fn sleeps_on_descriptor(&self) -> bool {
        matches!(self.source, Source::Watched(_))
    }

    /// Waits for packets, adds as many as fit to `burst`, and says how many: 0 only if it is full.
    ///
    /// Under steady traffic it lets other tasks run about every 250 µs.
    ///
    /// # Cancel safety
    /// Packets are taken only in the poll that returns them, so dropping the future loses none.
    ///
    /// # Errors
    /// If the driver cannot switch its interrupt, or the runtime is shutting down.
    #[inline(always)]
    pub async fn receive<const N: usize>(&mut self, burst: &mut Burst<N>) -> Result<usize> {
        if self.turn.is_over() {
            task::yield_now().await;
        }
        match self.try_receive(burst) {
            0 if !burst.is_full() => self.wait(burst).await,
            received => Ok(received),
        }
    }

    /// [`RxQueue::receive`]: what has arrived already.
    #[inline(always)]
    pub fn try_receive<const N: usize>(&mut self, burst: &mut Burst<N>) -> usize {
        match &mut self.source {
            Source::Polled(queue) => queue.receive(burst),
            Source::Watched(queue) => queue.get_mut().receive(burst),
        }
    }

    /// The queue, for its ids.
    pub fn get_ref(&self) -> &RxQueue {
        match &self.source {
            Source::Polled(queue) => queue,
            Source::Watched(queue) => queue.get_ref().get_ref(),
        }
    }

    /// Gives the queue back.
    pub fn into_inner(self) -> RxQueue {
        match self.source {
            Source::Polled(queue) => queue,
            Source::Watched(queue) => queue.into_inner().into_inner(),
        }
    }

    async fn wait<const N: usize>(&mut self, burst: &mut Burst<N>) -> Result<usize> {
        let wait = self.backoff.start();
        loop {
            if let Source::Watched(queue) = &mut self.source
                && !wait.is_spinning()
            {
                return sleep_on(queue, burst, self.backoff).await;
            }
            wait.pause().await;
            if let received @ 1.. = self.try_receive(burst) {
                return Ok(received);
            }
        }
    }
}

/// Tokio hears only of edges, so its readiness is cleared only when the level is seen to be low.
async fn sleep_on<const N: usize>(
    queue: &mut AsyncFd<WaitableRxQueue>,
    burst: &mut Burst<N>,
    backoff: Backoff,
) -> Result<usize> {
    // Readable with no packet: tap before its signal, any driver whose pool is empty, a lost device.
    let mut false_alarms: Option<Wait> = None;
    loop {
        if let received @ 1.. = queue.get_mut().receive_or_arm(burst)? {
            return Ok(received);
        }
        if let Ok(ready) = time::timeout(backoff.recheck, queue.readable()).await {
            let mut ready = ready.map_err(runtime_failed)?;
            if !is_ready(ready.get_inner()) {
                ready.clear_ready();
                false_alarms = None;
                continue;
            }
            if let received @ 1.. = queue.get_mut().receive(burst) {
                return Ok(received);
            }
            let wait = false_alarms.get_or_insert_with(|| backoff.start());
            wait.pause().await;
        }
    }
}

fn is_ready(queue: &WaitableRxQueue) -> bool {
    let mut watched = libc::pollfd {
        fd: queue.as_raw_fd(),
        events: libc::POLLIN,
        revents: 0,
    };
    // SAFETY: one entry, which is ours. A failure counts as ready, which costs one more look.
    unsafe { libc::poll(&mut watched, 1, 0) != 0 }
}

fn runtime_failed(error: io::Error) -> Error {
    let errno = error.raw_os_error().unwrap_or(libc::ECANCELED);
    Error::call("wait for packets", errno).diagnosed(error)
}
