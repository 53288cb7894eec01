//! The set-up that the examples share.
#![allow(dead_code, reason = "no example uses all of it")]

pub mod options;
pub mod routes;

use std::error::Error;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use dpdk::port::TxOffloads;
use dpdk::{Eal, MacAddr, Mempool, PortConfig, PortId, QueueId, RxQueue, SharedBurst, TxQueue};
use signal_hook::consts::{SIGINT, SIGTERM};

pub type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// Whether Ctrl-C or SIGTERM has come.
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn is_asked(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Starts the EAL from the command line, and runs `program` with the arguments after `--`.
///
/// DPDK's warnings and errors are shown. `RUST_LOG=dpdk=info` shows more, and `RUST_LOG=dpdk=debug`
/// with the EAL's `--log-level=debug` shows all.
pub fn run(program: impl FnOnce(&Eal, &[String], &Stop) -> Outcome) -> ExitCode {
    env_logger::init_from_env(env_logger::Env::new().default_filter_or("warn"));
    let start = || {
        let stop = Stop::default();
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, stop.0.clone())?;
        }
        let (eal, arguments) = Eal::from_args(std::env::args())?;
        program(&eal, &arguments, &stop)
    };
    match start() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// A started port with one queue each way.
pub struct Link {
    pub rx: RxQueue,
    pub tx: TxQueue,
    pub mac: MacAddr,
}

/// Which frames a port is to receive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hearing {
    /// Those for its own address, and broadcasts.
    Own,
    /// Every frame, if the device allows that. The virtual functions of clouds do not.
    All,
}

/// A pool that is large enough for every port's rings. Packing it is faster with no hugepages;
/// af_xdp's zero copy then needs them.
pub fn pool(eal: &Eal) -> dpdk::Result<Mempool> {
    let capacity = 4096 * eal.ports().len().max(1) - 1;
    Mempool::builder(capacity).packed(true).build(eal)
}

/// Starts a port, with chained packets allowed if the device takes them.
pub fn open(eal: &Eal, id: PortId, config: &PortConfig, hearing: Hearing) -> dpdk::Result<Link> {
    let port = eal.open_port(id)?;
    let chains = port.info().tx_offloads() & TxOffloads::MULTI_SEGS;
    let port = port.configure(&config.clone().tx_offloads(chains))?;
    if hearing == Hearing::All {
        match port.set_promiscuous(true) {
            Err(error) if error.is_unsupported() => eprintln!("going on without: {error}"),
            outcome => outcome?,
        }
    }
    let mut port = port.start()?;
    let (rx, tx) = port.queue_pair(QueueId::FIRST)?;
    let mac = port.mac()?;
    Ok(Link { rx, tx, mac })
}

/// [`open`]s every port, in order.
pub fn open_all(eal: &Eal, config: &PortConfig, hearing: Hearing) -> dpdk::Result<Vec<Link>> {
    // With no port, asking for the first gives the error that says why there is none.
    let mut ids = eal.ports();
    if ids.is_empty() {
        ids.push(PortId::new(0));
    }
    let open = |id| open(eal, id, config, hearing);
    ids.into_iter().map(open).collect()
}

/// The index of a port's link.
pub fn find(links: &[Link], port: PortId) -> Outcome<usize> {
    let index = links.iter().position(|it| it.tx.port() == port);
    Ok(index.ok_or(format!("there is no port {port}"))?)
}

/// Empties `burst`, and says how many of its packets the queue took.
pub fn send_or_drop<const N: usize>(tx: &mut TxQueue, burst: &mut SharedBurst<N>) -> usize {
    let mut sent = 0;
    while !burst.is_empty() {
        match tx.send_shared(burst) {
            Ok(0) => burst.clear(),
            Ok(count) => sent += count,
            Err(_) => burst.drop_front(1),
        }
    }
    sent
}
