//! A router that takes frames of up to `--in-mtu`, and fragments what is over `--mtu`. With
//! `--reassemble` it first puts datagrams together. Ctrl-C stops it.
//!
//! `fragment [EAL arguments] -- [--mtu 1500] [--in-mtu BYTES] [--reassemble] PREFIX,PORT,MAC...`
//!
//! Like DPDK's sample, and unlike a real router, it fragments IPv6 too. It has no address to send
//! ICMP errors from, so IPv4 that must not be fragmented is dropped: use `ping -M dont`.
//! On a veth use `net_pcap`: with `net_af_packet`, the kernel reassembles IPv4 before DPDK sees it.
#![forbid(unsafe_code)]

mod support;

use std::process::ExitCode;
use std::time::Duration;

use dpdk::ip_frag::{Fragmenter, Reassembler};
use dpdk::{Burst, Eal, Mempool, PortConfig, SharedBurst};
use support::options::Options;
use support::routes::Routes;
use support::{Hearing, Outcome, Stop};

fn main() -> ExitCode {
    support::run(route)
}

fn route(eal: &Eal, arguments: &[String], stop: &Stop) -> Outcome {
    let mut options = Options::new(arguments);
    let mtu: u16 = options.value("--mtu")?.unwrap_or(1500);
    let in_mtu: u16 = options.value("--in-mtu")?.unwrap_or(1500).max(mtu);
    let reassembles = options.flag("--reassemble");

    // Each frame is received into one mbuf, with room for its link headers.
    let room = (usize::from(in_mtu) + 128).next_multiple_of(2048);
    let pool = Mempool::builder(2048 * (eal.ports().len() + 1) - 1);
    let pool = pool.data_room(room).build(eal)?;
    let config = PortConfig::new(&pool).mtu(in_mtu);
    let mut links = support::open_all(eal, &config, Hearing::Own)?;
    let routes = Routes::parse(eal, &options.operands()?, &links)?;
    let mut fragmenter = Fragmenter::new(&pool);
    let mut reassembler = Reassembler::new(eal, 512, Duration::from_secs(5))?;
    println!("Routing");

    let (mut burst, mut output) = (Burst::<32>::new(), SharedBurst::<256>::new());
    let (clock, mut turn) = (eal.clock(), 0);
    let (mut received, mut sent, mut refused) = (0, 0, 0);
    while !stop.is_asked() {
        let now = clock.now();
        reassembler.expire(now);
        turn = (turn + 1) % links.len();
        received += links[turn].rx.receive(&mut burst);
        for packet in burst.drain() {
            let whole = match reassembles {
                true => reassembler.push(packet, now).ok().flatten(),
                false => Some(packet),
            };
            let Some(mut packet) = whole else { continue };
            let Some(to) = routes.forward(&mut packet) else {
                continue;
            };
            match fragmenter.fragment(packet, mtu, &mut output) {
                Ok(_) => sent += support::send_or_drop(&mut links[to].tx, &mut output),
                Err(why) => {
                    if refused == 0 {
                        eprintln!("dropping a packet: {why}");
                    }
                    refused += 1;
                }
            }
        }
    }
    let reassembled = reassembler.stats().reassembled;
    println!("{received} received, {reassembled} reassembled, {refused} refused, {sent} sent");
    Ok(())
}
