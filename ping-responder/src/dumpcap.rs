//! `--dumpcap`: letting DPDK's own tools attach.

use anyhow::{Result, bail};
use dpdk::Eal;

use crate::cli::Options;
use crate::system::Machine;

/// Lets them attach, if that was asked for.
pub fn enable(eal: &Eal, options: &Options) -> Result<()> {
    if !options.dumpcap {
        return Ok(());
    }
    // The library would blame a `--no-huge` that the user never wrote.
    if !eal.has_hugepages() && !options.eal.contains("--no-huge") {
        match Machine::at("/").hugepage_lack() {
            Some(lack) => {
                let remedy = lack.remedy.unwrap_or_default();
                bail!("--dumpcap needs hugepages, and {}: {remedy}", lack.cause)
            }
            None => bail!("--dumpcap needs hugepages, and this container is allowed none"),
        }
    }
    Ok(dpdk::pdump::enable(eal)?)
}
