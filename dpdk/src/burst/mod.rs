//! Batches of packets.

mod alloc;
mod shared;
mod unique;

pub use shared::{SharedBurst, SharedDrain};
pub use unique::{Burst, Drain, IntoIter};
