//! What the workspace's tests, benchmarks and fuzz targets share.

pub mod alone;
pub mod built_examples;
pub mod capture_checks;
pub mod net_checks;
pub mod netns;
pub mod parser_checks;
mod process;
