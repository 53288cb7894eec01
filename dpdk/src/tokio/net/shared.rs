//! What a stack's sockets and its driver share.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard};
use std::{fmt, ops};

use ::smoltcp::iface::SocketSet;
use ::tokio::sync::Notify;

use super::config::StackConfig;
use super::connections::Connections;
use super::datagrams::Datagrams;
use super::link::Link;
use crate::tokio::Backoff;
use crate::{TxQueue, ffi};

pub(super) struct Shared {
    /// `None` once the driver has ended.
    state: Mutex<Option<State>>,
    /// Tells the driver that there may be something to send.
    pub(super) changed: Notify,
    pub(super) buffer_size: usize,
    pub(super) backoff: Backoff,
}

pub(super) struct State {
    pub(super) link: Link,
    pub(super) sockets: SocketSet<'static>,
    pub(super) connections: Connections,
    pub(super) datagrams: Datagrams,
    /// Whether any [`Handle`] is left.
    pub(super) has_users: bool,
}

impl Shared {
    pub(super) fn new(tx: TxQueue, config: &StackConfig) -> Self {
        let state = State {
            link: Link::new(tx, config),
            sockets: SocketSet::new(Vec::new()),
            connections: Connections::new(config),
            datagrams: Datagrams::default(),
            has_users: true,
        };
        Self {
            state: Mutex::new(Some(state)),
            changed: Notify::new(),
            buffer_size: config.buffer_size,
            backoff: config.backoff,
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Option<State>> {
        ffi::lock(&self.state)
    }

    pub(super) fn with<T>(&self, work: impl FnOnce(&mut State) -> io::Result<T>) -> io::Result<T> {
        let ended = || io::Error::new(ErrorKind::NetworkDown, "the stack's driver has ended");
        work(self.lock().as_mut().ok_or_else(ended)?)
    }

    /// Like [`Shared::with`], and then has the driver look at the sockets.
    pub(super) fn change<T>(
        &self,
        work: impl FnOnce(&mut State) -> io::Result<T>,
    ) -> io::Result<T> {
        self.with(work).inspect(|_| self.changed.notify_one())
    }
}

impl fmt::Debug for Shared {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Shared").finish_non_exhaustive()
    }
}

/// The share of a stack or a socket. The driver winds down when the last is dropped.
#[derive(Debug, Clone)]
pub(super) struct Handle(Arc<Users>);

#[derive(Debug)]
struct Users(Arc<Shared>);

impl Handle {
    pub(super) fn first(shared: Arc<Shared>) -> Self {
        Self(Arc::new(Users(shared)))
    }
}

impl ops::Deref for Handle {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0.0
    }
}

impl Drop for Users {
    fn drop(&mut self) {
        if let Some(state) = &mut *self.0.lock() {
            state.has_users = false;
        }
        self.0.changed.notify_one();
    }
}
