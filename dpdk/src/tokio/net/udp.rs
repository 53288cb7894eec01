//! UDP sockets.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use ::tokio::io::ReadBuf;
use ::tokio::task::coop;

use super::address::covers;
use super::datagrams::{Contents, Inbox};
use super::shared::{Handle, driver_ended};
use crate::wire::Protocol;

/// A UDP socket, which several tasks can share. From [`Stack::bind_udp`](super::Stack::bind_udp).
///
/// It receives from every queue of its stack, and sends on the queue that it was made on.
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
    inbox: Arc<Inbox>,
}

impl UdpSocket {
    pub(super) fn bind(stack: &Handle, wanted: SocketAddr) -> io::Result<Self> {
        let local = stack.claim(Protocol::UDP, wanted)?;
        let inbox = Arc::new(Inbox::new(local, stack.config.buffer_size));
        stack.with_each(|_, state| drop(state.udp.insert(local.port(), inbox.clone())));
        let stack = stack.clone();
        let socket = Self { stack, inbox };
        // A driver that ended just now could not tell this socket.
        socket.stack.with(|_| ())?;
        Ok(socket)
    }

    /// The address that it is bound to.
    pub fn local_addr(&self) -> SocketAddr {
        self.inbox.local
    }

    /// Sets where [`UdpSocket::send`] sends to, and takes datagrams only from there.
    ///
    /// If an ICMP error then comes for a datagram, the next call that sends or receives fails with
    /// it: `ConnectionRefused` for a closed port, `HostUnreachable`, and so on.
    ///
    /// # Errors
    /// One that says why `peer` cannot be reached.
    pub async fn connect(&self, peer: SocketAddr) -> io::Result<()> {
        self.check_version(peer)?;
        self.stack.with(|state| state.link.source_for(peer))??;
        self.inbox.lock().peer = Some(peer);
        Ok(())
    }

