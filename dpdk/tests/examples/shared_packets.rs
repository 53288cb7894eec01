//! The examples that send shared packets.

use std::collections::HashSet;

use dpdk::wire::Frame;

use crate::netns::{PATIENCE, wait_until};
use crate::{HOST_MACS, Network, PORT_MACS};

#[test]
fn the_kernel_counts_what_pktgen_sends_and_the_rate_is_a_limit() {
    let Some(network) = Network::new(&["198.19.0.1/15"]) else {
        return;
    };
    let socket = network.hosts[0].packet_socket("eth0");
    let untold = network.spawn("pktgen", 1, &[]).wait();
    assert!(!untold.status.success() && untold.stderr.contains("--port"));

    let line = "--port 0 --sizes 60,1514 --flows 3 --rate 50 --count 60 --mac";
    let arguments = Vec::from_iter(line.split(' ').chain([HOST_MACS[0]]));
    let report = network.spawn("pktgen", 1, &arguments).wait().success();
    let seconds = report.stdout.split("60 sent, 47220 bytes, in ").nth(1);
    let seconds = seconds.and_then(|it| it.trim_end_matches(" s\n").parse().ok());
    assert!(seconds >= Some(1.19), "{report}");
    assert!(report.stdout.contains("packets/s"), "{report}");
    wait_until("all have come", || network.counter(0, "UdpNoPorts") == 60);
    let kinds = HashSet::<_>::from_iter((0..60).map(|_| {
        let bytes = socket.receive(PATIENCE).unwrap();
        (bytes.len(), Frame::parse(&bytes).unwrap().five_tuple())
    }));
    assert_eq!(kinds.len(), 6);

    let endless = ["--port", "0", "--rate", "10"];
    (network.start("pktgen", 1, &endless, "Sending").interrupt()).success();
}

#[test]
fn multicast_reaches_every_member_but_the_sender() {
    let Some(network) = Network::new(&["192.0.2.1/24", "192.0.2.2/24", "192.0.2.3/24"]) else {
        return;
    };
    let multicast = network.start("multicast", 1, &["239.1.1.1,0,1,2"], "Replicating");
    let sockets = [1, 2].map(|host| network.hosts[host].packet_socket("eth0"));
    for host in &network.hosts[1..] {
        host.ip("address add 239.1.1.1/32 dev eth0 autojoin");
    }
    for group in ["239.9.9.9", "239.1.1.1"] {
        let ping = format!("ping -n -c 5 -i 0.01 -W 0.1 -t 9 -s 1400 -L -I eth0 {group}");
        network.hosts[0].try_run(&ping);
    }
    for (host, socket) in (1..).zip(sockets) {
        wait_until("all have come", || {
            network.counter(host, "IcmpInEchos") == 5
        });
        let bytes = socket.receive(PATIENCE).unwrap();
        let frame = Frame::parse(&bytes).unwrap();
        assert_eq!(frame.ethernet().source().to_string(), PORT_MACS[host]);
        assert_eq!(frame.ipv4().unwrap().ttl(), 8);
    }
    let report = multicast.interrupt().success();
    assert!(report.stdout.contains(", 10 sent"), "{report}");
}

#[test]
fn the_kernel_reassembles_our_fragments_and_we_the_kernels() {
    let Some((mut network, routes)) = Network::routed() else {
        return;
    };
    // With af_packet, the kernel would reassemble IPv4 before the example saw it.
    network.driver = "net_pcap";
    let options = ["--mtu", "1280", "--reassemble"];
    for (options, reassembled) in [(&options[..2], 0), (&options[..], 8)] {
        let arguments = [options, &Vec::from_iter(routes.iter().map(String::as_str))].concat();
        let router = network.start("fragment", 1, &arguments, "Routing");
        let before = ["IpReasmOKs", "Ip6ReasmOKs"].map(|it| network.counter(1, it));
        for address in ["198.51.100.1", "2001:db8:1::1"] {
            for size in [1400, 3000, 65000] {
                let ping = format!("ping -n -c 1 -W 20 -M dont -s {size} {address}");
                let output = network.hosts[0].run(&ping);
                assert!(output.contains("ttl=63") && !output.contains("wrong data"));
            }
        }
        let after = ["IpReasmOKs", "Ip6ReasmOKs"].map(|it| network.counter(1, it));
        assert_eq!(after, before.map(|it| it + 3));
        let report = router.interrupt().success();
        let counts = format!(" {reassembled} reassembled, 0 refused");
        assert!(report.stdout.contains(&counts), "{report}");
    }
}
