//! Routing tables: longest prefix match, for IPv4 and IPv6.
//!
//! An [`Lpm`] is changed through `&mut`. With the feature `rcu`, a `SharedLpm` changes while lcores
//! read it.
//!
//! ```
//! use dpdk::lpm::{Lpm, NextHop};
//! use std::net::Ipv4Addr;
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! let mut routes = Lpm::<Ipv4Addr>::new(&eal, 100)?;
//! let (gateway, office) = (NextHop::from(0), NextHop::from(1));
//! routes.insert("0.0.0.0/0".parse()?, gateway)?;
//! routes.insert("192.0.2.0/24".parse()?, office)?;
//!
//! assert_eq!(routes.lookup(Ipv4Addr::new(192, 0, 2, 7)), Some(office));
//! assert_eq!(routes.lookup(Ipv4Addr::new(192, 0, 3, 7)), Some(gateway));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod editor;
mod family;
mod lookup;
mod next_hop;
mod prefix;
mod routes;
#[cfg(feature = "rcu")]
mod shared;
mod table;
mod trie;

pub use family::Address;
pub use next_hop::NextHop;
pub use prefix::{IpPrefix, Prefix};
#[cfg(feature = "rcu")]
pub use shared::{SharedLpm, SharedLpmBuilder};
pub use table::{Lpm, LpmBuilder};
