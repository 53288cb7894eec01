//! Safe bindings to [DPDK](https://www.dpdk.org), with one API on every LTS from 20.11.
//!
//! This needs no NIC, hugepages or root:
//!
//! ```
//! use dpdk::{Burst, Eal, Mempool, PortConfig, QueueId, Vdev};
//!
//! let eal = Eal::builder().init()?;
//! let pool = Mempool::new(&eal, 1023)?;
//! let port = eal.attach(&Vdev::null())?;
//! let mut port = port.configure(&PortConfig::new(&pool))?.start()?;
//! let (mut rx, mut tx) = port.queue_pair(QueueId::FIRST)?;
//!
//! let mut burst = Burst::<32>::new();
//! rx.receive(&mut burst);
//! for packet in &mut burst {
//!     packet.data_mut()[..12].rotate_left(6);
//! }
//! assert_eq!(tx.send(&mut burst)?, 32);
//! # Ok::<(), dpdk::Error>(())
//! ```
//!
//! Each wrapper has the C name as a search alias, and gives its raw pointer or id for use with
//! [`sys`]. DPDK's log goes to the [`log`](https://docs.rs/log) crate under the target `dpdk`, so
//! install a logger before [`Eal`] starts. It runs inside DPDK's calls, and may deadlock if it makes
//! or drops pools, ports or tables.
//!
//! # Safety promise
//!
//! No program in safe Rust can corrupt memory through this crate. DPDK and its drivers are trusted,
//! and so are the arguments handed to them as text: the EAL's (`-d` loads native code) and a
//! device's ([`Vdev::new`], [`Vdev::arg`], [`Eal::probe`]).
//!
//! # Features
//!
//! | Feature | Gives |
//! |---|---|
//! | `smoltcp` | the `smoltcp` module: a queue pair as a device for that TCP/IP stack |
//! | `static` | DPDK and its drivers linked into the program |
//! | `testing` | the `testing` module: a shared EAL and wired ports for your own tests |

#[cfg(feature = "acl")]
pub mod acl;
mod burst;
pub mod checksum;
pub mod eal;
mod error;
mod ether;
mod ffi;
#[cfg(feature = "flow")]
pub mod flow;
#[cfg(feature = "gro")]
pub mod gro;
#[cfg(feature = "gso")]
pub mod gso;
pub mod hash;
mod heap;
mod id;
#[cfg(feature = "ip-frag")]
pub mod ip_frag;
pub mod lcore;
pub mod lpm;
pub mod mbuf;
pub mod memory;
pub mod mempool;
#[cfg(feature = "meter")]
pub mod meter;
pub mod pod;
pub mod port;
#[cfg(feature = "rcu")]
pub mod rcu;
pub mod ring;
#[cfg(feature = "smoltcp")]
pub mod smoltcp;
#[cfg(feature = "testing")]
pub mod testing;
pub mod timer;
pub mod wire;

pub use burst::{Burst, Drain, IntoIter, SharedBurst, SharedDrain};
pub use dpdk_sys as sys;
pub use eal::{Eal, version};
pub use error::{Errno, Error, Refused, Result};
pub use ether::{MacAddr, ParseError, VlanId, VlanTag};
pub use id::{CpuId, LcoreId, PortId, QueueId, SocketId};
pub use mbuf::{Mbuf, SharedMbuf};
pub use mempool::Mempool;
pub use port::{Port, PortConfig, RxQueue, TxQueue, Vdev};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
