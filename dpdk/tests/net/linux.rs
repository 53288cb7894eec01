//! The examples, among Linux hosts that have no static neighbours.

use std::net::UdpSocket;
use std::sync::LazyLock;
use std::time::Duration;
use std::{fs, thread};

use test_support::alone;
use test_support::built_examples::EXAMPLES;
use test_support::netns::{Netns, Process, wait_until};

/// Starts an example on two lcores, with a port on each of the interfaces of `home`.
fn start(home: &Netns, example: &str, interfaces: &[&str], arguments: &str) -> Process {
    let status = fs::read_to_string("/proc/thread-self/status").unwrap();
    let cpus = status
        .lines()
        .find_map(|it| it.strip_prefix("Cpus_allowed_list:"));
    let mut command = home.command(EXAMPLES.join(example));
    command.args(["--no-huge", "-m", "256", "--no-pci", "--no-shconf"]);
    command.arg(format!("--lcores=(0-1)@({})", cpus.unwrap().trim()));
    for (index, name) in interfaces.iter().enumerate() {
        command.arg(format!("--vdev=net_af_packet{index},iface={name},qpairs=2"));
    }
    Process::spawn(command.arg("--").args(arguments.split_whitespace()))
}

/// A new host, whose `eth0` leads to the interface `name` of `other`.
fn host(other: &Netns, name: &str, addresses: &[&str], gateways: &[&str]) -> Netns {
    let host = other.neighbour();
    other.veth_to(name, &host, "eth0");
    for address in addresses {
        host.add_address("eth0", address);
    }
    for gateway in gateways {
        host.ip(&format!("route add default via {gateway}"));
    }
    host
}

#[track_caller]
fn ping(host: &Netns, arguments: &str, expected: &str) {
    let output = host.try_run(&format!("ping -n -c 1 -w 30 {arguments}"));
    assert!(
        output.stdout.contains(expected),
        "no `{expected}` in {output}"
    );
}

fn hops(host: &Netns, arguments: &str) -> Vec<String> {
    let output = host.run(&format!("traceroute -n -q 1 -N 1 -m 5 -w 20 {arguments}"));
    let lines = output.lines().skip(1);
    Vec::from_iter(lines.map(|it| it.split_whitespace().nth(1).unwrap().to_owned()))
}

#[test]
fn the_router_serves_hosts_of_both_ip_versions() {
    let Some(home) = Netns::new() else { return };
    let near = host(
        &home,
        "port0",
        &["192.0.2.2/24", "2001:db8:a::2/64"],
        &["192.0.2.1", "2001:db8:a::1"],
    );
    let far = host(
        &home,
        "port1",
        &["198.51.100.2/24", "2001:db8:b::2/64"],
        &["198.51.100.1", "2001:db8:b::1"],
    );
    far.ip("link set lo up");
    far.add_address("lo", "203.0.113.9/32");
    far.add_address("lo", "2001:db8:c::9/128");
    home.ip("link set port1 mtu 1300");
    let arguments = "--address 0,192.0.2.1/24 --address 0,2001:db8:a::1/64 \
        --address 1,198.51.100.1/24 --address 1,2001:db8:b::1/64 \
        --route 203.0.113.0/24,198.51.100.2 --route 2001:db8:c::/48,2001:db8:b::2";
    let router = start(&home, "router", &["port0", "port1"], arguments);
    router.wait_for("Routing");

    // These take three seconds, and must delay nothing else.
    let dead = ["198.51.100.77", "2001:db8:b::77"]
        .map(|it| near.spawn(&format!("ping -n -c 1 -w 30 {it}")));
    for own in [
        "192.0.2.1",
        "198.51.100.1",
        "2001:db8:a::1",
        "2001:db8:b::1",
    ] {
        ping(&near, own, "ttl=64");
        assert_eq!(hops(&near, own), [own]);
    }
    for other in [
        "198.51.100.2",
        "2001:db8:b::2",
        "203.0.113.9",
        "2001:db8:c::9",
    ] {
        // The first takes the general path, and the second the fast one.
        (0..2).for_each(|_| ping(&near, other, "ttl=63"));
    }
    // Only IPv6: the kernel joins IPv4 fragments before a packet socket of this driver sees them.
    ping(&near, "-s 5000 2001:db8:a::1", "5008 bytes from");
    ping(&near, "-R 198.51.100.2", "\t198.51.100.1\n");
    ping(
        &near,
        "198.18.0.1",
        "From 192.0.2.1 icmp_seq=1 Destination Net Unreachable",
    );
    ping(
        &near,
        "2001:db8:f::1",
        "From 2001:db8:a::1 icmp_seq=1 Destination unreachable: No route",
    );
    assert_eq!(hops(&near, "203.0.113.9"), ["192.0.2.1", "203.0.113.9"]);
    assert_eq!(
        hops(&near, "2001:db8:c::9"),
        ["2001:db8:a::1", "2001:db8:c::9"]
    );

    far.ip("link set eth0 mtu 1300");
    ping(&near, "-M dont -s 1400 203.0.113.9", "1408 bytes from");
    ping(
        &near,
        "-M do -s 1400 198.51.100.2",
        "Frag needed and DF set (mtu = 1300)",
    );
    ping(
        &near,
        "-M do -s 1400 2001:db8:b::2",
        "Packet too big: mtu=1300",
    );
    for other in ["198.51.100.2", "2001:db8:b::2"] {
        assert!(near.ip(&format!("route get {other}")).contains("mtu 1300"));
        ping(&near, &format!("-s 1400 {other}"), "1408 bytes from");
    }
    for (ping, expected) in dead
        .into_iter()
        .zip(["Host Unreachable", "Address unreachable"])
    {
        let output = ping.wait();
        assert!(output.stdout.contains(expected), "{output}");
    }
    assert!(near.ip("neighbour show 2001:db8:a::1").contains("router"));
    router.interrupt().success();

    let wrong = start(
        &home,
        "router",
        &["port0"],
        "--address 0,192.0.2.1/24 --route 0.0.0.0/0,10.0.0.1",
    )
    .wait();
    assert!(
        wrong.stderr.contains("not in the subnet of any interface"),
        "{wrong}"
    );
}

