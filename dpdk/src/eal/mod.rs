//! DPDK's environment abstraction layer: its threads, memory and buses.
//!
//! # The log
//!
//! DPDK's log goes to the `log` crate, under the target `dpdk`. In a program with no logger, errors
//! and warnings go to standard error; so does the rest if a level is set, with `--log-level` or
//! [`EalBuilder::log_level`].
//!
//! # Forks
//!
//! Fork before the EAL starts. A later fork has no worker lcores, so launching there is an error,
//! and shares DPDK's memory with its parent, so only one of the two may go on using DPDK.

mod builder;
mod diagnosis;
mod placement;
mod start;

pub use builder::EalBuilder;

pub use crate::runtime::{Eal, EalArgs, is_option, version};
