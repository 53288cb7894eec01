//! `dpdk::app` against the real DPDK.

mod exports;
mod harness;
mod idle;
mod lacp;
mod ports;
mod resets;
mod runs;
mod signals;
mod workers;

use std::fmt::Display;
use std::process::Command;
use std::time::Duration;

use dpdk::app::{App, AppBuilder, Runner};
use dpdk::port::TxOffloads;
use dpdk::{Burst, PortConfig, PortId, RxQueue, TxQueue, Vdev, testing};
use test_support::alone;

/// A run that reaches this limit has failed.
const PATIENCE: Duration = Duration::from_secs(30);

/// DPDK has few port ids, and the shared EAL few lcores, so the tests take turns.
fn turn() -> testing::Workers {
    testing::workers()
}

fn start(builder: AppBuilder<'_>, vdevs: impl IntoIterator<Item = Vdev>) -> dpdk::Result<App> {
    let ports = vdevs
        .into_iter()
        .map(|it| testing::eal().attach(&it).unwrap());
    builder.opened_ports(ports).start(testing::eal())
}

fn silent_null() -> Vdev {
    Vdev::null().arg("no-rx", 1)
}

fn runner(app: &App) -> Runner<'_> {
    app.runner().handle_signals(false).time_limit(PATIENCE)
}

/// An app with one port, and the queues of the port at the far end of its wire.
struct Wired {
    far: Vec<(RxQueue, TxQueue)>,
    port: PortId,
    app: App,
}

impl Wired {
    fn new(builder: AppBuilder<'_>, queues: u16) -> Self {
        let (near, far) = testing::port_pair(queues);
        let port = near.id();
        let app = builder.opened_ports([near]).start(testing::eal()).unwrap();
        let config = PortConfig::new(app.pool()).tx_offloads(TxOffloads::MULTI_SEGS);
        let far = far.configure(&config.queues(queues)).unwrap();
        let far = far.start().unwrap().queue_pairs().unwrap();
        Self { far, port, app }
    }

    fn arrived(&mut self, queue: usize) -> Vec<Vec<u8>> {
        let mut burst = Burst::<2048>::new();
        self.far[queue].0.receive(&mut burst);
        burst.iter().map(|packet| packet.to_vec()).collect()
    }
}

/// Runs the calling test again in a process of its own, and says whether this is that run.
fn is_alone() -> bool {
    if !alone::is_alone() {
        alone::run_again(Command::new);
    }
    alone::is_alone()
}

#[track_caller]
fn assert_fails<T>(result: Result<T, impl Display>, words: &str) {
    let Err(error) = result else {
        panic!("it worked, and should have failed with {words:?}");
    };
    assert!(error.to_string().contains(words), "{error}");
}
