//! Where sockets come from.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use super::config::StackConfig;
use super::driver::Driver;
use super::link::{self, Link};
use super::listener::TcpListener;
use super::shared::{Handle, Shared};
use super::state::State;
use super::steering::Steering;
use super::stream::TcpStream;
use super::tcp::{Connections, Secret};
use super::udp::UdpSocket;
use crate::net::Host;
use crate::{Error, Refused, Result, RxQueue, TxQueue};

type QueuePair = (RxQueue, TxQueue);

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
        match hosts(&[&tx], config) {
            Ok(hosts) => Ok(start(vec![(rx, tx)], hosts, config).remove(0)),
            Err(error) => Err(Refused::new((rx, tx), error)),
        }
    }

    /// One host on several queue pairs of a port: a stack and a driver for each pair, in order.
    ///
    /// Run each driver on a thread of its own, with the tasks that use its stack. Listeners and UDP
    /// sockets receive from all queues, whichever stack made them. A connection stays on the queue
    /// that accepted or opened it. With the port's [RSS settings](StackConfig::for_port), one that
    /// you open gets a source port whose answers arrive on that queue. A packet that arrives on
    /// another queue is passed on, which is slower.
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// use dpdk::tokio::net::{Stack, StackConfig};
    /// use dpdk::{RxQueue, TxQueue};
    /// use tokio::io::AsyncWriteExt;
    ///
    /// fn greet(
    ///     queues: Vec<(RxQueue, TxQueue)>,
    ///     config: &StackConfig,
    /// ) -> Result<(), Box<dyn std::error::Error>> {
    ///     let stacks = Stack::with_queues(queues, config).map_err(dpdk::Error::from)?;
    ///     let listener = Arc::new(stacks[0].0.bind_tcp("0.0.0.0:17".parse()?)?);
    ///     for (stack, driver) in stacks {
    ///         let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    ///         let listener = listener.clone();
    ///         runtime.spawn(driver.run());
    ///         std::thread::spawn(move || {
    ///             runtime.block_on(async {
    ///                 while let Ok((mut stream, _)) = stack.accept(&listener).await {
    ///                     tokio::spawn(async move { stream.write_all(b"Hello\n").await });
    ///                 }
    ///             })
    ///         });
    ///     }
    ///     Ok(())
    /// }
    /// ```
    ///
    /// # Errors
    /// As [`Stack::new`], and if there is no pair, or the pairs are of different ports.
    #[allow(clippy::result_large_err, reason = "it hands the queues back, once")]
    pub fn with_queues(
        queues: Vec<QueuePair>,
        config: &StackConfig,
    ) -> Result<Vec<(Self, Driver)>, Refused<Vec<QueuePair>>> {
        match hosts(&Vec::from_iter(queues.iter().map(|it| &it.1)), config) {
            Ok(hosts) => Ok(start(queues, hosts, config)),
            Err(error) => Err(Refused::new(queues, error)),
        }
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

    /// Like [`TcpListener::accept`], but only for the connections that arrive on this stack's queue,
    /// so that they stay on its core. [`Stack::with_queues`] has an example.
    ///
    /// # Errors
    /// `NetworkDown` if the driver has ended, or `InvalidInput` if the listener is another host's.
    pub async fn accept(&self, listener: &TcpListener) -> io::Result<(TcpStream, SocketAddr)> {
        listener.accept_on(&self.0).await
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

/// Does all that can fail, while the caller still has the queues.
fn hosts(queues: &[&TxQueue], config: &StackConfig) -> Result<Vec<Host>> {
    let Some(first) = queues.first() else {
        return Err(Error::setting(
            "a stack's number of queues",
            0,
            "it must be at least 1",
        ));
    };
    if let Some(other) = queues.iter().find(|it| it.port() != first.port()) {
        let limit = format_args!("all queues must be of port {}", first.port());
        return Err(Error::setting("a queue's port", other.port(), limit));
    }
    config.check(first.mtu())?;
    let neighbors = config.neighbor_table()?;
    (queues.iter().map(|it| link::host(config, it, &neighbors))).collect()
}

fn start(queues: Vec<QueuePair>, hosts: Vec<Host>, config: &StackConfig) -> Vec<(Stack, Driver)> {
    let (receivers, senders): (Vec<_>, Vec<_>) = queues.into_iter().unzip();
    let ids = receivers.iter().map(RxQueue::id).collect();
    let steering = Arc::new(Steering::new(config.spread.clone(), ids));
    let (secret, random) = (Secret::default(), RandomState::new());
    let state = |(index, (tx, host))| {
        let link = Link::new(tx, host, config, random.hash_one((index, 0)) as u16);
        let tcp = Connections::new(config, secret.clone());
        State::new(
            link,
            tcp,
            (steering.clone(), index),
            random.hash_one((index, 1)) as u16,
        )
    };
    let states = senders.into_iter().zip(hosts).enumerate().map(state);
    let shared = Arc::new(Shared::new(states.collect(), config));
    let handle = Handle::first(shared.clone());
    let pair = |(index, rx)| {
        (
            Stack(handle.on(index)),
            Driver::new(rx, shared.clone(), index),
        )
    };
    receivers.into_iter().enumerate().map(pair).collect()
}
