//! Queues and sockets for [tokio](https://docs.rs/tokio) programs, with no core kept spinning.
//!
//! Needs the `tokio` feature.
//!
//! [`AsyncRxQueue`] and [`AsyncTxQueue`] move packets, and [`net`] has TCP and UDP. They need a
//! runtime with I/O and time enabled, of either flavour.
//!
//! ```
//! use dpdk::tokio::{AsyncRxQueue, AsyncTxQueue};
//! use dpdk::{Burst, Eal, Mempool, PortConfig, QueueId, Vdev};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> dpdk::Result<()> {
//! let eal = Eal::builder().init()?;
//! let config = PortConfig::new(&Mempool::new(&eal, 1023)?);
//! let mut port = eal.attach(&Vdev::null())?.configure(&config)?.start()?;
//! let (rx, tx) = port.queue_pair(QueueId::FIRST)?;
//! let (mut rx, mut tx) = (AsyncRxQueue::new(rx), AsyncTxQueue::new(tx));
//!
//! let mut burst = Burst::<32>::new();
//! rx.receive(&mut burst).await?;
//! tx.send_all(&mut burst).await?;
//! assert!(burst.is_empty());
//! # Ok(())
//! # }
//! ```

mod backoff;
pub mod net;
mod rx;
mod turn;
mod tx;

pub use backoff::Backoff;
pub use rx::AsyncRxQueue;
pub use tx::AsyncTxQueue;
