//! An IPv4 and IPv6 router, on every lcore. Ctrl-C stops it.
//!
//! `router [EAL arguments] -- --address 0,192.0.2.1/24 --address 1,198.51.100.1/24
//! --route 0.0.0.0/0,198.51.100.254`
//!
//! It finds its neighbours by ARP and neighbour discovery, answers `ping`, and sends the ICMP errors
//! that `traceroute` and path MTU discovery need.
#![forbid(unsafe_code)]

use dpdk::app::{App, Feature, Result};
use dpdk::net::{Cidr, Interface, NeighborTable, Route, RouteTable, Router};
use dpdk::{Burst, Eal, PortId};

const USAGE: &str = "give `--address PORT,CIDR` and `--route PREFIX,GATEWAY` after `--`. Both may \
                     be repeated, and at least one address is needed";

fn main() -> Result {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let (addresses, routes) = parse(&arguments)?;
    let app = App::builder()
        // Neighbour solicitations are multicast.
        .prefer(Feature::AllMulticast)
        // For packets that wait for a neighbour, and for each lcore's fragments.
        .spare_mbufs(512 + 256 * eal.lcores().len())
        .start(&eal)?;

    for &(port, _) in &addresses {
        app.port(port)?;
    }
    let interfaces = app.ports().iter().map(|port| {
        let own = addresses.iter().filter(|(id, _)| *id == port.id());
        // A port on a kernel interface can send no more than that interface carries.
        let kernel_mtu = port.info().interface().and_then(|it| it.mtu());
        Interface::new(port.id(), port.mac())
            .with_mtu(port.mtu().min(kernel_mtu.unwrap_or(u16::MAX)))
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

type Address = (PortId, Cidr);

fn parse(arguments: &[String]) -> Result<(Vec<Address>, Vec<Route>)> {
    let (mut addresses, mut routes) = (Vec::new(), Vec::new());
    for pair in arguments.chunks(2) {
        match pair {
            [flag, value] if flag == "--address" => {
                let parts = value.split_once(',');
                let (port, cidr) = parts.ok_or(format!("`{value}` is not PORT,CIDR"))?;
                addresses.push((port.parse()?, cidr.parse()?));
            }
            [flag, value] if flag == "--route" => routes.push(value.parse()?),
            _ => return Err(format!("`{}` is not understood: {USAGE}", pair.join(" ")).into()),
        }
    }
    if addresses.is_empty() {
        return Err(USAGE.into());
    }
    Ok((addresses, routes))
}
