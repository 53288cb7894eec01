//! Joins ports in pairs, like a wire, with the work spread over every lcore. Ctrl-C stops it.
//!
//! `l2fwd --no-huge -m 128 --vdev=net_af_packet0,iface=A --vdev=net_af_packet1,iface=B`
#![forbid(unsafe_code)]

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dpdk::port::BufferedSender;
use dpdk::timer::Timers;
use dpdk::{Burst, Eal, Mempool, PortConfig, QueueId, RxQueue};
use signal_hook::consts::{SIGINT, SIGTERM};

/// One direction of a pair.
type Path = (RxQueue, BufferedSender);

fn main() -> Result<(), Box<dyn Error>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())?;
    }
    let (eal, _) = Eal::from_args(std::env::args())?;
    let ports = eal.ports();
    let (pairs @ [_, ..], []) = ports.as_chunks() else {
        return Err(format!("ports are needed in pairs, and there are {}", ports.len()).into());
    };
    let config = PortConfig::new(&Mempool::new(&eal, 4096 * ports.len() - 1)?);
    let open = |id| {
        let port = eal.open_port(id)?.configure(&config)?;
        port.set_promiscuous(true)?;
        port.start()?.queue_pair(QueueId::FIRST)
    };
    let mut paths = Vec::<Path>::new();
    for &[left, right] in pairs {
        let ((left_rx, left_tx), (right_rx, right_tx)) = (open(left)?, open(right)?);
        paths.push((left_rx, BufferedSender::new(right_tx)));
        paths.push((right_rx, BufferedSender::new(left_tx)));
    }
    println!("Forwarding");

    let mut shares = paths.chunks_mut(ports.len().div_ceil(eal.lcores().len()));
    let own_share = shares.next().unwrap_or_default();
    eal.scope(|scope| {
        let mut workers = Vec::new();
        for (lcore, share) in eal.workers().into_iter().zip(shares) {
            workers.push(scope.launch(lcore, || forward(&eal, share, &stop))?);
        }
        forward(&eal, own_share, &stop)?;
        let mut outcomes = workers.into_iter().map(|worker| worker.join());
        outcomes.try_for_each(|outcome| outcome.expect("a worker panicked"))
    })?;
    Ok(())
}

fn forward(eal: &Eal, mut paths: &mut [Path], stop: &AtomicBool) -> dpdk::Result<()> {
    let mut timers = Timers::<&mut [Path]>::new(eal)?;
    timers.every(Duration::from_micros(100), |_, paths| {
        for (_, sender) in paths.iter_mut() {
            sender.flush();
        }
    });
    timers.every(Duration::from_secs(10), |_, paths| report(paths));

    let mut burst = Burst::<32>::new();
    while !stop.load(Ordering::Relaxed) {
        for (rx, sender) in paths.iter_mut() {
            rx.receive(&mut burst);
            burst.drain().for_each(|packet| sender.push(packet));
        }
        timers.run_due(&mut paths);
    }
    report(paths);
    Ok(())
}

fn report(paths: &[Path]) {
    for (rx, sender) in paths {
        let (from, to) = (rx.port(), sender.queue().port());
        let (sent, dropped) = (sender.sent(), sender.dropped());
        println!("port {from} to {to}: {sent} sent, {dropped} dropped");
    }
}
