//! Answering on DPDK ports, from start to summary.
//!
//! Each module knows only those before it: `resources`, `devices`, `plan`, `pool`, `filters`,
//! `recovery`, `port`, `shared`, then the lanes, the poll loop and `rounds`, and beside those `watch`.

mod devices;
mod filters;
mod idle;
mod lane;
mod plan;
mod poll;
mod pool;
mod port;
mod recovery;
mod resources;
mod rounds;
mod sender;
mod shared;
mod watch;

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::time::Instant;
use std::{panic, thread};

use anyhow::{Context, Result};
use dpdk::Eal;
use serde_json::{Value, json};

use crate::capture::{self, Writer};
use crate::cli::Options;
use crate::output::Output;
use crate::{dumpcap, eal_args, telemetry};
use devices::Devices;
use plan::Plan;
use port::LivePort;
use rounds::Rounds;
use shared::Shared;

const READY: &str = "DPDK initialized. Waiting for packets...";

pub fn run(options: &Options, output: &Output) -> Result<()> {
    if let Some(path) = &options.capture {
        eal_args::captures_read(&options.eal)
            .try_for_each(|input| capture::refuse_to_overwrite(path, input, "the input"))?;
    }
    let mut devices = Devices::open(options)?;
    dumpcap::enable(&devices.eal, options)?;
    let plan = |port| Plan::new(port, &devices.interfaces_before, options);
    let plans = devices
        .ports
        .drain(..)
        .map(plan)
        .collect::<Result<Vec<_>>>()?;
    let pool = pool::create(&devices.eal, &plans, options)?;
    let start = |plan| LivePort::start(plan, &pool, devices.tap.as_ref(), options);
    let ports = plans.into_iter().map(start).collect::<Result<Vec<_>>>()?;
    let names = Vec::from_iter(ports.iter().map(LivePort::to_string));
    let capture = options.capture.as_deref();
    let capture = capture
        .map(|path| Writer::create(path, &names))
        .transpose()?;
    let counters = |_| ports.iter().map(|_| Mutex::default()).collect();
    let shared = Shared {
        options,
        output,
        pool: &pool,
        ports: &ports,
        capture: capture.map(Mutex::new),
        published: (0..options.queues.get()).map(counters).collect(),
        is_pausing: AtomicBool::new(false),
        start: Instant::now(),
    };
    let rounds = Rounds::new(&shared)?;

    let answer = || {
        announce_readiness(&shared, &devices);
        poll_and_watch(&devices.eal, &shared, rounds)
    };
    let polled = telemetry::serve_counters(output, || shared.summary(), answer);
    let mut summary = shared.summary();
    let captured = shared.flush_capture();
    let closed = ports
        .into_iter()
        .map(LivePort::close)
        .fold(Ok(()), Result::and);
    summary.mbufs_leaked = pool.in_use();
    let shown = output.summary(&summary);
    polled.and(captured).and(closed).and(shown)
}

/// Whether the fault is in the command line, though only DPDK could tell.
pub fn is_bad_usage(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(dpdk::Error::BadArgument { .. }))
}

fn announce_readiness(shared: &Shared<'_>, devices: &Devices) {
    let mut lines = Vec::from_iter(shared.ports.iter().map(LivePort::describe));
    if let Some(tap) = &devices.tap {
        let commands = tap.commands_to_try(shared.options);
        lines.push("Try, in another terminal:".into());
        lines.extend(commands.iter().map(|command| format!("  {command}")));
    }
    lines.push(READY.into());
    let ports = Value::from_iter(shared.ports.iter().map(LivePort::as_json));
    let ready = json!({ "type": "ready", "message": READY, "ports": ports });
    shared.output.announce(&lines.join("\n"), &ready);
}

fn poll_and_watch(eal: &Eal, shared: &Shared<'_>, rounds: Rounds<'_>) -> Result<()> {
    thread::scope(|threads| {
        let watcher = thread::Builder::new().name("watch".into());
        let watcher = watcher.spawn_scoped(threads, || watch::until_stopped(shared));
        let watcher = watcher.context("cannot start a thread")?;
        let polled = rounds.until_stopped(eal);
        watcher.thread().unpark();
        let watched = watcher.join();
        (watched.unwrap_or_else(|payload| panic::resume_unwind(payload))).and(polled)
    })
}
