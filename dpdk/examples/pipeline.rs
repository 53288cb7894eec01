//! Sends each frame back where it came from, in stages joined by rings: the main lcore receives
//! and sends, and the workers swap the MAC addresses. Ctrl-C stops it.
//!
//! `pipeline -l 0-2 --no-huge -m 128 --vdev=net_af_packet0,iface=A`
#![forbid(unsafe_code)]

mod support;

use std::process::ExitCode;

use dpdk::ring::{self, Consumer, Multi, Producer};
use dpdk::wire::Ethernet;
use dpdk::{Burst, Eal, Mbuf, Mempool, PortConfig, PortId};
use support::{Hearing, Link, Outcome, Stop};

fn main() -> ExitCode {
    support::run(reflect)
}

fn reflect(eal: &Eal, _arguments: &[String], stop: &Stop) -> Outcome {
    if eal.workers().is_empty() {
        return Err("at least two lcores are needed, as with `-l 0-1`".into());
    }
    let config = PortConfig::new(&Mempool::new(eal, 8191)?);
    let Link { mut rx, mut tx, .. } = support::open(eal, PortId::new(0), &config, Hearing::All)?;
    let (mut to_workers, input) = ring::spmc::<Mbuf>(eal, 1023)?;
    let (output, mut from_workers) = ring::mpsc::<Mbuf>(eal, 1023)?;

    // The closure owns `to_workers`, so however it ends, the workers see that and stop.
    let (received, sent) = eal.scope(|scope| {
        for lcore in eal.workers() {
            let (input, output) = (input.clone(), output.clone());
            scope.launch(lcore, || work(input, output))?;
        }
        println!("Reflecting");
        let (mut received, mut sent, mut burst) = (0, 0, Burst::<32>::new());
        while !stop.is_asked() {
            received += rx.receive(&mut burst);
            to_workers.enqueue_burst(&mut burst);
            burst.clear();
            from_workers.dequeue_burst(&mut burst);
            sent += tx.send(&mut burst).unwrap_or(0);
            burst.clear();
        }
        drop(to_workers);
        Ok::<_, dpdk::Error>((received, sent))
    })?;
    println!("{received} received, {sent} sent");
    Ok(())
}

fn work(mut input: Consumer<Mbuf, Multi>, mut output: Producer<Mbuf, Multi>) {
    let mut burst = Burst::<32>::new();
    while !input.is_abandoned() {
        input.dequeue_burst(&mut burst);
        for packet in &mut burst {
            if let Ok((ethernet, _)) = Ethernet::split_mut(packet.data_mut()) {
                ethernet.swap_addresses();
            }
        }
        output.enqueue_burst(&mut burst);
        burst.clear();
    }
}
