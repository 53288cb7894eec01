//! `dpdk::app` against loops that do the same work by hand: they also count, and look for a stop.

#![forbid(unsafe_code)]

mod support;

use std::hint::black_box;
use std::sync::Mutex;

use dpdk::app::{App, StopHandle, Worker};
use dpdk::port::{BufferedSender, DropCounts};
use dpdk::wire::Ethernet;
use dpdk::{Burst, Eal, PortId, QueueId, RxQueue, TxQueue, Vdev};

use support::{Done, Turn};

type Queues = (RxQueue, TxQueue);

#[inline(always)]
fn swap_macs(burst: &mut Burst) {
    for packet in burst {
        if let Ok((ethernet, _)) = Ethernet::split_mut(packet.data_mut()) {
            ethernet.swap_addresses();
        }
    }
}

/// The time of starting and ending the run is left out.
#[inline(never)]
fn run(app: &App, turn: Turn, handle: impl Fn(&mut Worker, PortId, &mut Burst) + Sync) -> Done {
    let (before, done) = (app.totals().traffic().sent, Mutex::new(None));
    let runner = app.runner().time_limit(turn.length());
    let totals = runner.run_workers(|worker| {
        let start = worker.now();
        worker.for_each_burst(|worker, from, burst| {
            handle(worker, from, burst);
            Ok(())
        })?;
        *done.lock().unwrap() = Some(worker.now() - start);
        Ok(())
    });
    Done {
        items: (totals.unwrap().traffic().sent - before) as usize,
        time: done.into_inner().unwrap().unwrap(),
    }
}

fn with_app(app: &App, name: &str, turn: Turn) -> Option<Done> {
    Some(match name {
        "swap-ring" | "swap-null" => run(app, turn, |worker, from, burst| {
            swap_macs(burst);
            worker.send_burst(from, burst);
        }),
        "forward" => run(app, turn, |worker, from, burst| {
            worker.send_burst(worker.peer(from), burst);
        }),
        "scatter" => {
            let ports = [0, 1].map(|place| app.ports()[place].id());
            run(app, turn, move |worker, _, burst| {
                for (index, packet) in burst.drain().enumerate() {
                    worker.send(ports[index % 2], packet);
                }
            })
        }
        _ => return None,
    })
}

/// Each receive queue feeds the transmit queue beside it.
#[inline(never)]
fn by_hand(paths: &mut [Queues], turn: Turn, work: impl Fn(&mut Burst)) -> Done {
    let (stop, mut drops) = (black_box(StopHandle::new()), DropCounts::new());
    let (mut burst, mut received) = (Burst::new(), 0);
    let done = turn.repeat(|| {
        assert!(!stop.is_stopped());
        let mut sent = 0;
        for (rx, tx) in &mut *paths {
            received += rx.receive(&mut burst);
            work(&mut burst);
            sent += tx.send_or_drop(&mut burst, &mut drops);
        }
        sent
    });
    black_box(received);
    done
}

#[inline(never)]
fn scatter_by_hand(rig: &mut Rig, turn: Turn) -> Done {
    let Rig {
        paths,
        inputs,
        outputs,
        ..
    } = rig;
    for (rx, tx) in paths.drain(..) {
        inputs.push(rx);
        outputs.push(BufferedSender::new(tx));
    }
    let (inputs, outputs) = (&mut inputs[..], &mut outputs[..]);
    let (stop, mut burst) = (black_box(StopHandle::new()), Burst::<32>::new());
    let done = turn.repeat(|| {
        assert!(!stop.is_stopped());
        let mut received = 0;
        for rx in &mut *inputs {
            received += rx.receive(&mut burst);
            for (index, packet) in burst.drain().enumerate() {
                outputs[index % 2].push(packet);
            }
        }
        outputs.iter_mut().for_each(|it| _ = it.flush());
        received
    });
    assert!(outputs.iter().all(|it| it.dropped() == 0));
    done
}

/// The ports of one loop, and their queues if the loop is a peer.
struct Rig {
    paths: Vec<Queues>,
    inputs: Vec<RxQueue>,
    outputs: Vec<BufferedSender>,
    app: App,
}

impl Rig {
    /// Both sides get their ports from an app, so that their pools and rings are alike. A loopback
    /// port gets `in_flight` packets to go round it.
    fn new(eal: &Eal, name: &str, is_peer: bool, in_flight: usize) -> dpdk::Result<Self> {
        let vdevs = match name {
            "swap-ring" => vec![Vdev::loopback()],
            "swap-null" => vec![Vdev::null()],
            _ => vec![Vdev::null(), Vdev::null()],
        };
        let ports = vdevs.iter().map(|vdev| eal.attach(vdev));
        let builder = App::builder().opened_ports(ports.collect::<Result<Vec<_>, _>>()?);
        let (app, mut paths) = (builder.start(eal)?, Vec::new());
        let ids = Vec::from_iter(app.ports().iter().map(|port| port.id()));
        let primer = || -> dpdk::Result<_> {
            let mut burst = Burst::<64>::new();
            for _ in 0..in_flight {
                burst.push(app.pool().alloc_from(&[0; 64])?)?;
            }
            Ok(burst)
        };
        if is_peer {
            for (&from, &to) in ids.iter().zip(ids.iter().rev()) {
                let rx = app.lock_port(from)?.rx_queue(QueueId::FIRST)?;
                paths.push((rx, app.lock_port(to)?.tx_queue(QueueId::FIRST)?));
            }
            paths[0].1.send(&mut primer()?)?;
        } else {
            app.run_workers(|worker| {
                worker.send_burst(ids[0], &mut primer()?);
                Ok(())
            })?;
        }
        Ok(Self {
            paths,
            inputs: Vec::new(),
            outputs: Vec::new(),
            app,
        })
    }
}

fn main() -> support::Result {
    support::main(|eal| {
        let mut rigs = std::collections::BTreeMap::new();
        support::serve(eal, |request, size, turn| {
            let peer = request.strip_prefix("peer-");
            let rig = (rigs.entry((request.to_owned(), size))).or_insert_with(|| {
                Rig::new(eal, peer.unwrap_or(request), peer.is_some(), size).unwrap()
            });
            match peer {
                None => with_app(&rig.app, request, turn),
                Some("swap-ring" | "swap-null") => Some(by_hand(&mut rig.paths, turn, swap_macs)),
                Some("forward") => Some(by_hand(&mut rig.paths, turn, |_| ())),
                Some("scatter") => Some(scatter_by_hand(rig, turn)),
                Some(_) => None,
            }
        })
    })
}
