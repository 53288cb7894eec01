//! A whole program: start the ports, give each lcore a worker, and run until Ctrl-C.
//!
//! This forwarder runs on every lcore. It sleeps when no packets arrive, brings a port back after
//! a reset, and prints its totals at the end.
//!
//! ```no_run
//! use dpdk::app::{App, Feature};
//!
//! fn main() -> dpdk::Result<()> {
//!     let (eal, _) = dpdk::Eal::from_args(std::env::args())?;
//!     let app = App::builder().prefer(Feature::Promiscuous).start(&eal)?;
//!     let totals = app.run(|worker, from, burst| {
//!         worker.send_burst(worker.peer(from), burst);
//!         Ok(())
//!     })?;
//!     println!("{totals}");
//!     Ok(())
//! }
//! ```
//!
//! There are three steps, and you can stop after any of them.
//!
//! # 1. Start the ports
//!
//! [`App::builder`] chooses the ports and what they need. A [`Feature`] that you
//! [require](AppBuilder::require) is an error if a port lacks it. One that you
//! [prefer](AppBuilder::prefer) is used on the ports that have it. Each port gets a queue for each
//! worker, with RSS, and a pool that is large enough for the rings, on the port's NUMA node.
//! Printing the [`App`] shows what was chosen, one line for each port.
//!
//! To use the queues yourself, take them from [`App::lock_port`].
//!
//! # 2. Workers
//!
//! A [`Worker`] receives from its own queues and can send to every port. Sending never fails and
//! never waits: a packet that cannot be sent is dropped and counted by reason, and the packets
//! behind it go on. If a device has fewer queues than there are workers, its receive queues go to
//! some of the workers, and its transmit queues are shared behind a lock.
//!
//! To run workers on threads of your own, take them with [`App::take_workers`].
//!
//! # 3. Run
//!
//! [`App::run`] calls a closure for each burst. [`App::run_workers`] calls a closure once on each
//! lcore, and that closure contains the loop. Its local variables are the state of that lcore, so
//! they need no lock and need not be `Send`.
//!
//! ```
//! use std::collections::HashSet;
//! use std::time::Duration;
//!
//! use dpdk::app::{App, Interval};
//! use dpdk::{Burst, Eal, Vdev};
//!
//! let eal = Eal::builder().lcores(2).vdev(Vdev::null()).init()?;
//! let app = App::builder().start(&eal)?;
//! let runner = app.runner().time_limit(Duration::from_millis(50));
//! let totals = runner.run_workers(|worker| {
//!     let (mut burst, mut seen) = (Burst::<32>::new(), HashSet::new());
//!     let repeated = worker.counter("repeated")?;
//!     let mut forget = Interval::new(Duration::from_secs(1));
//!     while worker.next_turn() {
//!         while let Some(from) = worker.receive(&mut burst) {
//!             for packet in burst.drain() {
//!                 match seen.insert(packet.to_vec()) {
//!                     true => worker.send(from, packet),
//!                     false => repeated.add(1),
//!                 }
//!             }
//!         }
//!         if worker.is_due(&mut forget) {
//!             seen.clear();
//!         }
//!     }
//!     Ok(())
//! })?;
//! let traffic = totals.traffic();
//! assert_eq!(Some(traffic.received - traffic.sent), totals.counter("repeated"));
//! # Ok::<(), dpdk::Error>(())
//! ```
//!
//! [`Worker::next_turn`] does the housekeeping between bursts, and returns `false` when it is time
//! to stop. An error or a panic on one lcore stops the others and reaches the caller.
//!
//! | To | Use |
//! |---|---|
//! | make a packet | [`Worker::pool`] |
//! | know a port's MAC address or MTU | [`Worker::port`] |
//! | do something regularly on an lcore | [`Worker::is_due`] |
//! | use [`Timers`](crate::timer::Timers) or poll a ring | your loop, with [`Worker::wake_within`] and [`Worker::stay_awake`] |
//! | read tables that change under RCU | `Worker::next_turn_reporting` |
//! | do something regularly on another thread | [`Runner::every`] |
//! | install flow rules | [`App::lock_port`] |
//! | stop from another thread | [`App::stop_handle`] |
//! | read the counters while it runs | [`App::totals`], or `/app/totals` in [telemetry](crate::telemetry) |
//! | give the counters to Prometheus | [`Totals::to_prometheus`], or `App::serve_metrics` |
//! | test your closure with `cargo test` | `testing::Harness` |
//!
//! Ports that need regular calls, such as an LACP bond or Amazon's ENA, get them from a thread of
//! their own, so a worker can sleep. LACP also needs its bond to be polled. If your loop never
//! receives, the worker polls the bond, and frees the packets that arrive.

mod builder;
mod counters;
mod device;
mod export;
mod feature;
mod handle;
mod idle;
mod interval;
mod mail;
#[cfg(feature = "metrics")]
mod metrics;
mod monitor;
mod plan;
mod pools;
mod port;
mod receiver;
mod runner;
mod sender;
mod shared;
mod signals;
mod stop;
mod totals;
mod worker;

pub use builder::AppBuilder;
pub use counters::Counter;
pub use device::PortGuard;
pub use feature::Feature;
pub use handle::App;
pub use interval::Interval;
#[cfg(feature = "metrics")]
pub use metrics::MetricsServer;
pub use port::AppPort;
pub use runner::Runner;
pub use stop::StopHandle;
pub use totals::{DeviceTotals, Totals, Traffic};
pub use worker::{Result, Worker};

pub use crate::error::ProgramError;
