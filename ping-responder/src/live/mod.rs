//! Answering on DPDK ports, from start to summary.

mod devices;
mod filters;
mod lane;
mod plan;
mod port;
mod resources;
mod sender;
mod shared;
mod watch;

use std::sync::Mutex;
use std::time::Instant;

use anyhow::{Context, Result};
use dpdk::app::{App, Feature};
use dpdk::port::RssHash;
use serde_json::{Value, json};

use crate::capture::{self, Writer};
use crate::cli::Options;
use crate::output::Output;
use crate::{dumpcap, eal_args, stop, telemetry};
use devices::Devices;
use plan::Plan;
use port::LivePort;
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
    let plans = devices.ports.iter().map(plan).collect::<Result<Vec<_>>>()?;
    let app = start_ports(&mut devices, &plans, options)?;
    let ports = (app.ports().iter().zip(&plans))
        .map(|(port, plan)| LivePort::new(&app, port, plan.host.clone(), devices.tap.as_ref()))
        .collect::<Result<Vec<_>>>()?;
    let names = Vec::from_iter(ports.iter().map(LivePort::to_string));
    let capture = options.capture.as_deref();
    let capture = capture
        .map(|path| Writer::create(path, &names))
        .transpose()?;
    let counters = |_| ports.iter().map(|_| Mutex::default()).collect();
    let shared = Shared {
        options,
        output,
        app: &app,
        ports: &ports,
        capture: capture.map(Mutex::new),
        published: (0..options.queues.get()).map(counters).collect(),
        start: Instant::now(),
    };

    let answer = || {
        // Where the user has not chosen a CPU, the scheduler knows better which is free.
        let runner = (app.runner().pin_thread(eal_args::names_cores(&options.eal)))
            .handle_signals(false)
            .time_limit(options.duration)
            .when_ready(|| announce_readiness(&shared, &devices));
        watch::add_to(runner, &shared)?.run_workers(|worker| lane::poll(&shared, worker))?;
        Ok(())
    };
    let polled = telemetry::serve_counters(output, || shared.summary(), answer);
    let mut summary = shared.summary();
    let captured = shared.flush_capture();
    let pools = Vec::from_iter(app.pools().cloned());
    let closed = app.close().map_err(Into::into);
    summary.mbufs_leaked = pools.iter().map(|pool| pool.in_use()).sum();
    let shown = output.summary(&summary);
    polled.and(captured).and(closed).and(shown)
}

fn start_ports(devices: &mut Devices, plans: &[Plan], options: &Options) -> Result<App> {
    let ids = Vec::from_iter(devices.ports.iter().map(|port| port.id().to_string()));
    App::builder()
        .opened_ports(devices.ports.drain(..))
        .stop_if_tap_leaves(true)
        .workers(options.queues.get().into())
        .queues(options.queues.get())
        .prefer(Feature::Rss(RssHash::IP))
        .busy_poll(options.busy_poll)
        .stop_handle(&stop::HANDLE)
        .configure(|info, config| {
            let own = plans.iter().filter(|plan| plan.name == info.name());
            own.fold(config, |config, plan| plan.configure(info, config))
        })
        .start(&devices.eal)
        .with_context(|| format!("cannot start port {}", ids.join(" or ")))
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
