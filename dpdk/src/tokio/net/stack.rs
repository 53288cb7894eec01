//! Where sockets come from.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use super::config::StackConfig;
use super::driver::Driver;
use super::shared::{Handle, Shared};
use super::tcp::{TcpListener, TcpStream};
use super::udp::UdpSocket;
use crate::{Refused, RxQueue, TxQueue};

/// A host on a queue pair, which answers ARP, neighbour discovery and ping, and makes sockets.
/// Cloning is cheap. The [module](super) has an example.
#[derive(Debug, Clone)]
pub struct Stack(Handle);

impl Stack {
    /// A stack, and the driver to spawn for it. The queue must get all of the host's traffic.
    ///
    /// # Errors
    /// [`Error::Setting`](crate::Error::Setting) names a setting that is out of range.
    #[allow(clippy::result_large_err, reason = "it hands the queues back, once")]
    pub fn new(
        rx: RxQueue,
        tx: TxQueue,
        config: &StackConfig,
    ) -> Result<(Self, Driver), Refused<(RxQueue, TxQueue)>> {
        if let Err(error) = config.check(tx.mtu()) {
            return Err(Refused::new((rx, tx), error));
        }
        let shared = Arc::new(Shared::new(tx, config));
        Ok((Self(Handle::first(shared.clone())), Driver::new(rx, shared)))
    }

    /// Listens for TCP connections. Port 0 picks a free one. `0.0.0.0` stands for the stack's IPv4
    /// addresses, and `::` for all of them.
    ///
    /// # Errors
    /// `AddrNotAvailable` for an address that is not the stack's, or `AddrInUse` if the port has a
    /// listener, on any address.
    pub fn bind_tcp(&self, local: SocketAddr) -> io::Result<TcpListener> {
        TcpListener::bind(&self.0, local)
    }

    /// Opens a TCP connection.
    ///
    /// # Errors
    /// `ConnectionRefused`, `TimedOut`, or one that says why `peer` cannot be reached at all.
    pub async fn connect(&self, peer: SocketAddr) -> io::Result<TcpStream> {
        TcpStream::connect(&self.0, peer).await
    }

    /// Makes a UDP socket. Addresses are as for [`Stack::bind_tcp`].
    ///
    /// # Errors
    /// As [`Stack::bind_tcp`].
    pub fn bind_udp(&self, local: SocketAddr) -> io::Result<UdpSocket> {
        UdpSocket::bind(&self.0, local)
    }
}
