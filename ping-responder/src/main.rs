//! `ping-responder`: answers ARP, neighbour discovery and ping from user space, on DPDK.

#![forbid(unsafe_code)]

mod capture;
mod check;
mod cli;
mod counters;
mod dumpcap;
mod eal_args;
mod interface_name;
mod live;
mod output;
mod replay;
mod stop;
mod system;
mod telemetry;

use std::process::ExitCode;

use anyhow::{Context, Result};

use cli::Options;
use output::Output;

const FAILURE: u8 = 1;
const BAD_USAGE: u8 = 2;

fn main() -> ExitCode {
    let arguments = std::env::args_os().skip(1).collect();
    let options = Options::read(arguments).unwrap_or_else(|error| error.exit());
    let output = match Output::start(&options) {
        Ok(output) => output,
        Err(error) => {
            eprintln!("error: cannot set up the output: {error}");
            return FAILURE.into();
        }
    };
    let outcome = run(&options, &output);
    output.finish(outcome.as_ref().err());
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if live::is_bad_usage(&error) => BAD_USAGE.into(),
        Err(_) => FAILURE.into(),
    }
}

fn run(options: &Options, output: &Output) -> Result<()> {
    if options.check {
        return check::run(options.json);
    }
    for path in options.pcap_out.iter().chain(&options.capture) {
        capture::refuse_to_overwrite(path, "/dev/stdout".as_ref(), "the summary")?;
    }
    stop::on_signals().context("cannot handle signals")?;
    match &options.pcap_in {
        Some(input) => replay::run(capture::InputName(input), options, output),
        None => live::run(options, output),
    }
}
