//! Raw bindings to DPDK. Most programs want the safe API of the `safe-dpdk` package instead.
//!
//! - `rte_*` items are generated from the installed headers, so they vary with its release.
//! - `dpdk_rs_*` items come from a C shim. They wrap DPDK's inline functions and macros, and are
//!   the same on every release.
//! - [`inline`], [`lpm`] and [`ring`] have the packet path in Rust, where a call into the shim
//!   would cost too much.
//!
//! By default only what `safe-dpdk` needs is bound. A Cargo feature for each of DPDK's libraries, such
//! as `cryptodev`, binds all of it, inline functions too; `full` takes every one, and `experimental`
//! adds what DPDK has not made stable. docs.rs shows only a few of them: run `cargo doc`.
//!
//! The build script of a direct dependent can read `DEP_DPDK_VERSION`, `DEP_DPDK_VERSION_YEAR`,
//! `DEP_DPDK_VERSION_MONTH` and `DEP_DPDK_INCLUDE`.

pub mod eal_options;
pub mod inline;
pub mod lpm;
pub mod ring;

#[allow(
    clippy::all,
    clippy::missing_panics_doc,
    clippy::undocumented_unsafe_blocks,
    improper_ctypes,
    missing_debug_implementations,
    missing_docs,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals,
    unnecessary_transmutes,
    unsafe_op_in_unsafe_fn
)]
mod bindings {
    #[cfg(not(snapshot))]
    include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
    #[cfg(snapshot)]
    include!("snapshot.rs");
}

pub use bindings::*;

/// The version of the DPDK that these bindings were built against, such as `24.11.1`.
pub const VERSION: &str = env!("DPDK_VERSION");
