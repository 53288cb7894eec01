//! Joins ports in pairs, like a wire, with the work spread over every lcore. Ctrl-C stops it.
//!
//! `l2fwd --no-huge -m 128 --vdev=net_af_packet0,iface=A --vdev=net_af_packet1,iface=B`
#![forbid(unsafe_code)]

mod support;

use std::process::ExitCode;
use std::time::Duration;

use dpdk::port::BufferedSender;
use dpdk::timer::Timers;
use dpdk::{Burst, Eal, PortConfig, RxQueue};
use support::{Hearing, Outcome, Stop};

/// One direction of a pair.
type Path = (RxQueue, BufferedSender);

fn main() -> ExitCode {
    support::run(l2fwd)
}

fn l2fwd(eal: &Eal, _arguments: &[String], stop: &Stop) -> Outcome {
    let config = PortConfig::new(&support::pool(eal)?);
    let mut links = support::open_all(eal, &config, Hearing::All)?.into_iter();
    if links.len() % 2 != 0 {
        return Err(format!("ports are needed in pairs, and there are {}", links.len()).into());
    }
    let mut paths = Vec::<Path>::new();
    while let (Some(left), Some(right)) = (links.next(), links.next()) {
        paths.push((left.rx, BufferedSender::new(right.tx)));
        paths.push((right.rx, BufferedSender::new(left.tx)));
    }
    println!("Forwarding");

    let each = paths.len().div_ceil(eal.lcores().len());
    let mut shares = paths.chunks_mut(each);
    let own_share = shares.next().unwrap_or_default();
    eal.scope(|scope| {
        let mut workers = Vec::new();
        for (lcore, share) in eal.workers().into_iter().zip(shares) {
            workers.push(scope.launch(lcore, || forward(eal, share, stop))?);
        }
        forward(eal, own_share, stop)?;
        let mut outcomes = workers.into_iter().map(|worker| worker.join());
        outcomes.try_for_each(|outcome| outcome.expect("a worker panicked"))
    })?;
    Ok(())
}

fn forward(eal: &Eal, mut paths: &mut [Path], stop: &Stop) -> dpdk::Result<()> {
    let mut timers = Timers::<&mut [Path]>::new(eal)?;
    timers.every(Duration::from_micros(100), |_, paths| {
        for (_, sender) in paths.iter_mut() {
            sender.flush();
        }
    });
    timers.every(Duration::from_secs(10), |_, paths| report(paths));

    let mut burst = Burst::<32>::new();
    while !stop.is_asked() {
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
