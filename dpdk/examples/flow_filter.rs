//! Has the first port steer or drop UDP by its destination port, and counts what each queue gets.
//!
//! `flow_filter --no-huge -m 128 --vdev=net_tap0 -- [isolate] 53=1 123=drop all=rss`
//!
//! A rule is for a UDP port, or `all` packets. After `=`, a number is a queue, of four at most, and
//! `rss` spreads over all but the first. With `isolate` nothing else is received. SIGHUP removes the last rule.
//!
//! It does without `dpdk::app`, to show what is underneath: a pool, a port, its queues and a loop.
//! It needs the `flow` feature and the `signal-hook` crate.
#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use dpdk::flow::item::{Ethernet, Ipv4, Udp};
use dpdk::flow::{Action, Rule};
use dpdk::port::{Rss, RssHash};
use dpdk::{Burst, Eal, Mempool, PortConfig, PortId, QueueId};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

fn main() -> Result<(), Box<dyn Error>> {
    let [stop, hung_up] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
    for (signal, flag) in [(SIGINT, &stop), (SIGTERM, &stop), (SIGHUP, &hung_up)] {
        signal_hook::flag::register(signal, flag.clone())?;
    }
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let mut port = eal.open_port(eal.ports().first().copied().unwrap_or(PortId::new(0)))?;
    let queues = port.info().max_rx_queues().min(4);
    let rules = arguments.strip_prefix(&["isolate".to_owned()]);
    if rules.is_some() {
        port.isolate(true)?;
    }
    let pool = Mempool::builder(8191).packed(true).build(&eal)?;
    let mut port = port
        .configure(&PortConfig::new(&pool).queues(queues))?
        .start()?;
    let mut flows = Vec::new();
    for text in rules.unwrap_or(&arguments) {
        let rule = parse(text, queues)
            .ok_or(format!("`{text}` is not PORT=QUEUE, PORT=drop or PORT=rss"))?;
        flows.push(
            port.create_flow(&rule)
                .map_err(|error| format!("{text}: {error}"))?,
        );
    }
    println!("Waiting for packets");

    let _pinned = eal.pin_thread()?;
    let (mut pairs, mut burst, mut counts) =
        (port.queue_pairs()?, Burst::<32>::new(), BTreeMap::new());
    while !stop.load(Ordering::Relaxed) {
        for (queue, (rx, _)) in pairs.iter_mut().enumerate() {
            rx.receive(&mut burst);
            for packet in burst.drain() {
                if let Some(udp) = packet.parse().ok().and_then(|frame| frame.udp()) {
                    *counts
                        .entry((udp.destination_port(), queue))
                        .or_insert(0_u64) += 1;
                }
            }
        }
        if hung_up.swap(false, Ordering::Relaxed) {
            drop(flows.pop());
            println!("{} rules left", flows.len());
        }
    }
    for ((udp_port, queue), count) in counts {
        println!("port {udp_port}, queue {queue}: {count}");
    }
    Ok(())
}

fn parse(text: &str, queues: u16) -> Option<Rule> {
    let (udp_port, fate) = text.split_once('=')?;
    let action = match fate {
        "drop" => Action::Drop,
        "rss" => {
            let others = (1..queues).map(QueueId::new).collect();
            Action::Rss(Rss::new(RssHash::IPV4_UDP), others)
        }
        queue => Action::Queue(queue.parse().ok()?),
    };
    if udp_port == "all" {
        return Some(Rule::new().then(action));
    }
    let udp = Udp::new().destination_port(udp_port.parse::<u16>().ok()?);
    Some(
        Rule::new()
            .matching(Ethernet::new())
            .matching(Ipv4::new())
            .matching(udp)
            .then(action),
    )
}