#[test]
fn the_nat_passes_errors_both_ways() {
    let Some(home) = Netns::new() else { return };
    let near = host(&home, "port0", &["10.0.0.2/24"], &["10.0.0.1"]);
    let gateway = host(&home, "port1", &["203.0.113.2/24"], &[]);
    let far = host(&gateway, "eth1", &["198.51.100.2/24"], &["198.51.100.1"]);
    gateway.add_address("eth1", "198.51.100.1/24");
    gateway.ip("link set eth0 address 02:00:00:00:00:0b");
    gateway.ip("link set eth1 mtu 1300");
    gateway.run("sysctl net.ipv4.ip_forward=1");
    for host in [&near, &gateway, &far] {
        host.run("ethtool -K eth0 tx off");
    }
    let nat = start(
        &home,
        "nat",
        &["port0", "port1"],
        "10.0.0.1 203.0.113.1 02:00:00:00:00:0b",
    );
    nat.wait_for("Translating");

    for probes in ["--icmp", "--udp"] {
        let hops = hops(&near, &format!("{probes} 198.51.100.2"));
        assert_eq!(hops, ["10.0.0.1", "203.0.113.2", "198.51.100.2"]);
    }
    ping(
        &near,
        "-M do -s 1400 198.51.100.2",
        "From 203.0.113.2 icmp_seq=1 Frag needed",
    );

    // Mappings get their ports in order, and the sockets of `traceroute --udp` are closed by now.
    let capture = far.spawn("tcpdump -l -n -c 1 -i eth0 icmp[0]==3");
    capture.wait_for_stderr("listening on");
    far.try_run("traceroute -n -q 1 -f 9 -m 9 -w 0.1 --udp -p 1026 203.0.113.1");
    capture.wait_for("203.0.113.1 > 198.51.100.2: ICMP 203.0.113.1 udp port 1026 unreachable");
    nat.interrupt().success();
}

#[test]
fn the_balancer_spreads_flows_and_moves_only_those_of_a_dead_back_end() {
    // Only the root of the namespaces can move a thread between them.
    if !alone::is_alone() {
        LazyLock::force(&EXAMPLES);
        return Netns::new().map_or((), |it| alone::run_again(|test| it.command(test)));
    }
    let Some(switch) = Netns::new() else { return };
    switch.ip("link add bridge0 up type bridge");
    let attach = |name: &str, addresses: &[&str]| {
        let host = host(&switch, name, addresses, &[]);
        switch.ip(&format!("link set {name} master bridge0"));
        host.run("ethtool -K eth0 tx off");
        host
    };
    let (home, client) = (attach("port0", &[]), attach("client", &["192.0.2.2/24"]));
    let backends = [11, 12].map(|last| {
        let host = attach(&format!("server{last}"), &[&format!("192.0.2.{last}/24")]);
        host.ip("link add service address 02:00:00:00:00:01 up type vxlan id 1 dstport 4789");
        host.ip("address add 192.0.2.80/32 dev service");
        for setting in [
            "all.arp_ignore=1",
            "all.arp_announce=2",
            "all.rp_filter=0",
            "service.rp_filter=0",
        ] {
            host.run(&format!("sysctl net.ipv4.conf.{setting}"));
        }
        host
    });
    let servers = backends
        .each_ref()
        .map(|it| it.inside(|| UdpSocket::bind("192.0.2.80:7").unwrap()));
    let clients = Vec::from_iter(
        (4000..4024).map(|it| client.inside(|| UdpSocket::bind(("0.0.0.0", it)).unwrap())),
    );
    for socket in servers.iter().chain(&clients) {
        socket.set_nonblocking(true).unwrap();
    }
    // Which back end answers each client. No client ever hears from two.
    let spread = |backends: &str, round: u8| {
        let balancer = start(
            &home,
            "balancer",
            &["eth0"],
            &format!("192.0.2.1/24 192.0.2.80 {backends}"),
        );
        balancer.wait_for("Balancing");
        let mut answers = vec![None; clients.len()];
        wait_until("every client has an answer", || {
            for (client, answer) in clients.iter().zip(&mut answers) {
                let mut bytes = [0; 2];
                while client.recv(&mut bytes).is_ok() {
                    assert!(
                        bytes[0] != round
                            || answer.replace(bytes[1]).is_none_or(|it| it == bytes[1])
                    );
                }
                client.send_to(&[round], "192.0.2.80:7").unwrap();
            }
            thread::sleep(Duration::from_millis(50));
            for (server, index) in servers.iter().zip(0..) {
                let mut byte = [0];
                while let Ok((_, client)) = server.recv_from(&mut byte) {
                    server.send_to(&[byte[0], index], client).unwrap();
                }
            }
            !answers.contains(&None)
        });
        clients[0].send_to(&[0; 1470], "192.0.2.80:9").unwrap();
        let is_known = || client.ip("route get 192.0.2.80").contains("mtu 1450");
        wait_until("the client knows what the tunnel carries", is_known);
        balancer.interrupt().success();
        answers
    };
    let with_a_dead_one = spread("192.0.2.13 192.0.2.12 192.0.2.11", 1);
    assert!(with_a_dead_one.contains(&Some(0)) && with_a_dead_one.contains(&Some(1)));
    assert_eq!(spread("192.0.2.11 192.0.2.12", 2), with_a_dead_one);
}
