//! A layer 4 load balancer on one port. It spreads the flows to a service address over back ends on
//! its own link, through VXLAN. The back ends answer the clients directly. Ctrl-C stops it.
//!
//! `balancer [EAL arguments] -- 192.0.2.1/24 192.0.2.80 192.0.2.11 192.0.2.12`
//!
//! The arguments are its own address, the service address, and the back ends. On a Linux back end:
//!
//! ```text
//! ip link add service address 02:00:00:00:00:01 up type vxlan id 1 dstport 4789
//! ip address add 192.0.2.80/32 dev service
//! sysctl net.ipv4.conf.all.arp_ignore=1 net.ipv4.conf.all.arp_announce=2
//! sysctl net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.service.rp_filter=0
//! ```
//!
//! A back end that stops answering ARP or neighbour solicitations is left out for a while. The hash is
//! consistent, so only its flows move. The flow table keeps them from moving back when it returns.
#![forbid(unsafe_code)]

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dpdk::app::{App, Feature, Result, Worker};
use dpdk::hash::FlowTable;
use dpdk::lcore::Tsc;
use dpdk::net::{Cidr, Host, IcmpError, IcmpErrorKind, Interface, NeighborTable, Received};
use dpdk::wire::{FiveTuple, Ipv4, Ipv6, Protocol, Udp, Vni, Vxlan};
use dpdk::{Burst, Eal, MacAddr};

const FLOWS_PER_LCORE: usize = 100_000;
const FLOW_TIMEOUT: Duration = Duration::from_secs(300);
const TIME_LEFT_OUT: Duration = Duration::from_secs(30);
const VNI: Vni = Vni::new(1).unwrap();
/// The address of the VXLAN device on every back end.
const INNER_MAC: MacAddr = MacAddr::new([2, 0, 0, 0, 0, 1]);

struct Balancer {
    own: IpAddr,
    service: IpAddr,
    backends: Vec<Backend>,
}

struct Backend {
    address: IpAddr,
    /// In cycles of the clock.
    down_until: AtomicU64,
}

/// Each flow's index into the back ends.
type Flows = FlowTable<FiveTuple, usize>;

fn main() -> Result {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let ([own, service, others @ ..], 3..) = (&arguments[..], arguments.len()) else {
        return Err("give OWN_CIDR SERVICE_IP BACKEND_IP... after `--`".into());
    };
    let (own, service): (Cidr, IpAddr) = (own.parse()?, address(service)?);
    let mut backends = Vec::new();
    for text in others {
        let (address, down_until) = (address(text)?, AtomicU64::new(0));
        if !own.subnet().contains(address) {
            return Err(format!("the back end {address} is not in {}", own.subnet()).into());
        }
        backends.push(Backend {
            address,
            down_until,
        });
    }
    let balancer = Balancer {
        own: own.address(),
        service,
        backends,
    };

    let builder = App::builder().spare_mbufs(512 + 256 * eal.lcores().len());
    let app = builder.prefer(Feature::AllMulticast).start(&eal)?;
    let [port] = app.ports() else {
        return Err("exactly one port is needed".into());
    };
    let interface = Interface::new(port.id(), port.mac()).with_mtu(port.mtu());
    let interface = interface.with_addresses([own, service.into()]);
    let neighbors = NeighborTable::new(4096)?;
    let runner = app.runner().when_ready(|| println!("Balancing"));
    let totals = runner.run_workers(|worker| {
        let mut host = Host::new(worker.pool(), &neighbors);
        host.add_interface(interface.clone())?;
        let flows = Flows::new(&eal, FLOWS_PER_LCORE, FLOW_TIMEOUT)?;
        balancer.run(worker, host, flows)
    })?;
    println!("{totals}");
    Ok(())
}

fn address(text: &str) -> Result<IpAddr> {
    let wrong = |_| format!("`{text}` is not an IP address").into();
    text.parse().map_err(wrong)
}

