//! Answers `dpdk-telemetry.py`, and whatever else speaks DPDK's telemetry protocol.
//!
//! The EAL's `--telemetry` option starts the server, and so does [`serve`]. With the `telemetry`
//! feature, `register` adds commands of your own.
//!
//! DPDK's own server calls drivers with no lock, cannot be stopped before the EAL's memory goes,
//! and crashes on some parameters. So clients reach one of ours, which passes on the commands below
//! one at a time, while no port can be configured, stopped or closed. Any other gets `null`.
//!
//! | Commands, where the release has them | Parameter |
//! |---|---|
//! | `/`, `/info`, `/help` | for `/help`, a command |
//! | `/ethdev/list` | |
//! | `/ethdev/stats`, `xstats`, `link_status`, `info`, `macs` | a started port |
//! | `/eal/params`, `app_params`, `heap_list`, `lcore/list`, `lcore/usage` | |
//! | `/eal/heap_info`, `lcore/info` | a heap or an lcore |
//! | `/app/totals`, while there is an [`App`](crate::app::App): its [counters](crate::app::Totals::to_json) | |

mod builtin;
mod commands;
mod protocol;
mod server;
mod socket;
#[cfg(feature = "telemetry")]
mod typed;

pub(crate) use commands::Listing;
pub use server::serve;
pub(crate) use server::stop;
#[cfg(feature = "telemetry")]
pub use typed::{Registration, register, register_during};
