//! The datagrams that wait for a UDP socket. Every queue of the stack delivers to the same inbox.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Wake, Waker};

use ::tokio::io::ReadBuf;
use ::tokio::sync::Notify;

use super::address::covers;
use crate::ffi;

/// A buffer has a place for one datagram in this many bytes.
const BYTES_PER_DATAGRAM: usize = 64;

#[derive(Debug)]
pub(super) struct Inbox {
    pub(super) local: SocketAddr,
    capacity: usize,
    contents: Mutex<Contents>,
    pub(super) changed: Notify,
}

#[derive(Debug, Default)]
pub(super) struct Contents {
    bytes: VecDeque<u8>,
    /// The length and sender of each.
    datagrams: VecDeque<(usize, SocketAddr)>,
    pub(super) peer: Option<SocketAddr>,
    pub(super) groups: Vec<IpAddr>,
    /// The `errno` of an ICMP error, which is reported once.
    error: Option<i32>,
    pub(super) is_driver_gone: bool,
    pub(super) poller: Option<Waker>,
}

impl Inbox {
    pub(super) fn new(local: SocketAddr, capacity: usize) -> Self {
        Self {
            local,
            capacity,
            contents: Mutex::default(),
            changed: Notify::new(),
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Contents> {
        ffi::lock(&self.contents)
    }

    /// Says whether the datagram is for this socket. If so and there is no room, it is dropped.
    pub(super) fn deliver(&self, from: SocketAddr, to: IpAddr, payload: &[u8]) -> bool {
        let mut contents = self.lock();
        let is_wanted = match to.is_multicast() {
            true => contents.groups.contains(&to),
            false => covers(self.local.ip(), to),
        };
        if !is_wanted || contents.peer.is_some_and(|it| !is_same(it, from)) {
            return false;
        }
        let has_room = contents.bytes.len() + payload.len() <= self.capacity
            && contents.datagrams.len() < self.capacity / BYTES_PER_DATAGRAM;
        if has_room || contents.datagrams.is_empty() {
            contents.bytes.extend(payload);
            contents.datagrams.push_back((payload.len(), from));
        }
        true
    }

    /// As in the kernel, only a connected socket hears of errors.
    pub(super) fn report(&self, peer: SocketAddr, errno: i32) {
        let mut contents = self.lock();
        if contents.peer.is_some_and(|it| is_same(it, peer)) {
            contents.error = Some(errno);
        }
    }
}

/// An IPv6 socket address has further fields, which a packet does not carry.
fn is_same(one: SocketAddr, other: SocketAddr) -> bool {
    (one.ip(), one.port()) == (other.ip(), other.port())
}

impl Contents {
    pub(super) fn take_error(&mut self) -> Option<io::Error> {
        self.error.take().map(io::Error::from_raw_os_error)
    }

    /// Moves the next datagram into `buffer`, and gives its sender.
    pub(super) fn take(&mut self, buffer: &mut ReadBuf<'_>) -> Option<SocketAddr> {
        let (len, from) = self.datagrams.pop_front()?;
        let kept = len.min(buffer.remaining());
        self.bytes
            .read_exact(buffer.initialize_unfilled_to(kept))
            .ok()?;
        buffer.advance(kept);
        self.bytes.drain(..len - kept);
        Some(from)
    }
}

impl Wake for Inbox {
    fn wake(self: Arc<Self>) {
        self.changed.notify_waiters();
        let poller = self.lock().poller.take();
        poller.into_iter().for_each(Waker::wake);
    }
}
