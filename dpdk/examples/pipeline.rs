//! Sends each frame back where it came from, in stages joined by rings: the main lcore receives
//! and sends, and the workers swap the MAC addresses. Ctrl-C stops it.
//!
//! `pipeline -l 0-2 --no-huge -m 128 --vdev=net_af_packet0,iface=A`
#![forbid(unsafe_code)]

use std::sync::Mutex;

use dpdk::app::{App, Feature, Result, Worker};
use dpdk::ring::{self, Consumer, Multi, Producer, Single};
use dpdk::wire::Ethernet;
use dpdk::{Burst, Eal, Mbuf, PortId};

const PORT: PortId = PortId::new(0);
const RING_SIZE: usize = 1023;

fn main() -> Result {
    let (eal, _) = Eal::from_args(std::env::args())?;
    if eal.workers().is_empty() {
        return Err("at least two lcores are needed, as with `-l 0-1`".into());
    }
    // The one queue goes to the first worker. No interrupt tells of a packet in a ring.
    let builder = App::builder().ports([PORT]).queues(1).busy_poll(true);
    let builder = builder.prefer(Feature::Promiscuous);
    let app = builder.spare_mbufs(2 * RING_SIZE).start(&eal)?;
    let (to_stage, input) = ring::spmc::<Mbuf>(&eal, RING_SIZE)?;
    let (output, from_stage) = ring::mpsc::<Mbuf>(&eal, RING_SIZE)?;
    let single_ends = Mutex::new((to_stage, from_stage));

    let runner = app.runner().when_ready(|| println!("Reflecting"));
    let totals = runner.run_workers(|worker| {
        match worker.index() {
            0 => move_packets(worker, &mut single_ends.lock().expect("one user")),
            _ => swap_addresses(worker, input.clone(), output.clone()),
        }
        Ok(())
    })?;
    println!("{}", totals.traffic());
    Ok(())
}

fn move_packets(
    worker: &mut Worker,
    (to_stage, from_stage): &mut (Producer<Mbuf, Single>, Consumer<Mbuf, Single>),
) {
    let mut burst = Burst::<32>::new();
    while worker.next_turn() {
        worker.receive(&mut burst);
        to_stage.enqueue_burst(&mut burst);
        burst.clear();
        from_stage.dequeue_burst(&mut burst);
        worker.send_burst(PORT, &mut burst);
    }
}

fn swap_addresses(
    worker: &mut Worker,
    mut input: Consumer<Mbuf, Multi>,
    mut output: Producer<Mbuf, Multi>,
) {
    let mut burst = Burst::<32>::new();
    while worker.next_turn() {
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
