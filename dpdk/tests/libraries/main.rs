//! DPDK's further libraries, on the shared EAL.

mod acl;
mod destructors;
mod examples;
mod field_acl;
mod flow;
mod memory;
mod meter;
mod shared_hash;
mod shared_lpm;

use test_support::{alone, built_examples, netns};

use std::fmt::Display;

/// The text of the error.
#[track_caller]
fn refusal<T>(result: Result<T, impl Display>) -> String {
    result.err().expect("it should have failed").to_string()
}