fn hash(value: impl Hash) -> u64 {
    // The keys are fixed, so that all lcores agree, and so do several balancers.
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}

impl Balancer {
    fn run(&self, worker: &mut Worker, mut host: Host, mut flows: Flows) -> Result {
        let (mut burst, dropped) = (Burst::<32>::new(), worker.counter("not_balanced")?);
        while worker.next_turn() {
            let now = worker.now();
            if let Some(port) = worker.receive(&mut burst) {
                for packet in burst.drain() {
                    if let Some(received) = host.receive(port, packet, now) {
                        let outcome = self.balance(&mut host, &mut flows, received, now);
                        dropped.add(outcome.is_none().into());
                    }
                }
            }
            flows.expire(now, |_, _| ());
            host.poll(now);
            for (_, packet) in host.undelivered() {
                let silent = packet.parse_ip()?.destination();
                for backend in self.backends.iter().filter(|it| it.address == silent) {
                    (backend.down_until).store((now + TIME_LEFT_OUT).cycles(), Relaxed);
                }
            }
            host.outgoing()
                .for_each(|(port, frame)| worker.send(port, frame));
            worker.wake_within(host.poll_delay(now).unwrap_or(Duration::from_secs(1)));
        }
        Ok(())
    }

    fn choose(&self, flows: &mut Flows, flow: FiveTuple, now: Tsc) -> Option<IpAddr> {
        let is_up = |&index: &usize| self.backends[index].down_until.load(Relaxed) < now.cycles();
        if let Some(known) = flows.get_mut(now, &flow).copied().filter(is_up) {
            return Some(self.backends[known].address);
        }
        // Rendezvous hashing: the back end with the highest score for this flow wins.
        let score = |&index: &usize| hash((flow, self.backends[index].address));
        let best = (0..self.backends.len()).filter(is_up).max_by_key(score)?;
        // If the table is full, the hash alone serves the flow.
        _ = flows.insert(now, flow, best);
        Some(self.backends[best].address)
    }

    fn balance(
        &self,
        host: &mut Host,
        flows: &mut Flows,
        received: Received,
        now: Tsc,
    ) -> Option<()> {
        let frame = received.packet.parse().ok()?;
        // An ICMP error belongs to the back end whose reply it quotes.
        let quoted = IcmpError::parse(&frame).map(|error| error.flow().reversed());
        let flow = quoted.ok().or(frame.five_tuple())?;
        (flow.destination().ip() == self.service).then_some(())?;
        let backend = self.choose(flows, flow, now)?;

        let outer_ip = [Ipv4::LEN, Ipv6::LEN][usize::from(backend.is_ipv6())];
        let overhead = outer_ip + Udp::LEN + Vxlan::LEN + received.network_offset;
        let mtu = host.path_mtu(received.interface, backend, now)? - overhead as u16;
        let is_too_big = received.packet.len() - received.network_offset > mtu.into();
        if is_too_big && frame.ipv4().is_none_or(|ip| ip.dont_fragment()) {
            host.send_error(&received, IcmpErrorKind::PacketTooBig { mtu }, now);
            return None;
        }

        let mut packet = received.packet;
        let mut inner = packet.parse_mut().ok()?;
        inner.ethernet().set_destination(INNER_MAC);
        packet.push_header(Vxlan::new(VNI)).ok()?;
        // The source port lets the back end's card spread the flows over its queues.
        let udp = Udp::new(0xc000 | hash(flow) as u16, Vxlan::PORT);
        packet.push_header(udp).ok()?;
        match (self.own, backend) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let ip = Ipv4::new(from, to, Protocol::UDP);
                packet.push_header(ip).ok()?;
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let ip = Ipv6::new(from, to, Protocol::UDP);
                packet.push_header(ip).ok()?;
                packet.fill_checksums_from_ip().ok()?;
            }
            _ => return None,
        }
        host.send(received.interface, backend, packet, now).ok()
    }
}