    /// The address that it is connected to.
    ///
    /// # Errors
    /// `NotConnected` before [`UdpSocket::connect`].
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        let why = || io::Error::new(ErrorKind::NotConnected, "the socket is not connected");
        self.inbox.lock().peer.ok_or_else(why)
    }

    /// Takes the ICMP error that the next call would fail with.
    pub fn take_error(&self) -> Option<io::Error> {
        self.inbox.lock().take_error()
    }

    /// Waits for a datagram, and gives its length and sender. What does not fit in `buffer` is lost.
    /// Dropping the future loses nothing.
    ///
    /// # Errors
    /// An ICMP error if the socket is [connected](UdpSocket::connect), or `NetworkDown` if a driver
    /// has ended.
    pub async fn recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        coop::consume_budget().await;
        let mut buffer = ReadBuf::new(buffer);
        loop {
            let change = self.inbox.changed.notified();
            if let Poll::Ready(peer) = take(&mut self.inbox.lock(), &mut buffer)? {
                return Ok((buffer.filled().len(), peer));
            }
            change.await;
        }
    }

    /// Like [`UdpSocket::recv_from`], without the sender.
    ///
    /// # Errors
    /// As [`UdpSocket::recv_from`].
    pub async fn recv(&self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.recv_from(buffer).await?.0)
    }

    /// Like [`UdpSocket::recv_from`], for code that polls. Only the last task to poll is woken.
    ///
    /// # Errors
    /// As [`UdpSocket::recv_from`].
    pub fn poll_recv_from(
        &self,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<SocketAddr>> {
        let budget = ready!(coop::poll_proceed(context));
        let mut contents = self.inbox.lock();
        let outcome = take(&mut contents, buffer);
        match outcome {
            Poll::Pending => contents.poller = Some(context.waker().clone()),
            Poll::Ready(_) => budget.made_progress(),
        }
        outcome
    }

    /// Sends a datagram, waiting if the queue is full, and gives its length. One that does not fit
    /// the path's MTU is sent in fragments. One for a host that does not answer ARP or neighbour
    /// discovery is dropped after 3 seconds, and delays no other.
    ///
    /// # Errors
    /// `InvalidInput` if it is too long for UDP, an ICMP error if the socket is
    /// [connected](UdpSocket::connect), or one that says why `peer` cannot be reached.
    pub async fn send_to(&self, payload: &[u8], peer: SocketAddr) -> io::Result<usize> {
        coop::consume_budget().await;
        let mut wait = None;
        loop {
            match self.try_send_to(payload, peer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
            let wait = wait.get_or_insert_with(|| self.stack.config.backoff.start());
            wait.pause().await;
        }
    }

    /// Like [`UdpSocket::send_to`], to the address that it is connected to.
    ///
    /// # Errors
    /// As [`UdpSocket::peer_addr`] and [`UdpSocket::send_to`].
    pub async fn send(&self, payload: &[u8]) -> io::Result<usize> {
        self.send_to(payload, self.peer_addr()?).await
    }

    /// Like [`UdpSocket::send_to`], but it never waits.
    ///
    /// # Errors
    /// As [`UdpSocket::send_to`], or `WouldBlock` if the queue is full or the pool is empty.
    pub fn try_send_to(&self, payload: &[u8], peer: SocketAddr) -> io::Result<usize> {
        self.check_version(peer)?;
        self.take_error().map_or(Ok(()), Err)?;
        (self.stack).with(|state| state.link.send_datagram(self.inbox.local, peer, payload))??;
        Ok(payload.len())
    }

    /// Receives from now on what is sent to this multicast group and to the socket's port.
    ///
    /// The port must let the group's frames in: see
    /// [`Port::set_all_multicast`](crate::Port::set_all_multicast).
    ///
    /// # Errors
    /// `InvalidInput` unless `group` is a multicast address of the socket's IP version, or
    /// `AddrInUse` if the socket has joined it already.
    #[doc(alias = "join_multicast_v4", alias = "join_multicast_v6")]
    pub fn join_multicast(&self, group: impl Into<IpAddr>) -> io::Result<()> {
        let group = group.into();
        let refuse = |kind, why| Err(io::Error::new(kind, format!("cannot join {group}: {why}")));
        if !group.is_multicast() || !self.speaks_with(group) {
            let why = "it is not a multicast address of the socket's IP version";
            return refuse(ErrorKind::InvalidInput, why);
        }
        self.stack.with(|_| ())?;
        let mut contents = self.inbox.lock();
        if contents.groups.contains(&group) {
            return refuse(ErrorKind::AddrInUse, "the socket has joined it already");
        }
        contents.groups.push(group);
        drop(contents);
        self.stack.with_each(|_, state| state.link.join(group));
        Ok(())
    }

    /// Undoes [`UdpSocket::join_multicast`].
    ///
    /// # Errors
    /// `AddrNotAvailable` if the socket has not joined `group`.
    #[doc(alias = "leave_multicast_v4", alias = "leave_multicast_v6")]
    pub fn leave_multicast(&self, group: impl Into<IpAddr>) -> io::Result<()> {
        let group = group.into();
        let left = (self.inbox.lock().groups.extract_if(.., |it| *it == group)).count();
        if left == 0 {
            let why = format!("cannot leave {group}: the socket has not joined it");
            return Err(io::Error::new(ErrorKind::AddrNotAvailable, why));
        }
        self.stack.with_each(|_, state| state.link.leave(group));
        Ok(())
    }

    fn speaks_with(&self, peer: IpAddr) -> bool {
        let local = self.inbox.local.ip();
        local.is_ipv4() == peer.is_ipv4() || covers(local, peer)
    }

    fn check_version(&self, peer: SocketAddr) -> io::Result<()> {
        if self.speaks_with(peer.ip()) {
            return Ok(());
        }
        let why = format!("cannot send from {} to {peer}", self.inbox.local);
        Err(io::Error::new(ErrorKind::InvalidInput, why))
    }
}

fn take(contents: &mut Contents, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<SocketAddr>> {
    contents.take_error().map_or(Ok(()), Err)?;
    match contents.take(buffer) {
        Some(peer) => Poll::Ready(Ok(peer)),
        None if contents.is_driver_gone => Poll::Ready(Err(driver_ended())),
        None => Poll::Pending,
    }
}

impl Drop for UdpSocket {
    fn drop(&mut self) {
        let (port, groups) = (self.inbox.local.port(), self.inbox.lock().groups.clone());
        self.stack.with_each(|_, state| {
            state.udp.remove(&port);
            groups.iter().for_each(|group| state.link.leave(*group));
        });
        self.stack.release(Protocol::UDP, port);
    }
}
