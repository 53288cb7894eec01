//! Reads and writes capture files, for Wireshark and tcpdump.
//!
//! Needs the `capture` feature.
//!
//! | To | Use |
//! |---|---|
//! | capture on lcores | a [`Recorder`], with a [`RecordQueue`] for each lcore |
//! | write a file where waiting for the disk does no harm | [`Writer`] |
//! | read a pcap or pcapng file | [`Reader`] |
//! | select packets by a tcpdump expression | `Filter`, with the `capture-filter` feature |
//!
//! Nothing here reads a clock or touches a port. You pass in the packets and the time, which you
//! can read once for a whole burst.
//!
//! ```
//! use std::time::SystemTime;
//!
//! use dpdk::capture::{Direction, Recorder, Writer};
//! use dpdk::{Burst, Eal, Mempool, PortConfig, QueueId, Vdev};
//!
//! # let directory = tempfile::tempdir()?;
//! # let path = directory.path().join("traffic.pcapng");
//! let eal = Eal::builder().init()?;
//! let config = PortConfig::new(&Mempool::new(&eal, 1023)?);
//! let mut port = eal.attach(&Vdev::null())?.configure(&config)?.start()?;
//! let mut rx = port.rx_queue(QueueId::new(0))?;
//!
//! let recorder = Recorder::start(Writer::builder().port(port.id(), "uplink").create(&path)?)?;
//! let mut queue = recorder.queue();
//! let mut burst = Burst::<32>::new();
//! rx.receive(&mut burst);
//! queue.record(SystemTime::now(), port.id(), Direction::Received, &burst);
//!
//! let stats = recorder.finish()?;
//! assert_eq!((stats.written, stats.dropped), (32, 0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod encode;
mod entry;
#[cfg(feature = "capture-filter")]
mod filter;
mod numbers;
mod on_wire;
mod queue;
mod read;
mod recorder;
mod writer;

pub use encode::Format;
pub use entry::Direction;
#[cfg(feature = "capture-filter")]
pub use filter::Filter;
pub use queue::RecordQueue;
pub use read::{Frame, ReadError, Reader, Step};
pub use recorder::{Recorder, RecorderStats};
pub use writer::{Writer, WriterBuilder};
