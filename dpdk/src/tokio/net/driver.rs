//! The task that moves the packets of one queue pair.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use ::tokio::{task, time};

use super::shared::{Queue, Shared};
use super::state::State;
use crate::tokio::AsyncRxQueue;
use crate::tokio::backoff::Wait;
use crate::{Burst, Error, Result, RxQueue, TxQueue};

/// How long a stack that has no users left waits for the queue to take its last frames.
const LAST_FLUSH: Duration = Duration::from_secs(1);
/// Tokio would make a whole millisecond or two of a shorter sleep.
const SHORTEST_SLEEP: Duration = Duration::from_micros(500);
const BURST: usize = 64;

/// Moves the packets of a [`Stack`](super::Stack), once it is [run](Driver::run). If it is dropped,
/// every socket fails with `NetworkDown`. The [module](super) has an example.
#[derive(Debug)]
#[must_use = "sockets do nothing until the driver runs"]
pub struct Driver {
    rx: RxQueue,
    running: Running,
}

#[derive(Debug)]
struct Running {
    shared: Arc<Shared>,
    index: usize,
    is_finished: bool,
    /// Empty between steps. It is kept for its capacity.
    woken: Vec<Waker>,
}

impl Driver {
    pub(super) fn new(rx: RxQueue, shared: Arc<Shared>, index: usize) -> Self {
        let running = Running {
            shared,
            index,
            is_finished: false,
            woken: Vec::new(),
        };
        Self { rx, running }
    }

    /// Runs until the stack and its sockets are dropped and their connections have closed. Then it
    /// gives the queues back. Await that before the program ends, or the last writes may be lost.
    ///
    /// # Errors
    /// As [`AsyncRxQueue::receive`].
    pub async fn run(self) -> Result<(RxQueue, TxQueue)> {
        let Self { rx, mut running } = self;
        let shared = running.shared.clone();
        let (queue, config) = (&shared.queues[running.index], &shared.config);
        let mut rx = AsyncRxQueue::with_backoff(rx, config.backoff);
        let mut burst = Burst::<BURST>::new();
        let mut stalled: Option<Wait> = None;
        let mut give_up_at = None;
        let mut last_packet = Instant::now();
        loop {
            let mut is_busy = !burst.is_empty();
            if is_busy {
                running.step(|state| state.receive(&mut burst))?;
                // The tasks that this woke run first, so that their answers carry the ACKs.
                let_others_run().await;
            }
            let has_users = shared.has_users();
            let (pause, is_done) = running.step(|state| {
                let pause = state.transmit();
                is_busy |= state.link.take_activity();
                (pause, !has_users && state.is_done())
            })?;
            if is_done {
                let now = time::Instant::now();
                if pause.is_some() || now >= *give_up_at.get_or_insert(now + LAST_FLUSH) {
                    running.finish();
                }
                if shared.are_all_finished() {
                    break;
                }
            }
            if rx.try_receive(&mut burst) > 0 {
                continue;
            }
            if is_busy {
                (last_packet, stalled) = (Instant::now(), None);
            }
            if !rx.sleeps_on_descriptor() && last_packet.elapsed() < config.idle_after {
                task::yield_now().await;
                continue;
            }
            let Some(pause) = pause else {
                let stalled = stalled.get_or_insert_with(|| config.backoff.start());
                wait(queue, &mut rx, &mut burst, stalled.pause()).await?;
                continue;
            };
            stalled = None;
            if pause.is_zero() {
                task::yield_now().await;
            } else {
                wait(queue, &mut rx, &mut burst, sleep(pause)).await?;
            }
            // Sockets on other threads could keep it from ever waiting.
            task::coop::consume_budget().await;
        }
        let tx = running.end().ok_or_else(already_ended)?;
        Ok((rx.into_inner(), tx))
    }
}

fn already_ended() -> Error {
    Error::call("end a stack", libc::EALREADY)
}

/// Unlike `yield_now`, it does not make the runtime look for I/O, which is a system call.
async fn let_others_run() {
    let mut has_yielded = false;
    poll_fn(|context| {
        if mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

async fn sleep(time: Duration) {
    if time >= SHORTEST_SLEEP {
        return time::sleep(time).await;
    }
    let (began, due) = (Instant::now(), time::Instant::now() + time);
    while began.elapsed() < time {
        task::yield_now().await;
    }
    // Tokio's clock can be paused, and then moves only for a sleep.
    if time::Instant::now() < due {
        time::sleep_until(due).await;
    }
}

/// Waits for packets, a change to a socket, or `timer`.
async fn wait(
    queue: &Queue,
    rx: &mut AsyncRxQueue,
    burst: &mut Burst<BURST>,
    timer: impl Future<Output = ()>,
) -> Result<()> {
    let mut received = pin!(rx.receive(burst));
    let mut changed = pin!(queue.changed.notified());
    let mut timer = pin!(timer);
    poll_fn(|context| {
        // A socket that has just written should not wait for one more poll of the queue.
        if changed.as_mut().poll(context).is_ready() {
            return Poll::Ready(Ok(()));
        }
        match received.as_mut().poll(context) {
            Poll::Ready(outcome) => Poll::Ready(outcome.map(drop)),
            Poll::Pending => timer.as_mut().poll(context).map(Ok),
        }
    })
    .await
}

impl Running {
    /// Runs `work` under the lock. What it has for tasks and for other queues follows outside.
    fn step<T>(&mut self, work: impl FnOnce(&mut State) -> T) -> Result<T> {
        let mut guard = self.shared.queues[self.index].lock();
        let state = guard.as_mut().ok_or_else(already_ended)?;
        let outcome = work(state);
        mem::swap(&mut self.woken, &mut state.tcp.woken);
        let handoffs = mem::take(&mut state.handoffs);
        drop(guard);
        self.woken.drain(..).for_each(Waker::wake);
        for (index, handoff) in handoffs {
            let _ = self.shared.queues[index].with(|state| state.take_over(handoff));
        }
        Ok(outcome)
    }

    fn finish(&mut self) {
        if !mem::replace(&mut self.is_finished, true) {
            self.shared.finish_one();
        }
    }

    /// Wakes every task that waits on a socket, to find the stack gone.
    fn end(&mut self) -> Option<TxQueue> {
        self.finish();
        let state = self.shared.queues[self.index].lock().take();
        state.map(State::end)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.end();
    }
}
