//! UDP sockets.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Wake, Waker};

use ::smoltcp::iface::SocketHandle;
use ::smoltcp::socket::AnySocket;
use ::smoltcp::socket::udp::{PacketBuffer, PacketMetadata, Socket};
use ::smoltcp::wire::{IPV4_HEADER_LEN, IPV6_HEADER_LEN, UDP_HEADER_LEN};
use ::tokio::sync::Notify;
use ::tokio::task::coop;

use super::link::{covers, endpoint};
use super::shared::{Handle, State};

/// A socket's buffer has a place for one datagram in this many bytes.
const BYTES_PER_DATAGRAM: usize = 128;

/// A UDP socket, which several tasks can share. From [`Stack::bind_udp`](super::Stack::bind_udp).
///
/// ```
/// async fn echo(socket: dpdk::tokio::net::UdpSocket) -> std::io::Result<()> {
///     let mut bytes = [0; 1500];
///     loop {
///         let (len, peer) = socket.recv_from(&mut bytes).await?;
///         socket.send_to(&bytes[..len], peer).await?;
///     }
/// }
/// ```
#[derive(Debug)]
pub struct UdpSocket {
    stack: Handle,
    handle: SocketHandle,
    local: SocketAddr,
    arrivals: Arc<WakeAll>,
}

/// smoltcp keeps one waker for a socket.
#[derive(Debug, Default)]
struct WakeAll(Notify);

impl Wake for WakeAll {
    fn wake(self: Arc<Self>) {
        self.0.notify_waiters();
    }
}

impl UdpSocket {
    pub(super) fn bind(stack: &Handle, wanted: SocketAddr) -> io::Result<Self> {
        stack.with(|State { link, sockets, .. }| {
            let local = link.claim(wanted, |port| {
                let mut bound = sockets.iter().filter_map(|(_, it)| Socket::downcast(it));
                bound.any(|socket| socket.endpoint().port == port)
            })?;
            let places = vec![PacketMetadata::EMPTY; stack.buffer_size / BYTES_PER_DATAGRAM];
            let inbox = PacketBuffer::new(places, vec![0; stack.buffer_size]);
            let mut socket = Socket::new(inbox, PacketBuffer::new(Vec::new(), Vec::new()));
            socket.bind(endpoint(local)).map_err(io::Error::other)?;
            Ok(Self {
                stack: stack.clone(),
                handle: sockets.add(socket),
                local,
                arrivals: Arc::default(),
            })
        })
    }

    /// The address that it is bound to.
    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }

    /// Waits for a datagram, and gives its length and sender. What does not fit in `buffer` is lost.
    /// Dropping the future loses nothing.
    ///
    /// # Errors
    /// `NetworkDown` if the driver has ended.
    pub async fn recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        coop::consume_budget().await;
        loop {
            let arrival = self.arrivals.0.notified();
            if let Some(received) = self.stack.with(|state| Ok(self.take(state, buffer)))? {
                return Ok(received);
            }
            arrival.await;
        }
    }

    fn take(&self, state: &mut State, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        let socket = state.sockets.get_mut::<Socket>(self.handle);
        while let Ok((payload, from)) = socket.recv() {
            let peer = SocketAddr::from(from.endpoint);
            if self.speaks_with(peer) {
                let len = payload.len().min(buffer.len());
                buffer[..len].copy_from_slice(&payload[..len]);
                return Some((len, peer));
            }
        }
        socket.register_recv_waker(&Waker::from(self.arrivals.clone()));
        None
    }

    /// Sends a datagram, waiting if the queue is full, and gives its length. One for a host that
    /// does not answer ARP or neighbour discovery is dropped after 3 seconds, and delays no other.
    ///
    /// # Errors
    /// `InvalidInput` if it does not fit the MTU, or one that says why `peer` cannot be reached.
    pub async fn send_to(&self, payload: &[u8], peer: SocketAddr) -> io::Result<usize> {
        coop::consume_budget().await;
        let mut wait = None;
        while !self
            .stack
            .change(|state| self.try_send(state, payload, peer))?
        {
            let wait = wait.get_or_insert_with(|| self.stack.backoff.start());
            wait.pause().await;
        }
        Ok(payload.len())
    }

    /// Says whether there was room.
    fn try_send(&self, state: &mut State, payload: &[u8], peer: SocketAddr) -> io::Result<bool> {
        let State {
            link, datagrams, ..
        } = state;
        let refuse = |why| Err(io::Error::new(ErrorKind::InvalidInput, why));
        if !self.speaks_with(peer) {
            return refuse(format!("cannot send from {} to {peer}", self.local));
        }
        link.check_route(peer)?;
        let header = if peer.is_ipv4() {
            IPV4_HEADER_LEN
        } else {
            IPV6_HEADER_LEN
        };
        let (len, most) = (payload.len(), link.mtu() - header - UDP_HEADER_LEN);
        if len > most {
            return refuse(format!(
                "cannot send {len} bytes: the MTU leaves room for {most}"
            ));
        }
        if !link.has_room() {
            return Ok(false);
        }
        datagrams
            .send(link, (self.local, peer), payload)
            .map(|()| true)
    }

    fn speaks_with(&self, peer: SocketAddr) -> bool {
        self.local.is_ipv4() == peer.is_ipv4() || covers(self.local.ip(), peer.ip())
    }
}

impl Drop for UdpSocket {
    fn drop(&mut self) {
        if let Some(state) = &mut *self.stack.lock() {
            state.sockets.remove(self.handle);
        }
    }
}
