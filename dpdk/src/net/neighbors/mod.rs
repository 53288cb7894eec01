//! The neighbour cache (RFC 826, RFC 4861).

mod cache;
mod table;
mod word;

pub use cache::NeighborState;
pub(super) use cache::{Event, Evidence, Held, Peer, Solicitor};
pub(super) use table::Reader;
pub use table::{Neighbor, NeighborTable, NeighborTableBuilder};
