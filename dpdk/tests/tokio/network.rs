//! Stacks in a network whose other hosts and router are the kernel.

use std::fs;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr};

use dpdk::port::{RxOffloads, TxOffloads};
use dpdk::tokio::net::Stack;
use dpdk::{PortConfig, QueueId, testing};
use rstest::rstest;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net;
use tokio::task::JoinSet;

use crate::wiring::*;
use crate::{pattern, run};

/// Host 2 of 198.18.`link`.0/24 and 2001:db8:`link`::/64, behind the kernel as host 1.
fn routed(link: u8) -> Stack {
    let pool = testing::pool(2047);
    let (v4, v6) = (
        |host| format!("198.18.{link}.{host}"),
        |host| format!("2001:db8:{link}::{host}"),
    );
    let config = PortConfig::new(&pool).rx_interrupts(true);
    let mut tap = open_tap(
        &format!("wire{link}"),
        &config,
        &[&(v4(1) + "/24"), &(v6(1) + "/64")],
    );
    // The kernel asks for a forwarded packet's next hop from a link-local address.
    output_of(&format!("ip address add fe80::1/64 dev wire{link} nodad"));
    let config = bare(&pool, 2)
        .address(ip(&v4(2)), 24)
        .address(ip(&v6(2)), 64);
    let config = config.gateway(ip(&v4(1))).gateway(ip(&v6(1)));
    start(tap.queue_pair(QueueId::FIRST).unwrap(), &config)
}

fn be_a_router() {
    fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();
    fs::write("/proc/sys/net/ipv6/conf/all/forwarding", "1").unwrap();
}

#[test]
fn segments_shrink_to_the_mtu_that_a_router_reports() {
    if !is_in_own_network() {
        return;
    }
    be_a_router();
    run(async {
        let (near, far) = (routed(1), routed(2));
        output_of("ip link set dev wire2 mtu 1400");
        for address in ["198.18.2.2:7", "[2001:db8:2::2]:7"] {
            // The second connection knows the MTU already.
            for _ in 0..2 {
                exchange_between(&far, &near, at(address), 100_000).await;
            }
        }
        let counters = fs::read_to_string("/proc/net/snmp6").unwrap();
        let told = counters
            .lines()
            .find(|it| it.starts_with("Icmp6OutPktTooBigs"));
        assert_ne!(told.unwrap().split_whitespace().nth(1), Some("0"));
    });
}

#[test]
fn icmp_errors_fail_a_connect_and_a_connected_udp_socket() {
    if !is_in_own_network() {
        return;
    }
    be_a_router();
    fs::write("/proc/sys/net/ipv4/icmp_ratelimit", "0").unwrap();
    run(async {
        let stack = routed(1);
        output_of("ip route add unreachable 203.0.113.1");
        output_of("ip route add prohibit 2001:db8:9::1");
        for (peer, error) in [
            ("203.0.113.1:7", ErrorKind::HostUnreachable),
            ("[2001:db8:9::1]:7", ErrorKind::PermissionDenied),
            ("198.18.1.1:7", ErrorKind::ConnectionRefused),
            ("[2001:db8:1::1]:7", ErrorKind::ConnectionRefused),
        ] {
            assert_eq!(kind(stack.connect(at(peer)).await), error, "{peer}");
            let socket = stack.bind_udp(at("[::]:0")).unwrap();
            socket.connect(at(peer)).await.unwrap();
            socket.send(b"anybody?").await.unwrap();
            assert_eq!(kind(socket.recv(&mut [0; 9]).await), error, "{peer}");
            assert!(socket.take_error().is_none());
        }
        let kernels = net::UdpSocket::bind("0.0.0.0:0").await.unwrap();
        kernels.connect("198.18.1.2:9").await.unwrap();
        kernels.send(b"anybody?").await.unwrap();
        kernels.ready(tokio::io::Interest::ERROR).await.unwrap();
        assert_eq!(
            kernels.take_error().unwrap().unwrap().kind(),
            ErrorKind::ConnectionRefused
        );
    });
}

#[test]
fn a_thousand_hosts_on_the_link_are_served_at_once() {
    const HOSTS: u32 = 1000;
    if !is_in_own_network() {
        return;
    }
    run(async {
        let pool = testing::pool(8191);
        let config = PortConfig::new(&pool).rx_interrupts(true);
        let mut tap = open_tap("wire", &config, &["198.18.0.1/16"]);
        output_of("ip link set wire txqueuelen 4096");
        output_of("ip route add local 198.18.128.0/17 dev lo");
        let config = bare(&pool, 2).address([198, 18, 0, 2], 16);
        let stack = start(tap.queue_pair(QueueId::FIRST).unwrap(), &config);
        let listener = stack.bind_tcp(at("0.0.0.0:7")).unwrap();
        let mut clients = JoinSet::new();
        for number in 0..HOSTS {
            clients.spawn(async move {
                let own = Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 128, 1).to_bits() + number);
                let socket = net::TcpSocket::new_v4().unwrap();
                socket.bind((own, 0).into()).unwrap();
                let mut stream = socket.connect(at("198.18.0.2:7")).await.unwrap();
                assert_eq!(stream.read_u32().await.unwrap(), own.to_bits());
            });
        }
        for _ in 0..HOSTS {
            let (mut stream, SocketAddr::V4(peer)) = listener.accept().await.unwrap() else {
                panic!("the peer is not IPv4");
            };
            stream.write_u32(peer.ip().to_bits()).await.unwrap();
        }
        assert_eq!(clients.join_all().await.len(), HOSTS as usize);
    });
}

/// The kernel drops whatever has a wrong checksum.
#[rstest]
fn streams_and_datagrams_of_any_length_pass_with_and_without_offloads(
    #[values(false, true)] offloads: bool,
) {
    if !is_in_own_network() {
        return;
    }
    run(async {
        let pool = testing::pool(2047);
        let mut config = PortConfig::new(&pool).rx_interrupts(true);
        if offloads {
            config = config.tx_offloads(TxOffloads::TCP_CHECKSUM | TxOffloads::UDP_CHECKSUM);
            config = config.rx_offloads(RxOffloads::TCP_CHECKSUM | RxOffloads::UDP_CHECKSUM);
        }
        let mut tap = open_tap("wire", &config, &KERNEL);
        let stack = start(tap.queue_pair(QueueId::FIRST).unwrap(), &numbered(&pool, 2));
        let (ours, mut bytes) = (stack.bind_udp(at("[::]:7")).unwrap(), vec![0; 65536]);
        for (address, most) in [("192.0.2.1:7", 65_507), ("[2001:db8::1]:7", 65_527)] {
            let listener = net::TcpListener::bind(address).await.unwrap();
            let outgoing = stack.connect(at(address)).await.unwrap();
            let incoming = listener.accept().await.unwrap().0;
            tokio::join!(
                exchange(outgoing, 1, 9000, true),
                exchange(incoming, 1, 9000, false)
            );

            let kernels = net::UdpSocket::bind(address).await.unwrap();
            for len in [0, 1, 1000, 1473, 9001, most] {
                ours.send_to(&pattern(1, len), at(address)).await.unwrap();
                let (got, peer) = kernels.recv_from(&mut bytes).await.unwrap();
                kernels.send_to(&bytes[..got], peer).await.unwrap();
                let got = ours.recv(&mut bytes).await.unwrap();
                assert!(bytes[..got] == pattern(1, len), "{got} of {len} bytes");
            }
            let refused = ours
                .send_to(&bytes[..most + 1], at(address))
                .await
                .unwrap_err();
            assert!(refused.to_string().contains(&format!("room for {most}")));
        }
    });
}
