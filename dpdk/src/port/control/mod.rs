//! A live port: its link, filters, counters and events.

#[cfg(feature = "bond")]
pub(super) mod bond;
mod details;
pub(super) mod events;
mod filters;
pub(super) mod link;
mod rss;
pub(super) mod stats;
