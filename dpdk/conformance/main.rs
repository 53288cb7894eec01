//! Drives a port through the safe API at random, to find where its driver breaks the safety
//! promise. `--help` gives the options, and `docs/conformance.md` the method.

// Only `kernel` has any, and it never touches DPDK.
#![deny(unsafe_code)]

mod call;
mod calls;
mod cases;
mod child;
mod far_end;
mod fault;
mod frame;
mod journal;
#[allow(unsafe_code)]
mod kernel;
mod machine;
mod memory;
mod options;
mod rig;
mod shrink;
mod supervisor;
mod worker;

use std::process::ExitCode;

use options::{Mode, Options};

fn main() -> ExitCode {
    run().unwrap_or_else(|error| {
        eprintln!("dpdk-conformance: {error}");
        ExitCode::from(2)
    })
}

fn run() -> fault::Setup<ExitCode> {
    let options = Options::parse(std::env::args().skip(1))?;
    match &options.mode {
        Mode::Help => print!("{}", options::HELP),
        Mode::List => rig::all().iter().for_each(|rig| println!("{}", rig.name)),
        Mode::Reflect(interface) => far_end::reflect(interface)?,
        Mode::Work(journal) => worker::run(&options, journal)?,
        Mode::Supervise => return supervisor::run(&options),
    }
    Ok(ExitCode::SUCCESS)
}
