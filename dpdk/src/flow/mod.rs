//! Flow rules: a NIC steers, drops, marks or counts packets before they are received.
//!
//! Needs the `flow` feature.
//!
//! A [`Rule`] is a list of [items](item), outermost header first, and a list of [`Action`]s. Each
//! driver takes only some rules, and a [`FlowError`] names what it disliked.
//!
//! ```
//! use dpdk::flow::item::{Ethernet, Ipv4, Udp};
//! use dpdk::flow::{Action, Rule};
//! use dpdk::{Eal, Mempool, PortConfig, QueueId, Vdev};
//!
//! let eal = Eal::builder().init()?;
//! let config = PortConfig::new(&Mempool::new(&eal, 1023)?).queues(2);
//! let port = eal.attach(&Vdev::null())?.configure(&config)?.start()?;
//!
//! let dns = Rule::new()
//!     .matching(Ethernet::new())
//!     .matching(Ipv4::new())
//!     .matching(Udp::new().destination_port(53))
//!     .then(Action::Queue(QueueId::new(1)));
//! match port.create_flow(&dns) {
//!     Ok(flow) => flow.keep(),
//!     Err(error) => assert!(error.is_unsupported(), "{error}"),
//! }
//! # Ok::<(), dpdk::Error>(())
//! ```

mod error;
mod field;
mod installed;
pub mod item;
mod mark;
mod port;
mod raw;
mod rule;

pub use error::{Culprit, FlowError};
pub use field::Match;
pub use installed::{Count, Flow};
pub use mark::Mark;
pub use raw::RawRule;
pub use rule::{Action, Group, Rule};
