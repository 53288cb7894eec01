//! TCP streams and their halves.

use std::future::poll_fn;
use std::io::{self, ErrorKind, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use ::tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use ::tokio::task::coop;

use super::shared::Handle;
use super::state::State;
use super::tcp::Id;
use crate::wire::FiveTuple;

/// A TCP connection. From [`TcpListener::accept`](super::TcpListener::accept) or
/// [`Stack::connect`](super::Stack::connect); the [module](super) has an example.
///
/// As with the kernel's, a write returns once its bytes are buffered, `shutdown` ends only the
/// writing half, and what was written is still sent after the stream is dropped. Reads and writes
/// fail with `ConnectionReset` if the peer resets the connection, and with `TimedOut` if it stops
/// answering.
#[derive(Debug)]
pub struct TcpStream {
    stack: Handle,
    id: Id,
    /// As in the segments that it receives.
    flow: FiveTuple,
}

impl TcpStream {
    pub(super) fn new(stack: Handle, id: Id, flow: FiveTuple) -> Self {
        Self { stack, id, flow }
    }

    pub(super) async fn connect(stack: &Handle, peer: SocketAddr) -> io::Result<Self> {
        let (id, flow) = stack.with(|state| state.connect(peer))??;
        let stream = Self::new(stack.clone(), id, flow);
        poll_fn(|context| stack.with(|state| state.tcp.poll_open(id, context.waker()))?).await?;
        Ok(stream)
    }

    /// This end's address.
    pub fn local_addr(&self) -> SocketAddr {
        self.flow.destination()
    }

    /// The other end's address.
    pub fn peer_addr(&self) -> SocketAddr {
        self.flow.source()
    }

    /// Sets whether a small write is sent at once, even while earlier ones are unacknowledged.
    ///
    /// # Errors
    /// `NetworkDown` if the driver has ended.
    #[doc(alias = "TCP_NODELAY")]
    pub fn set_nodelay(&self, nodelay: bool) -> io::Result<()> {
        (self.stack).with(|state| state.tcp.with(self.id, |it| it.nodelay = nodelay))?
    }

    /// What [`TcpStream::set_nodelay`] has set: `false` at first.
    ///
    /// # Errors
    /// `NetworkDown` if the driver has ended.
    pub fn nodelay(&self) -> io::Result<bool> {
        (self.stack).with(|state| state.tcp.with(self.id, |it| it.nodelay))?
    }

    /// Sets how long the connection may be idle before a keep-alive is sent, or turns them off.
    ///
    /// If none is answered within the stack's [timeout](super::StackConfig::timeout), the
    /// connection fails with `TimedOut`. At first the interval is a quarter of that timeout.
    ///
    /// # Errors
    /// `InvalidInput` unless the interval is 10 ms to a day. `NetworkDown` if the driver has ended.
    #[doc(alias = "SO_KEEPALIVE", alias = "TCP_KEEPIDLE")]
    pub fn set_keepalive(&self, interval: Option<Duration>) -> io::Result<()> {
        let allowed = Duration::from_millis(10)..=Duration::from_hours(24);
        if let Some(interval) = interval.filter(|it| !allowed.contains(it)) {
            let why =
                format!("a keep-alive interval cannot be {interval:?}: it must be 10 ms to a day");
            return Err(io::Error::new(ErrorKind::InvalidInput, why));
        }
        let interval = interval.map(Into::into);
        (self.stack).with(|state| state.tcp.with(self.id, |it| it.set_keep_alive(interval)))?
    }

    /// What [`TcpStream::set_keepalive`] has set.
    ///
    /// # Errors
    /// `NetworkDown` if the driver has ended.
    pub fn keepalive(&self) -> io::Result<Option<Duration>> {
        (self.stack).with(|state| {
            state
                .tcp
                .with(self.id, |it| it.keep_alive().map(Into::into))
        })?
    }

    /// Borrows a half that reads and a half that writes, which can be used at the same time.
    ///
    /// ```
    /// async fn echo(mut stream: dpdk::tokio::net::TcpStream) -> std::io::Result<u64> {
    ///     let (mut reader, mut writer) = stream.split();
    ///     tokio::io::copy(&mut reader, &mut writer).await
    /// }
    /// ```
    pub fn split(&mut self) -> (ReadHalf<'_>, WriteHalf<'_>) {
        (ReadHalf(self), WriteHalf(self))
    }

    /// Like [`TcpStream::split`], with halves that can be moved to different tasks.
    pub fn into_split(self) -> (OwnedReadHalf, OwnedWriteHalf) {
        let stream = Arc::new(self);
        (OwnedReadHalf(stream.clone()), OwnedWriteHalf(stream))
    }

    /// Runs a read or a write within the task's budget.
    fn poll_io<T>(
        &self,
        context: &mut Context<'_>,
        attempt: impl FnOnce(&mut State, &Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let budget = ready!(coop::poll_proceed(context));
        let outcome = ready!(self.stack.with(|state| attempt(state, context))?);
        budget.made_progress();
        Poll::Ready(outcome)
    }

    fn poll_receive(
        &self,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.poll_io(context, |state, context| {
            state.tcp.poll_read(self.id, context.waker(), buffer)
        })
    }

    fn poll_send(
        &self,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll_io(context, |state, context| {
            let link = (state.last_time, &mut state.link);
            state.tcp.poll_write(link, self.id, context.waker(), parts)
        })
    }

    fn finish_writing(&self) -> io::Result<()> {
        (self.stack).with(|state| state.tcp.with(self.id, |it| it.shut_down()))?
    }

    fn stream(&self) -> &Self {
        self
    }
}

impl Drop for TcpStream {
    fn drop(&mut self) {
        let _ = (self.stack).with(|state| state.tcp.abandon(state.link.now(), self.id));
    }
}

/// The half of a [`TcpStream`] that reads. From [`TcpStream::split`].
#[derive(Debug)]
pub struct ReadHalf<'a>(&'a TcpStream);

/// The half of a [`TcpStream`] that writes. From [`TcpStream::split`].
#[derive(Debug)]
pub struct WriteHalf<'a>(&'a TcpStream);

