//! TCP and UDP on a queue pair, shaped like `tokio::net`, over the smoltcp stack.
//!
//! Needs the `tokio` feature.
//!
//! A [`Stack`] makes sockets, and its [`Driver`] moves their packets. Streams implement `AsyncRead`
//! and `AsyncWrite`, so hyper, rustls and the like run on them unchanged.
//!
//! ```
//! use dpdk::tokio::net::{Stack, StackConfig};
//! use dpdk::{MacAddr, QueueId, testing};
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let pool = testing::pool(1023);
//! let start = |mut port: dpdk::Port, host: u8| {
//!     let config = StackConfig::new(MacAddr::new([2, 0, 0, 0, 0, host]), &pool);
//!     let (rx, tx) = port.queue_pair(QueueId::FIRST)?;
//!     let (stack, driver) = Stack::new(rx, tx, &config.address([192, 0, 2, host], 24))?;
//!     tokio::spawn(driver.run());
//!     Ok::<_, dpdk::Error>(stack)
//! };
//! let (left, right) = testing::started_pair(&pool);
//! let (server, client) = (start(left, 1)?, start(right, 2)?);
//!
//! let listener = server.bind_tcp("192.0.2.1:80".parse()?)?;
//! let mut outgoing = client.connect(listener.local_addr()).await?;
//! let (mut incoming, _peer) = listener.accept().await?;
//! outgoing.write_u32(7).await?;
//! assert_eq!(incoming.read_u32().await?, 7);
//! # Ok(())
//! # }
//! ```
//!
//! [`Stack::with_queues`] spreads one host over several queues and cores. The link layer is
//! [`net::Host`](crate::net::Host). If the port was configured with checksum offloads, they are
//! used. A stack cannot reach its own addresses.

mod address;
mod config;
mod datagrams;
mod driver;
mod link;
mod listener;
mod routes;
mod shared;
mod stack;
mod state;
mod steering;
mod stream;
mod tcp;
mod udp;

pub use config::StackConfig;
pub use driver::Driver;
pub use listener::TcpListener;
pub use stack::Stack;
pub use stream::{OwnedReadHalf, OwnedWriteHalf, ReadHalf, TcpStream, WriteHalf};
pub use udp::UdpSocket;
