//! Each example, as a program, with the kernel's own traffic.

mod capture;
mod reorder;
mod shared_packets;

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream, UdpSocket};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;

use built_examples::EXAMPLES;
use netns::{Netns, PATIENCE, Process};
use test_support::{alone, built_examples, netns};

/// The examples poll without rest, so they take turns.
fn turn() -> (&'static Path, MutexGuard<'static, ()>) {
    static TURN: Mutex<()> = Mutex::new(());
    (
        &EXAMPLES,
        TURN.lock().unwrap_or_else(PoisonError::into_inner),
    )
}

const HOST_MACS: [&str; 3] = [
    "02:00:00:00:00:0a",
    "02:00:00:00:00:0b",
    "02:00:00:00:00:0c",
];
const PORT_MACS: [&str; 3] = [
    "02:00:00:00:01:0a",
    "02:00:00:00:01:0b",
    "02:00:00:00:01:0c",
];

/// A namespace for the example, with a veth to the `eth0` of each host.
struct Network {
    middle: Netns,
    hosts: Vec<Netns>,
    driver: &'static str,
    examples: &'static Path,
    _turn: MutexGuard<'static, ()>,
}

impl Network {
    fn new(addresses: &[&str]) -> Option<Self> {
        let (middle, (examples, _turn)) = (Netns::new()?, turn());
        let add_host = |(index, address): (usize, &&str)| {
            let (host, port) = (middle.neighbour(), format!("port{index}"));
            middle.veth_to(&port, &host, "eth0");
            middle.ip(&format!("link set {port} address {}", PORT_MACS[index]));
            host.ip(&format!("link set eth0 address {}", HOST_MACS[index]));
            host.add_address("eth0", address);
            host
        };
        let hosts = addresses.iter().enumerate().map(add_host).collect();
        Some(Self {
            middle,
            hosts,
            driver: "net_af_packet",
            examples,
            _turn,
        })
    }

    /// Starts an example with a port for each host, and waits until it prints `ready`.
    fn start(&self, example: &str, lcores: usize, arguments: &[&str], ready: &str) -> Process {
        let process = self.spawn(example, lcores, arguments);
        process.wait_for(ready);
        process
    }

    fn spawn(&self, example: &str, lcores: usize, arguments: &[&str]) -> Process {
        let mut command = self.middle.command(self.examples.join(example));
        command.args(["--no-huge", "-m", "320", "--no-pci", "--no-shconf"]);
        command.arg(format!("--lcores={}", lcore_map(lcores)));
        for index in 0..self.hosts.len() {
            if self.driver == "net_pcap" {
                self.middle.prepare_for_pcap(&format!("port{index}"));
            }
            command.arg(format!("--vdev={}{index},iface=port{index}", self.driver));
        }
        Process::spawn(command.arg("--").args(arguments))
    }

    /// Two hosts, each with IPv4 and IPv6, whose gateway is the example. Gives the routes for it.
    fn routed() -> Option<(Self, Vec<String>)> {
        let network = Self::new(&["192.0.2.1/32", "198.51.100.1/32"])?;
        let mut routes = Vec::new();
        for (port, (host, mac)) in network.hosts.iter().zip(PORT_MACS).enumerate() {
            host.add_address("eth0", &format!("2001:db8:{port}::1/128"));
            for gateway in ["203.0.113.1", "fe80::1"] {
                host.ip(&format!("neighbour add {gateway} lladdr {mac} dev eth0"));
                host.ip(&format!("route add default via {gateway} dev eth0 onlink"));
            }
            let prefixes = [
                ["0.0.0.0/0", "::/0"],
                ["198.51.100.0/25", "2001:db8:1::/48"],
            ][port];
            routes.extend(prefixes.map(|it| format!("{it},{port},{}", HOST_MACS[port])));
        }
        Some((network, routes))
    }

    /// One of the counters of a host's kernel.
    fn counter(&self, host: usize, name: &str) -> u64 {
        let output = self.hosts[host].run(&format!("nstat -asz {name}"));
        let value = output.lines().find_map(|line| line.strip_prefix(name));
        let value = value.and_then(|it| it.split_whitespace().next());
        value.expect(name).parse().unwrap()
    }

    /// Pings from the first host until 20 replies have come, and gives what `ping` printed.
    fn ping(&self, address: &str) -> String {
        let output = self.hosts[0].run(&format!("ping -n -c 20 -i 0.01 -w 50 -s 1400 {address}"));
        assert!(
            !output.contains("DUP") && !output.contains("wrong data"),
            "{output}"
        );
        output
    }
}

/// Every lcore may run wherever this thread may.
fn lcore_map(count: usize) -> String {
    let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
    let mut lines = status.lines();
    let cpus = lines.find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
    format!("(0-{})@({})", count - 1, cpus.unwrap().trim())
}

#[test]
fn two_hosts_ping_through_skeleton() {
    let Some(network) = Network::new(&["192.0.2.1/24", "192.0.2.2/24"]) else {
        return;
    };
    let _skeleton = network.start("skeleton", 1, &[], "Forwarding");
    assert!(network.ping("192.0.2.2").contains("ttl=64"));
}

