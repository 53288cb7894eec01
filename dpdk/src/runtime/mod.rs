//! What every module needs of the running EAL. [`crate::eal`] starts and ends it.

mod args;
pub(crate) mod capability;
mod cpu_set;
pub(crate) mod fork;
mod handle;
pub(crate) mod log;
mod log_relay;
mod version;

pub use args::{EalArgs, is_option};
pub(crate) use cpu_set::CpuSet;
pub use handle::Eal;
pub(crate) use version::release;
pub use version::version;
