//! Accepting TCP connections.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::Wake;

use ::tokio::sync::Notify;
use ::tokio::task::coop;

use super::shared::Handle;
use super::stream::TcpStream;
use crate::wire::Protocol;

/// Accepts TCP connections. From [`Stack::bind_tcp`](super::Stack::bind_tcp); the [module](super)
/// has an example. Dropping it resets the connections that it has not handed out.
///
/// It listens on every queue of its stack.
#[derive(Debug)]
pub struct TcpListener {
    stack: Handle,
    local: SocketAddr,
    arrivals: Box<[Arc<Arrivals>]>,
    /// The queue that [`TcpListener::accept`] tries first, so that none is starved.
    turn: AtomicUsize,
}

/// Tells of a connection on one queue.
#[derive(Debug)]
struct Arrivals {
    here: Notify,
    anywhere: Arc<Notify>,
}

impl Wake for Arrivals {
    fn wake(self: Arc<Self>) {
        self.here.notify_waiters();
        self.anywhere.notify_waiters();
    }
}

impl TcpListener {
    pub(super) fn bind(stack: &Handle, wanted: SocketAddr) -> io::Result<Self> {
        let local = stack.claim(Protocol::TCP, wanted)?;
        let anywhere = Arc::new(Notify::new());
        let arrivals = Box::from_iter(stack.queues.iter().map(|_| {
            let (here, anywhere) = (Notify::new(), anywhere.clone());
            Arc::new(Arrivals { here, anywhere })
        }));
        stack.with_each(|index, state| state.tcp.listen(local, arrivals[index].clone().into()));
        Ok(Self {
            stack: stack.clone(),
            local,
            arrivals,
            turn: AtomicUsize::new(0),
        })
    }

    /// The address that it is bound to.
    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }

    /// The next connection on any queue, and its peer. Dropping the future loses none.
    ///
    /// # Errors
    /// `NetworkDown` if a driver has ended.
    pub async fn accept(&self) -> io::Result<(TcpStream, SocketAddr)> {
        let (first, count) = (
            self.turn.fetch_add(1, Ordering::Relaxed),
            self.arrivals.len(),
        );
        let queues = (0..count).map(|it| (first % count + it) % count);
        self.accept_from(queues, &self.arrivals[0].anywhere).await
    }

    pub(super) async fn accept_on(&self, stack: &Handle) -> io::Result<(TcpStream, SocketAddr)> {
        if !stack.is_of_same_stack(&self.stack) {
            let why = "cannot accept: the listener belongs to another stack";
            return Err(io::Error::new(ErrorKind::InvalidInput, why));
        }
        let index = stack.index;
        self.accept_from(index..index + 1, &self.arrivals[index].here)
            .await
    }

    async fn accept_from(
        &self,
        queues: impl Iterator<Item = usize> + Clone,
        arrivals: &Notify,
    ) -> io::Result<(TcpStream, SocketAddr)> {
        coop::consume_budget().await;
        loop {
            let arrival = arrivals.notified();
            for index in queues.clone() {
                let queue = &self.stack.queues[index];
                if let Some((id, flow)) = queue.with(|it| it.tcp.accept(self.local.port()))? {
                    return Ok((
                        TcpStream::new(self.stack.on(index), id, flow),
                        flow.source(),
                    ));
                }
            }
            arrival.await;
        }
    }
}

impl Drop for TcpListener {
    fn drop(&mut self) {
        let port = self.local.port();
        (self.stack).with_each(|_, state| state.tcp.stop_listening(&mut state.link, port));
        self.stack.release(Protocol::TCP, port);
    }
}
