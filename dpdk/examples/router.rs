//! An IPv4 and IPv6 router, on every lcore. Ctrl-C stops it.
//!
//! `router [EAL arguments] -- --address 0,192.0.2.1/24 --address 1,198.51.100.1/24
//! --route 0.0.0.0/0,198.51.100.254`
//!
//! It finds its neighbours by ARP and neighbour discovery, answers `ping`, and sends the ICMP errors
//! that `traceroute` and path MTU discovery need. `--mtu PORT,BYTES` is for a link that carries
//! less than its port does.
#![forbid(unsafe_code)]

use std::collections::HashMap;

use dpdk::app::{App, Feature, Result};
use dpdk::net::{Cidr, Interface, NeighborTable, Route, RouteTable, Router};
use dpdk::{Burst, Eal, PortId};

const USAGE: &str = "give `--address PORT,CIDR` and `--route PREFIX,GATEWAY` after `--`. Both may \
                     be repeated, and at least one address is needed";

fn main() -> Result {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let Options {
        addresses,
        routes,
        mtus,
    } = parse(&arguments)?;
    let app = App::builder()
        // Neighbour solicitations are multicast.
        .prefer(Feature::AllMulticast)
        // For packets that wait for a neighbour, and for each lcore's fragments.
        .spare_mbufs(512 + 256 * eal.lcores().len())
        .start(&eal)?;

    for &port in addresses.iter().map(|(port, _)| port).chain(mtus.keys()) {
        app.port(port)?;
    }
    let interfaces = app.ports().iter().map(|port| {
        let own = addresses.iter().filter(|(id, _)| *id == port.id());
        Interface::new(port.id(), port.mac())
            .with_mtu(port.mtu().min(*mtus.get(&port.id()).unwrap_or(&u16::MAX)))
            .with_addresses(own.map(|&(_, cidr)| cidr))
    });
    let routes = RouteTable::new(&eal, interfaces, routes)?;
    let neighbors = NeighborTable::new(100_000)?;

    let runner = app.runner().when_ready(|| println!("Routing"));
    let totals = runner.run_workers(|worker| {
        let mut router = Router::new(worker.pool(), &neighbors, &routes);
        let mut burst = Burst::<32>::new();
        while worker.next_turn() {
            let now = worker.now();
            while let Some(from) = worker.receive(&mut burst) {
                router.forward(from, &mut burst, now, |to, frame| worker.send(to, frame));
            }
            if let Some(delay) = router.poll(now, |to, frame| worker.send(to, frame)) {
                worker.wake_within(delay);
            }
        }
        Ok(())
    })?;
    println!("{totals}");
    Ok(())
}

#[derive(Default)]
struct Options {
    addresses: Vec<(PortId, Cidr)>,
    routes: Vec<Route>,
    mtus: HashMap<PortId, u16>,
}

fn parse(arguments: &[String]) -> Result<Options> {
    let mut options = Options::default();
    for pair in arguments.chunks(2) {
        let value = pair.get(1).map_or("", String::as_str);
        match (pair[0].as_str(), value.split_once(',')) {
            ("--address", Some((port, cidr))) => {
                options.addresses.push((port.parse()?, cidr.parse()?))
            }
            ("--route", _) => options.routes.push(value.parse()?),
            ("--mtu", Some((port, bytes))) => {
                let bytes = bytes
                    .parse()
                    .map_err(|_| format!("`{bytes}` is not an MTU"))?;
                options.mtus.insert(port.parse()?, bytes);
            }
            _ => return Err(format!("`{}` is not understood: {USAGE}", pair.join(" ")).into()),
        }
    }
    if options.addresses.is_empty() {
        return Err(USAGE.into());
    }
    Ok(options)
}
