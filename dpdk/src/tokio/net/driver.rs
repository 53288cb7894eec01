//! The task that moves a stack's packets.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ::smoltcp::socket::{AnySocket, tcp, udp};
use ::tokio::{task, time};

use super::shared::{Shared, State};
use crate::tokio::AsyncRxQueue;
use crate::tokio::backoff::Wait;
use crate::{Burst, Error, Result, RxQueue, TxQueue};

/// How long a stack that has no users left waits for the queue to take its last frames.
const LAST_FLUSH: Duration = Duration::from_secs(1);

/// Moves the packets of a [`Stack`](super::Stack), once it is [run](Driver::run). If it is dropped,
/// every socket fails with `NetworkDown`. The [module](super) has an example.
#[derive(Debug)]
#[must_use = "sockets do nothing until the driver runs"]
pub struct Driver {
    rx: RxQueue,
    running: Running,
}

#[derive(Debug)]
struct Running(Arc<Shared>);

enum Next {
    /// Nothing is due before then.
    Sleep(Duration),
    /// The queue is full, or the pool empty.
    Retry {
        is_last: bool,
    },
    Finish,
}

impl Driver {
    pub(super) fn new(rx: RxQueue, shared: Arc<Shared>) -> Self {
        let running = Running(shared);
        Self { rx, running }
    }

    /// Runs until the stack and its sockets are dropped and their connections have closed. Then it
    /// gives the queues back. Await that before the program ends, or the last writes may be lost.
    ///
    /// # Errors
    /// As [`AsyncRxQueue::receive`].
    pub async fn run(self) -> Result<(RxQueue, TxQueue)> {
        let shared = &*self.running.0;
        let mut rx = AsyncRxQueue::with_backoff(self.rx, shared.backoff);
        let mut burst = Burst::new();
        let mut stalled: Option<Wait> = None;
        let mut give_up_at = None;
        loop {
            let next = shared.lock().as_mut().map(|state| step(state, &mut burst));
            match next.unwrap_or(Next::Finish) {
                Next::Sleep(time) => {
                    stalled = None;
                    wait(shared, &mut rx, &mut burst, time::sleep(time)).await?;
                }
                Next::Retry { is_last } => {
                    let now = time::Instant::now();
                    if is_last && now >= *give_up_at.get_or_insert(now + LAST_FLUSH) {
                        break;
                    }
                    let stalled = stalled.get_or_insert_with(|| shared.backoff.start());
                    wait(shared, &mut rx, &mut burst, stalled.pause()).await?;
                }
                Next::Finish => break,
            }
            // Sockets on other threads could keep it from ever waiting.
            task::coop::consume_budget().await;
        }
        let tx = self.running.end();
        let tx = tx.ok_or_else(|| Error::call("end a stack", libc::EALREADY))?;
        Ok((rx.into_inner(), tx))
    }
}

fn step(state: &mut State, burst: &mut Burst) -> Next {
    let State {
        link,
        sockets,
        connections,
        datagrams,
        has_users,
    } = state;
    let now = link.now();
    for packet in burst.drain() {
        if connections.admit(packet.data(), sockets) {
            link.deliver(now, packet, sockets);
        }
    }
    connections.tend(now, sockets);
    let datagram_due = datagrams.tend(now, link);
    link.send_from(now, sockets);
    // Sending is also where connections time out.
    connections.tend(now, sockets);

    let is_last = !*has_users && connections.are_all_closed() && datagrams.are_all_sent();
    let due = [
        link.interface.poll_at(now, sockets),
        connections.next_deadline(),
        datagram_due,
    ];
    match due.into_iter().flatten().min() {
        _ if !link.flush() => Next::Retry { is_last },
        _ if is_last => Next::Finish,
        Some(due) if due <= now => Next::Retry { is_last },
        Some(due) => Next::Sleep((due - now).into()),
        None => Next::Sleep(Duration::MAX),
    }
}

/// Waits for packets, a change to a socket, or `timer`.
async fn wait(
    shared: &Shared,
    rx: &mut AsyncRxQueue,
    burst: &mut Burst,
    timer: impl Future<Output = ()>,
) -> Result<()> {
    let mut received = pin!(rx.receive(burst));
    let mut changed = pin!(shared.changed.notified());
    let mut timer = pin!(timer);
    // A socket that has just written should not wait for one more poll of the queue.
    let mut has_polled = false;
    poll_fn(|context| {
        if has_polled && changed.as_mut().poll(context).is_ready() {
            return Poll::Ready(Ok(()));
        }
        has_polled = true;
        if let Poll::Ready(outcome) = received.as_mut().poll(context) {
            return Poll::Ready(outcome.map(drop));
        }
        match changed.as_mut().poll(context) {
            Poll::Ready(()) => Poll::Ready(Ok(())),
            Poll::Pending => timer.as_mut().poll(context).map(Ok),
        }
    })
    .await
}

impl Running {
    /// Wakes every task that waits on a socket, to find the stack gone.
    fn end(&self) -> Option<TxQueue> {
        let mut state = self.0.lock().take()?;
        state.connections.wake_listeners();
        for (_, socket) in state.sockets.iter_mut() {
            if let Some(socket) = tcp::Socket::downcast_mut(socket) {
                socket.abort();
            } else if let Some(socket) = udp::Socket::downcast_mut(socket) {
                socket.close();
            }
        }
        // So that peers hear of it, if there is room.
        state.link.send_from(state.link.now(), &mut state.sockets);
        Some(state.link.into_queue())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.end();
    }
}
