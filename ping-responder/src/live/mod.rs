//! Answering on DPDK ports, from start to summary.
//!
//! Each module knows only those before it: `resources`, `devices`, `pool`, `port`, `shared`, then
//! the lanes and the poll loop, and beside those `watch`.

mod devices;
mod filters;
mod idle;
mod lane;
mod poll;
mod pool;
mod port;
mod resources;
mod sender;
mod shared;
mod watch;

use std::sync::Mutex;
use std::time::Instant;
use std::{panic, thread};

use anyhow::{Context, Result};
use dpdk::Eal;
use serde_json::{Value, json};

use crate::capture::{self, Writer};
use crate::cli::Options;
use crate::output::Output;
use crate::{eal_args, stop};
use devices::Devices;
use lane::Lane;
use port::LivePort;
use shared::Shared;

const READY: &str = "DPDK initialized. Waiting for packets...";

pub fn run(options: &Options, output: &Output) -> Result<()> {
    if let Some(path) = &options.capture {
        eal_args::captures_read(&options.eal)
            .try_for_each(|input| capture::refuse_to_overwrite(path, input, "the input"))?;
    }
    let mut devices = Devices::open(options)?;
    let pool = pool::create(&devices, options)?;
    let mut ports = Vec::new();
    let mut queues = Vec::from_iter((0..options.queues.get()).map(|_| Vec::new()));
    for port in std::mem::take(&mut devices.ports) {
        let mut port = LivePort::start(port, &devices, &pool, options)?;
        for (of_lcore, pair) in queues.iter_mut().zip(port.queue_pairs()?) {
            of_lcore.push(pair);
        }
        ports.push(port);
    }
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
        published: queues.iter().map(counters).collect(),
        start: Instant::now(),
    };
    let lanes = queues.into_iter().map(|of_lcore| {
        let lane = |(index, (rx, tx))| Lane::new(&shared, index, rx, tx);
        of_lcore.into_iter().enumerate().map(lane).collect()
    });
    let lanes = lanes.collect();

    announce_readiness(&shared, &devices);
    let polled = poll_everywhere(&devices.eal, &shared, lanes);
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

/// Polls each list of lanes on an lcore of its own, the first on this one, until the stop.
fn poll_everywhere(eal: &Eal, shared: &Shared<'_>, lanes: Vec<Vec<Lane<'_>>>) -> Result<()> {
    let poll = move |mut lanes: Vec<Lane<'_>>| {
        let _stop = stop::OnDrop;
        poll::until_stopped(shared, &mut lanes);
    };
    thread::scope(|threads| {
        let watcher = thread::Builder::new().name("watch".into());
        let watcher = watcher.spawn_scoped(threads, || watch::until_stopped(shared));
        let watcher = watcher.context("cannot start a thread")?;
        let polled = eal.scope(|lcores| {
            let _stop = stop::OnDrop;
            let mut lanes = lanes.into_iter();
            let first = lanes.next().unwrap_or_default();
            for (lcore, lanes) in eal.workers().into_iter().zip(lanes) {
                lcores.launch(lcore, move || poll(lanes))?;
            }
            // Where the user has not chosen a CPU, the scheduler knows better which is free.
            let pin = eal_args::names_cores(&shared.options.eal).then(|| eal.pin_thread());
            let _pinned = pin.transpose()?;
            poll(first);
            Ok(())
        });
        watcher.thread().unpark();
        let watched = watcher.join();
        (watched.unwrap_or_else(|payload| panic::resume_unwind(payload))).and(polled)
    })
}
