//! Data that changes while lcores read it, with no lock on the reading side.
//!
//! Needs the `rcu` feature.
//!
//! Each thread that reads has a [`Reader`], and what it looks up is borrowed from that. Between
//! bursts it [reports](Reader::report) that it holds nothing, which the compiler checks. What a
//! writer replaces or removes is freed once every reader has reported.
//!
//! One [`Rcu`] serves any number of [`RcuCell`]s, [hash tables](crate::hash::SharedHashTable) and
//! [route tables](crate::lpm::SharedLpm).
//!
//! ```
//! use dpdk::rcu::{Rcu, RcuCell};
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! let rcu = Rcu::new(&eal)?;
//! let policy = RcuCell::new(&rcu, String::from("old"));
//! let mut reader = rcu.reader()?;
//!
//! let seen = policy.get(&reader);
//! policy.set(String::from("new"));
//! assert_eq!(seen, "old");
//! assert_eq!(policy.reclaim(), 1);
//!
//! reader.report();
//! assert_eq!(policy.reclaim(), 0);
//! assert_eq!(policy.get(&reader), "new");
//! # Ok::<(), dpdk::Error>(())
//! ```
//!
//! The destructor of an old value runs in the writer that reclaims it, with no lock held. It may use
//! the same cell or table. What it replaces or removes there is dropped by a later call.
//!
//! Nothing can be kept across a report:
//!
//! ```compile_fail,E0502
//! # use dpdk::rcu::{RcuCell, Reader};
//! fn stale(policy: &RcuCell<String>, reader: &mut Reader) {
//!     let seen = policy.get(reader);
//!     reader.report();
//!     println!("{seen}");
//! }
//! ```

mod backlog;
mod cell;
mod domain;
mod reclaiming;

pub(crate) use backlog::Backlog;
pub use cell::RcuCell;
pub use domain::{Rcu, Reader};
pub(crate) use reclaiming::Reclaiming;
