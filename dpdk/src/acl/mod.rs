//! Access control lists: which of many rules a packet's addresses, protocol and ports match.
//!
//! Needs the `acl` feature.
//!
//! ```
//! use dpdk::acl::{Acl, Rule};
//! use dpdk::lpm::IpPrefix;
//! use dpdk::wire::{FiveTuple, Protocol};
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! let servers: IpPrefix = "192.0.2.0/24".parse()?;
//! let acl = Acl::new(&eal, [
//!     Rule::new("web").destination(servers).protocol(Protocol::TCP).destination_ports(80..=80),
//!     Rule::new("closed").destination(servers),
//! ])?;
//!
//! let flow = |to: &str| FiveTuple::new(Protocol::TCP, "203.0.113.9:4000".parse().ok()?, to.parse().ok()?);
//! let flows = ["192.0.2.1:80", "192.0.2.1:22", "192.0.3.1:80"].map(|to| flow(to).unwrap());
//! let mut verdicts = [None; 3];
//! acl.classify_bulk(&flows, &mut verdicts); // or a burst of packets
//! assert_eq!(verdicts, [Some(&"web"), Some(&"closed"), None]);
//! # Ok::<(), dpdk::Error>(())
//! ```
//!
//! For other fields, such as a tunnel's id or the port that a packet came in on, use a [`FieldAcl`].
//!
//! To replace the rules while lcores use them, keep the list in a `dpdk::rcu::RcuCell`.

mod compile;
mod context;
mod field;
mod field_layout;
mod field_list;
mod input;
mod layout;
mod list;
mod process_memory;
mod raw;
mod rule;

pub use context::Method;
pub use field::{Field, FieldRule, MatchValue, RangeValue};
pub use field_list::FieldAcl;
pub use input::Input;
pub use list::{Acl, AclBuilder};
pub use rule::{Category, Rule};