#[test]
fn two_hosts_ping_through_l2fwd() {
    let Some(network) = Network::new(&["192.0.2.1/24", "192.0.2.2/24"]) else {
        return;
    };
    let l2fwd = network.start("l2fwd", 2, &[], "Forwarding");
    assert!(network.ping("192.0.2.2").contains("ttl=64"));
    let report = l2fwd.interrupt().success().stdout;
    for path in ["port 0 to 1: ", "port 1 to 0: "] {
        let last = report
            .lines()
            .rev()
            .find_map(|line| line.strip_prefix(path));
        let sent = last.and_then(|it| it.strip_suffix(" sent, 0 dropped")?.parse().ok());
        assert!(sent >= Some(20_u32), "{report}");
    }
}

#[test]
fn l3fwd_routes_by_the_longest_prefix() {
    let Some((network, routes)) = Network::routed() else {
        return;
    };
    network.hosts[1].add_address("eth0", "198.51.100.200/32");
    let routes = Vec::from_iter(routes.iter().map(String::as_str));
    let l3fwd = network.start("l3fwd", 1, &routes, "Routing");

    assert!(network.ping("198.51.100.1").contains("ttl=63"));
    assert!(network.ping("2001:db8:1::1").contains("ttl=63"));
    for lost in ["-t 1 198.51.100.1", "-t 1 2001:db8:1::1", "198.51.100.200"] {
        let ping = network.hosts[0].try_run(&format!("ping -n -c 1 -W 0.3 {lost}"));
        assert!(ping.stdout.contains(" 0 received"), "{ping}");
    }
    l3fwd.interrupt().success();
}

#[test]
fn pipeline_reflects_every_frame() {
    let Some(network) = Network::new(&["192.0.2.1/24"]) else {
        return;
    };
    let pipeline = network.start("pipeline", 3, &[], "Reflecting");
    let socket = network.hosts[0].packet_socket("eth0");
    let (ours, theirs, experimental) = ([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2], [0x88, 0xb5]);
    let frame = |to: [u8; 6], from: [u8; 6], n| [&to[..], &from, &experimental, &[n; 50]].concat();
    for n in 0..100 {
        socket.send(&frame(theirs, ours, n));
    }
    let receive = |_| socket.receive(PATIENCE).expect("a reflected frame");
    let mut reflected: Vec<_> = (0..100).map(receive).collect();
    reflected.sort();
    assert_eq!(
        reflected,
        Vec::from_iter((0..100).map(|n| frame(ours, theirs, n)))
    );
    let report = pipeline.interrupt().success();
    assert!(report.stdout.contains("100 received, 100 sent"), "{report}");
}

#[test]
fn tcp_echo_talks_to_the_kernels_tcp() {
    if alone::is_alone() {
        return be_the_echo_client();
    }
    let Some(network) = Network::new(&["192.0.2.1/24"]) else {
        return;
    };
    let _server = network.start("tcp_echo", 1, &["192.0.2.2/24"], "Listening");
    alone::run_again(|this_test| network.hosts[0].command(this_test));
}

#[test]
fn http_answers_curl() {
    let Some(network) = Network::new(&["192.0.2.1/24"]) else {
        return;
    };
    let server = network.start("http", 2, &["192.0.2.2/24"], "Listening");
    let curl = |rest| network.hosts[0].run(&format!("curl -qsSf --noproxy * {rest}"));
    assert_eq!(curl("http://192.0.2.2/hello/you"), "Hello, you!\n");
    assert_eq!(
        curl("--data again http://192.0.2.2/echo").trim_end(),
        "again"
    );
    server.interrupt().success();
}

#[test]
fn async_echo_talks_to_the_kernels_tcp_and_udp() {
    if alone::is_alone() {
        let socket = UdpSocket::bind("192.0.2.1:0").unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        be_the_echo_client();
        socket.send_to(b"datagram", "192.0.2.2:7").unwrap();
        let mut echoed = [0; 16];
        let len = socket.recv(&mut echoed).unwrap();
        return assert_eq!(&echoed[..len], b"datagram");
    }
    let Some(network) = Network::new(&["192.0.2.1/24"]) else {
        return;
    };
    let server = network.start("async_echo", 1, &["192.0.2.2/24"], "Listening");
    alone::run_again(|this_test| network.hosts[0].command(this_test));
    server.wait_for("echoed 500000 bytes");
    server.interrupt().success();
}

/// Runs inside the host's namespace.
fn be_the_echo_client() {
    // More connections than the server has sockets, the last with more than its buffers hold.
    for length in (0..10).chain([500_000]) {
        let sent = Vec::from_iter((0..length).map(|n: u32| (n % 251) as u8));
        let (stream, mut echoed) = (TcpStream::connect("192.0.2.2:7").unwrap(), Vec::new());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| {
                (&stream).write_all(&sent).unwrap();
                stream.shutdown(Shutdown::Write).unwrap();
            });
            (&stream).read_to_end(&mut echoed).unwrap();
        });
        assert!(
            echoed == sent,
            "{} of {length} bytes, or others",
            echoed.len()
        );
    }
}
