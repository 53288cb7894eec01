//! DPDK's environment abstraction layer: its threads, memory and buses.
//!
//! # The log
//!
//! DPDK's log goes to the `log` crate, under the target `dpdk`. In a program with no logger, errors
//! and warnings go to standard error; so does the rest if a level is set, with `--log-level` or
//! [`EalBuilder::log_level`].
//!
//! The logger gets these lines on a thread of its own, so it may use this library. The call that
//! makes a line waits until the logger has it, for 200 ms at most. Lines that the logger's own
//! calls cause on that thread go to standard error.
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
