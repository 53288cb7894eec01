#![doc = include_str!("front_page.md")]
// Labels each item with the feature that it needs.
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "acl")]
pub mod acl;
pub mod app;
mod burst;
mod cache;
#[cfg(feature = "capture")]
pub mod capture;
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
#[cfg(any(doc, doctest))]
pub mod guide;
pub mod hash;
mod heap;
mod id;
#[cfg(feature = "ip-frag")]
pub mod ip_frag;
pub mod lcore;
pub mod lpm;
mod macros;
pub mod mbuf;
pub mod memory;
pub mod mempool;
#[cfg(feature = "meter")]
pub mod meter;
pub mod net;
mod offloads;
#[cfg(feature = "pdump")]
pub mod pdump;
pub mod pod;
pub mod port;
#[cfg(feature = "rcu")]
pub mod rcu;
pub mod ring;
mod runtime;
#[cfg(feature = "smoltcp")]
pub mod smoltcp;
pub mod telemetry;
#[cfg(feature = "testing")]
pub mod testing;
pub mod timer;
#[cfg(feature = "tokio")]
pub mod tokio;
mod waitable;
pub mod wire;

pub use burst::{Burst, Drain, IntoIter, SharedBurst, SharedDrain};
pub use dpdk_sys as sys;
pub use error::{Errno, Error, Refused, Result};
pub use ether::{MacAddr, ParseError, VlanId, VlanTag};
pub use id::{CpuId, LcoreId, PortId, QueueId, SocketId};
pub use mbuf::{Mbuf, SharedMbuf};
pub use mempool::Mempool;
pub use port::{Port, PortConfig, RxQueue, TxQueue, Vdev};
pub use runtime::{Eal, version};
pub use waitable::WaitableRxQueue;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