/// The half of a [`TcpStream`] that reads. From [`TcpStream::into_split`].
#[derive(Debug)]
pub struct OwnedReadHalf(Arc<TcpStream>);

/// The half of a [`TcpStream`] that writes. From [`TcpStream::into_split`]. Dropping it shuts
/// writing down.
#[derive(Debug)]
pub struct OwnedWriteHalf(Arc<TcpStream>);

impl Drop for OwnedWriteHalf {
    fn drop(&mut self) {
        let _ = self.0.finish_writing();
    }
}

macro_rules! halves {
    ($($half:ty),*) => {$(
        impl $half {
            fn stream(&self) -> &TcpStream {
                &self.0
            }
        }

        impl AsRef<TcpStream> for $half {
            fn as_ref(&self) -> &TcpStream {
                self.stream()
            }
        }
    )*};
}

macro_rules! readers {
    ($($reader:ty),*) => {$(
        impl AsyncRead for $reader {
            fn poll_read(
                self: Pin<&mut Self>,
                context: &mut Context<'_>,
                buffer: &mut ReadBuf<'_>,
            ) -> Poll<io::Result<()>> {
                self.stream().poll_receive(context, buffer)
            }
        }
    )*};
}

macro_rules! writers {
    ($($writer:ty),*) => {$(
        impl AsyncWrite for $writer {
            fn poll_write(
                self: Pin<&mut Self>,
                context: &mut Context<'_>,
                bytes: &[u8],
            ) -> Poll<io::Result<usize>> {
                self.stream().poll_send(context, &[IoSlice::new(bytes)])
            }

            fn poll_write_vectored(
                self: Pin<&mut Self>,
                context: &mut Context<'_>,
                parts: &[IoSlice<'_>],
            ) -> Poll<io::Result<usize>> {
                self.stream().poll_send(context, parts)
            }

            fn is_write_vectored(&self) -> bool {
                true
            }

            fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
                Poll::Ready(Ok(()))
            }

            fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
                Poll::Ready(self.stream().finish_writing())
            }
        }
    )*};
}

halves!(ReadHalf<'_>, WriteHalf<'_>, OwnedReadHalf, OwnedWriteHalf);
readers!(TcpStream, ReadHalf<'_>, OwnedReadHalf);
writers!(TcpStream, WriteHalf<'_>, OwnedWriteHalf);
