//! One lcore's host.

mod config;
mod errors;
mod link;
mod outcome;
mod receive;
mod send;
mod state;

pub use outcome::{HostStats, NotSent, Received, Recipient};
pub use state::Host;
