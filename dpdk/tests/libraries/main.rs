//! DPDK's further libraries, on the shared EAL.

mod acl;
#[path = "../support/alone.rs"]
mod alone;
#[path = "../support/built_examples.rs"]
mod built_examples;
mod examples;
mod flow;
mod memory;
mod meter;
#[path = "../support/netns.rs"]
mod netns;
mod shared_hash;
mod shared_lpm;

use std::fmt::Display;

/// The text of the error.
#[track_caller]
fn refusal<T>(result: Result<T, impl Display>) -> String {
    result.err().expect("it should have failed").to_string()
}
