//! TCP listeners and streams.

use std::collections::BTreeSet;
use std::future::poll_fn;
use std::io::{self, ErrorKind, Read};
use std::net::{Ipv6Addr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use ::smoltcp::iface::SocketHandle;
use ::smoltcp::socket::tcp::{RecvError, Socket, State as TcpState};
use ::tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use ::tokio::sync::Notify;
use ::tokio::task::coop;

use super::connections::{Established, tcp_sockets};
use super::shared::{Handle, State};

/// Accepts TCP connections. From [`Stack::bind_tcp`](super::Stack::bind_tcp); the [module](super)
/// has an example. Dropping it resets the connections that it has not handed out.
#[derive(Debug)]
pub struct TcpListener {
    stack: Handle,
    local: SocketAddr,
    arrivals: Arc<Notify>,
}

impl TcpListener {
    pub(super) fn bind(stack: &Handle, wanted: SocketAddr) -> io::Result<Self> {
        stack.with(
            |State {
                 link, connections, ..
             }| {
                let local = link.claim(wanted, |port| connections.is_listening(port))?;
                Ok(Self {
                    stack: stack.clone(),
                    local,
                    arrivals: connections.listen(local),
                })
            },
        )
    }

    /// The address that it is bound to.
    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }

    /// The next connection, and its peer. Dropping the future loses none.
    ///
    /// # Errors
    /// `NetworkDown` if the driver has ended.
    pub async fn accept(&self) -> io::Result<(TcpStream, SocketAddr)> {
        coop::consume_budget().await;
        loop {
            let arrival = self.arrivals.notified();
            let accept = |state: &mut State| Ok(state.connections.accept(self.local.port()));
            if let Some(connection) = self.stack.with(accept)? {
                let peer = connection.peer;
                return Ok((TcpStream::new(&self.stack, connection), peer));
            }
            arrival.await;
        }
    }
}

impl Drop for TcpListener {
    fn drop(&mut self) {
        let _ = self.stack.change(
            |State {
                 link,
                 sockets,
                 connections,
                 ..
             }| {
                connections.stop_listening(link.now(), self.local.port(), sockets);
                Ok(())
            },
        );
    }
}

/// A TCP connection. From [`TcpListener::accept`] or [`Stack::connect`](super::Stack::connect); the
/// [module](super) has an example.
///
/// As with the kernel's, a write returns once its bytes are buffered, `shutdown` ends only the
/// writing half, and what was written is still sent after the stream is dropped.
#[derive(Debug)]
pub struct TcpStream {
    stack: Handle,
    handle: SocketHandle,
    local: SocketAddr,
    peer: SocketAddr,
    is_shut_down: bool,
}

impl TcpStream {
    fn new(
        stack: &Handle,
        Established {
            handle,
            local,
            peer,
        }: Established,
    ) -> Self {
        Self {
            stack: stack.clone(),
            handle,
            local,
            peer,
            is_shut_down: false,
        }
    }

    pub(super) async fn connect(stack: &Handle, peer: SocketAddr) -> io::Result<Self> {
        let (connection, started) =
            stack.change(|state| Ok((open(state, peer)?, state.link.now())))?;
        let stream = Self::new(stack, connection);
        let look = |context: &mut Context<'_>, state: &mut State| {
            let socket = state.sockets.get_mut::<Socket>(stream.handle);
            match socket.state() {
                TcpState::SynSent | TcpState::SynReceived => {
                    socket.register_send_waker(context.waker());
                    Ok(Poll::Pending)
                }
                TcpState::Closed => {
                    let is_late = state.link.now() - started >= state.connections.handshake_limit();
                    let errno = if is_late {
                        libc::ETIMEDOUT
                    } else {
                        libc::ECONNREFUSED
                    };
                    Err(io::Error::from_raw_os_error(errno))
                }
                _ => {
                    state.connections.end_handshake(socket);
                    Ok(Poll::Ready(()))
                }
            }
        };
        poll_fn(|context| {
            stack
                .with(|state| look(context, state))?
                .map(io::Result::Ok)
        })
        .await?;
        Ok(stream)
    }

    /// This end's address.
    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }

    /// The other end's address.
    pub fn peer_addr(&self) -> SocketAddr {
        self.peer
    }

    /// Sets whether a small write is sent at once, even while earlier ones are unacknowledged.
    ///
    /// # Errors
    /// `NetworkDown` if the driver has ended.
    pub fn set_nodelay(&self, nodelay: bool) -> io::Result<()> {
        self.stack.change(|state| {
            self.socket(state).set_nagle_enabled(!nodelay);
            Ok(())
        })
    }

    fn socket<'state>(&self, state: &'state mut State) -> &'state mut Socket<'static> {
        state.sockets.get_mut(self.handle)
    }

    /// Runs a read or a write within the task's budget. Either may give the driver work.
    fn poll_io(
        &self,
        context: &mut Context<'_>,
        attempt: impl FnOnce(&mut State, &Context<'_>) -> io::Result<Poll<usize>>,
    ) -> Poll<io::Result<usize>> {
        let budget = ready!(coop::poll_proceed(context));
        let count = ready!(self.stack.with(|state| attempt(state, context))?);
        budget.made_progress();
        self.stack.changed.notify_one();
        Poll::Ready(Ok(count))
    }
}

