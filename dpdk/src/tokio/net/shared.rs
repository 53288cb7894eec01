//! What a stack's sockets and its drivers share.

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::{fmt, mem, ops};

use ::tokio::sync::Notify;

use super::address::ephemeral_ports;
use super::config::StackConfig;
use super::state::State;
use crate::ffi;
use crate::wire::Protocol;

pub(super) struct Shared {
    pub(super) queues: Box<[Queue]>,
    pub(super) config: StackConfig,
    /// The ports of listeners and UDP sockets, which are bound on every queue.
    bound: Mutex<HashSet<(Protocol, u16)>>,
    has_users: AtomicBool,
    /// Drivers that may still need the others to receive for them.
    unfinished: AtomicUsize,
}

/// On cache lines of its own, since each has its own core.
#[repr(align(128))]
pub(super) struct Queue {
    /// `None` once the driver has ended.
    state: Mutex<Option<State>>,
    /// Tells the driver that there is work.
    pub(super) changed: Notify,
}

impl Queue {
    pub(super) fn lock(&self) -> MutexGuard<'_, Option<State>> {
        ffi::lock(&self.state)
    }

    /// Runs `work` under the lock, and wakes the driver if that gave it something to do.
    pub(super) fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> io::Result<T> {
        let mut guard = self.lock();
        let state = guard.as_mut().ok_or_else(driver_ended)?;
        let outcome = work(state);
        let must_wake = state.has_work() && !mem::replace(&mut state.is_driver_awake, true);
        drop(guard);
        if must_wake {
            self.changed.notify_one();
        }
        Ok(outcome)
    }
}

pub(super) fn driver_ended() -> io::Error {
    io::Error::new(ErrorKind::NetworkDown, "the stack's driver has ended")
}

impl Shared {
    pub(super) fn new(states: Vec<State>, config: &StackConfig) -> Self {
        let queue = |state| Queue {
            state: Mutex::new(Some(state)),
            changed: Notify::new(),
        };
        Self {
            unfinished: AtomicUsize::new(states.len()),
            queues: states.into_iter().map(queue).collect(),
            config: config.clone(),
            bound: Mutex::default(),
            has_users: AtomicBool::new(true),
        }
    }

    /// Runs `work` on each queue whose driver has not ended, with the queue's index.
    pub(super) fn with_each(&self, mut work: impl FnMut(usize, &mut State)) {
        for (index, queue) in self.queues.iter().enumerate() {
            let _ = queue.with(|state| work(index, state));
        }
    }

    pub(super) fn has_users(&self) -> bool {
        self.has_users.load(Ordering::Acquire)
    }

    /// Each driver calls this once.
    pub(super) fn finish_one(&self) {
        if self.unfinished.fetch_sub(1, Ordering::AcqRel) == 1 {
            self.wake_drivers();
        }
    }

    pub(super) fn are_all_finished(&self) -> bool {
        self.unfinished.load(Ordering::Acquire) == 0
    }

    fn wake_drivers(&self) {
        self.queues.iter().for_each(|it| it.changed.notify_one());
    }

    pub(super) fn release(&self, protocol: Protocol, port: u16) {
        ffi::lock(&self.bound).remove(&(protocol, port));
    }
}

/// The share of a stack or a socket, and its queue. The drivers wind down when the last is dropped.
#[derive(Clone)]
pub(super) struct Handle {
    users: Arc<Users>,
    pub(super) index: usize,
}

struct Users(Arc<Shared>);

impl Handle {
    pub(super) fn first(shared: Arc<Shared>) -> Self {
        let users = Arc::new(Users(shared));
        Self { users, index: 0 }
    }

    pub(super) fn on(&self, index: usize) -> Self {
        let users = self.users.clone();
        Self { users, index }
    }

    pub(super) fn is_of_same_stack(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.users, &other.users)
    }

    pub(super) fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> io::Result<T> {
        self.queues[self.index].with(work)
    }

    /// Reserves the address to bind to: `wanted`, with a free port in place of 0.
    pub(super) fn claim(&self, protocol: Protocol, wanted: SocketAddr) -> io::Result<SocketAddr> {
        let refuse = |kind, why| io::Error::new(kind, format!("cannot bind {wanted}: {why}"));
        let start = self.with(State::next_port)?;
        if !wanted.ip().is_unspecified() && !self.config.has_address(wanted.ip()) {
            let why = "the stack has no such address";
            return Err(refuse(ErrorKind::AddrNotAvailable, why));
        }
        let mut bound = ffi::lock(&self.bound);
        let mut take = |port: &u16| bound.insert((protocol, *port));
        let port = match wanted.port() {
            0 => (ephemeral_ports(start).find(take)).ok_or("every port is in use"),
            port => take(&port).then_some(port).ok_or("the port is in use"),
        };
        let port = port.map_err(|why| refuse(ErrorKind::AddrInUse, why))?;
        Ok(SocketAddr::new(wanted.ip(), port))
    }
}

impl ops::Deref for Handle {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.users.0
    }
}

impl Drop for Users {
    fn drop(&mut self) {
        self.0.has_users.store(false, Ordering::Release);
        self.0.wake_drivers();
    }
}

impl fmt::Debug for Shared {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Shared").finish_non_exhaustive()
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "queue {} of {}", self.index, self.queues.len())
    }
}
