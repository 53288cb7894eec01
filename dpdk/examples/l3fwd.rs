//! Routes IPv4 and IPv6 by longest prefix. Each route is `PREFIX,PORT,MAC`. Ctrl-C stops it.
//!
//! `l3fwd [EAL arguments] -- 192.0.2.0/24,0,02:00:00:00:00:01 ::/0,1,02:00:00:00:00:02`
#![forbid(unsafe_code)]

mod support;

use std::process::ExitCode;

use dpdk::port::BufferedSender;
use dpdk::{Burst, Eal, PortConfig};
use support::routes::Routes;
use support::{Hearing, Outcome, Stop};

fn main() -> ExitCode {
    support::run(route)
}

fn route(eal: &Eal, arguments: &[String], stop: &Stop) -> Outcome {
    let config = PortConfig::new(&support::pool(eal)?);
    let links = support::open_all(eal, &config, Hearing::Own)?;
    let routes = Routes::parse(eal, arguments, &links)?;
    let halves = |link: support::Link| (link.rx, BufferedSender::<32>::new(link.tx));
    let (mut inputs, mut outputs): (Vec<_>, Vec<_>) = links.into_iter().map(halves).unzip();
    println!("Routing");

    let (mut burst, mut received) = (Burst::<32>::new(), 0);
    while !stop.is_asked() {
        for rx in &mut inputs {
            received += rx.receive(&mut burst);
            for mut packet in burst.drain() {
                if let Some(link) = routes.forward(&mut packet) {
                    outputs[link].push(packet);
                }
            }
        }
        for sender in &mut outputs {
            sender.flush();
        }
    }
    let sent: u64 = outputs.iter().map(BufferedSender::sent).sum();
    println!("{received} received, {sent} sent");
    Ok(())
}