fn open(state: &mut State, peer: SocketAddr) -> io::Result<Established> {
    let State {
        link,
        sockets,
        connections,
        ..
    } = state;
    link.check_route(peer)?;
    if peer.ip().is_multicast() || link.is_broadcast(peer.ip()) {
        let why = format!("cannot connect to {peer}: it is not one host");
        return Err(io::Error::new(ErrorKind::InvalidInput, why));
    }
    let used = tcp_sockets(sockets).filter_map(|(_, socket)| Some(socket.local_endpoint()?.port));
    let used = BTreeSet::from_iter(used);
    let is_taken = |port| used.contains(&port) || connections.is_listening(port);
    let port = link
        .claim((Ipv6Addr::UNSPECIFIED, 0).into(), is_taken)?
        .port();
    let mut socket = connections.new_socket();
    (socket.connect(link.interface.context(), peer, port)).map_err(io::Error::other)?;
    let local = socket
        .local_endpoint()
        .ok_or(ErrorKind::AddrNotAvailable)?
        .into();
    let handle = sockets.add(socket);
    Ok(Established {
        handle,
        local,
        peer,
    })
}

/// smoltcp does not say which.
fn lost() -> io::Error {
    let why = "the connection was reset by its peer, or timed out";
    io::Error::new(ErrorKind::ConnectionReset, why)
}

impl AsyncRead for TcpStream {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let read = self.poll_io(context, |state, context| {
            let socket = state.sockets.get_mut::<Socket>(self.handle);
            let unread = state.connections.unread(self.handle);
            let waiting = unread.as_ref().map_or(socket.recv_queue(), |it| it.len());
            let room = buffer.initialize_unfilled_to(waiting.min(buffer.remaining()));
            if let Some(unread) = unread {
                return unread.read(room).map(Poll::Ready);
            }
            match socket.recv_slice(room) {
                Ok(0) if buffer.remaining() > 0 => {
                    socket.register_recv_waker(context.waker());
                    Ok(Poll::Pending)
                }
                Ok(count) => Ok(Poll::Ready(count)),
                Err(RecvError::Finished) => Ok(Poll::Ready(0)),
                Err(RecvError::InvalidState) => Err(lost()),
            }
        });
        read.map_ok(|count| buffer.advance(count))
    }
}

impl AsyncWrite for TcpStream {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_io(context, |state, context| {
            let socket = self.socket(state);
            match socket.send_slice(bytes) {
                Ok(0) if !bytes.is_empty() => {
                    socket.register_send_waker(context.waker());
                    Ok(Poll::Pending)
                }
                Ok(count) => Ok(Poll::Ready(count)),
                Err(_) if self.is_shut_down => Err(ErrorKind::BrokenPipe.into()),
                Err(_) => Err(lost()),
            }
        })
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.is_shut_down = true;
        Poll::Ready(self.stack.change(|state| {
            self.socket(state).close();
            Ok(())
        }))
    }
}

impl Drop for TcpStream {
    fn drop(&mut self) {
        let _ = self.stack.change(
            |State {
                 link,
                 sockets,
                 connections,
                 ..
             }| {
                connections.abandon(link.now(), self.handle, sockets);
                Ok(())
            },
        );
    }
}
