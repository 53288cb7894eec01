//! Exact-match tables, such as for flows.
//!
//! A [`HashTable`] is changed through `&mut`. A [`FlowTable`] is too, and its entries expire when they
//! are not used. With the feature `rcu`, a `SharedHashTable` changes while lcores read it.
//!
//! ```
//! use dpdk::hash::HashTable;
//! use std::net::Ipv4Addr;
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! let mut services = HashTable::new(&eal, 1024)?;
//! let (web, other) = ((Ipv4Addr::new(192, 0, 2, 1), 80_u16), (Ipv4Addr::LOCALHOST, 22));
//! services.insert(web, "web")?;
//!
//! let mut found = [None; 2];
//! services.get_bulk(&[other, web], &mut found);
//! assert_eq!(found, [None, Some(&"web")]);
//! # Ok::<(), dpdk::Error>(())
//! ```

mod flow_table;
mod index;
mod iter;
mod key;
#[cfg(feature = "rcu")]
mod shared;
mod slots;
mod table;
mod wheel;

pub use flow_table::{FlowTable, FlowTableBuilder};
pub use iter::{Iter, IterMut};
pub use key::{BytesOf, Key, KeyBytes};
#[cfg(feature = "rcu")]
pub use shared::{SharedHashTable, SharedHashTableBuilder};
pub use table::{HashTable, HashTableBuilder};
