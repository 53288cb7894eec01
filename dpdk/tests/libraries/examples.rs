//! `firewall` and `nat`, between two hosts.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::sync::LazyLock;
use std::time::Duration;
use std::{fs, thread};

use crate::alone;
use crate::built_examples::EXAMPLES;
use crate::netns::{Netns, PATIENCE, Process};

const OUTSIDE_MAC: &str = "02:00:00:00:00:0b";

/// The example, in a namespace with a veth to each host.
fn start(name: &str, addresses: [&str; 2], arguments: &[&str]) -> Option<(Process, [Netns; 3])> {
    let middle = Netns::new()?;
    let mut command = middle.command(EXAMPLES.join(name));
    let status = fs::read_to_string("/proc/thread-self/status").unwrap();
    let cpus = status
        .lines()
        .find_map(|it| it.strip_prefix("Cpus_allowed_list:"))
        .unwrap()
        .trim();
    command.args([
        "--no-huge",
        "-m",
        "192",
        "--no-pci",
        "--no-shconf",
        &format!("--lcores=(0-1)@({cpus})"),
    ]);
    let queues = if name == "nat" { 2 } else { 1 };
    let [near, far] = [0, 1].map(|index| {
        let host = middle.neighbour();
        middle.veth_to(&format!("port{index}"), &host, "eth0");
        host.add_address("eth0", addresses[index]);
        command.arg(format!(
            "--vdev=net_af_packet{index},iface=port{index},qpairs={queues}"
        ));
        host
    });
    far.ip(&format!("link set eth0 address {OUTSIDE_MAC}"));
    Some((
        Process::spawn(command.arg("--").args(arguments)),
        [near, far, middle],
    ))
}

fn pings(host: &Netns, address: &str, seconds: u32) -> bool {
    host.try_run(&format!("ping -n -c 3 -i 0.05 -w {seconds} {address}"))
        .status
        .success()
}

#[test]
fn the_firewall_reloads_with_no_packet_lost() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let write = |text: &str| fs::write(file.path(), text).unwrap();
    write("deny to 192.0.2.3 # the other address\n\nallow icmp\n");
    let path = file.path().to_str().unwrap();
    let Some((firewall, [near, far, _middle])) =
        start("firewall", ["192.0.2.1/24", "192.0.2.2/24"], &[path])
    else {
        return;
    };
    firewall.wait_for("Filtering");
    far.add_address("eth0", "192.0.2.3/24");
    assert!(pings(&near, "192.0.2.2", 50) && !pings(&near, "192.0.2.3", 1));

    let ping = near.spawn("ping -n -c 150 -i 0.01 -w 50 192.0.2.2");
    ping.wait_for("icmp_seq=2 ");
    for count in 1..=10 {
        write(&("allow tcp dport 1-80\n".repeat(count - 1) + "allow icmp"));
        firewall.signal(libc::SIGHUP);
        firewall.wait_for(&format!("Reloaded {count} rules"));
    }
    let replies = ping.wait().success().stdout;
    assert!(
        (1..=150).all(|it| replies.contains(&format!("icmp_seq={it} "))),
        "{replies}"
    );

    write("deny icmp\nallow tcp dport 80-70\n");
    firewall.signal(libc::SIGHUP);
    firewall.wait_for_stderr("line 2: ");
    assert!(pings(&near, "192.0.2.3", 50));
    assert!(firewall.interrupt().success().stdout.contains(" 0 lost"));
}

#[test]
fn the_nat_translates_expires_and_is_bounded() {
    // Only the root of the namespaces can move a thread between them.
    if !alone::is_alone() {
        LazyLock::force(&EXAMPLES);
        return Netns::new().map_or((), |it| alone::run_again(|test| it.command(test)));
    }
    let arguments = ["10.0.0.1", "203.0.113.1", OUTSIDE_MAC, "8", "3"];
    let Some((nat, [near, far, _middle])) =
        start("nat", ["10.0.0.2/24", "203.0.113.2/24"], &arguments)
    else {
        return;
    };
    nat.wait_for("Translating on 2 lcores");
    near.ip("route add default via 10.0.0.1");
    // The far host has no route to the near one.
    assert!(pings(&near, "203.0.113.2", 50));
    let (listener, server) = far.inside(|| {
        (
            TcpListener::bind("0.0.0.0:80").unwrap(),
            UdpSocket::bind("0.0.0.0:53").unwrap(),
        )
    });
    let mut client = near.inside(|| TcpStream::connect("203.0.113.2:80").unwrap());
    let senders = near.inside(|| [(); 12].map(|()| UdpSocket::bind("0.0.0.0:0").unwrap()));

    let (mut accepted, peer) = listener.accept().unwrap();
    let (sent, mut received) = (
        Vec::from_iter((0..100_000_u32).map(|it| it as u8)),
        Vec::new(),
    );
    accepted.set_read_timeout(Some(PATIENCE)).unwrap();
    thread::scope(|scope| {
        let sent = &sent;
        scope.spawn(move || client.write_all(sent).unwrap());
        accepted.read_to_end(&mut received).unwrap();
    });
    assert!(received == sent && peer.ip().to_string() == "203.0.113.1");
    drop(accepted);
    nat.wait_for(", 0 left");

    let ask = |sender: &UdpSocket| assert_eq!(sender.send_to(b"?", "203.0.113.2:53").unwrap(), 1);
    senders.iter().for_each(ask);
    server.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut peers = [(); 8]
        .map(|()| server.recv_from(&mut [0]).unwrap().1)
        .to_vec();
    server
        .set_read_timeout(Some(Duration::from_millis(300)))
        .unwrap();
    assert!(server.recv(&mut [0]).is_err(), "a ninth mapping was made");
    peers.sort();
    peers.dedup();
    assert_eq!(peers.len(), 8);

    crate::netns::wait_until("the mappings have expired", || {
        nat.stdout().matches(", 0 left").count() >= 2
    });
    ask(&senders[11]);
    [&server, &senders[11]]
        .map(|it| it.set_read_timeout(Some(PATIENCE)))
        .into_iter()
        .for_each(Result::unwrap);
    server
        .send_to(b"yes", server.recv_from(&mut [0]).unwrap().1)
        .unwrap();
    assert_eq!(senders[11].recv(&mut [0; 8]).unwrap(), 3);
    nat.interrupt().success();
}
