//! Two stacks on a wire.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use dpdk::tokio::net::{Stack, StackConfig, TcpStream};
use dpdk::{MacAddr, Mempool, Port, QueueId, RxQueue, TxQueue, testing};
use rstest::rstest;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Builder;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time;

use crate::wiring::{at, bare, exchange_between, ip, kind, numbered, start, wire};
use crate::{pattern, poll_once, run, run_on};

struct Host {
    stack: Stack,
    driver: JoinHandle<dpdk::Result<(RxQueue, TxQueue)>>,
}

/// Hosts 1 and 2 of 192.0.2.0/24 and 2001:db8::/64.
fn hosts(pool: &Mempool, settings: impl Fn(StackConfig) -> StackConfig) -> (Host, Host) {
    let start = |mut port: Port, number| {
        let config = numbered(pool, number);
        let (rx, tx) = port.queue_pair(QueueId::FIRST).unwrap();
        let (stack, driver) = Stack::new(rx, tx, &settings(config)).unwrap();
        let driver = tokio::spawn(driver.run());
        Host { stack, driver }
    };
    let (left, right) = testing::started_pair(pool);
    (start(left, 1), start(right, 2))
}

/// The server's end and the client's.
async fn connected(server: &Host, client: &Host, address: &str) -> (TcpStream, TcpStream) {
    let listener = server.stack.bind_tcp(at(address)).unwrap();
    let outgoing = client.stack.connect(listener.local_addr()).await.unwrap();
    let (incoming, peer) = listener.accept().await.unwrap();
    assert_eq!((peer, incoming.peer_addr()), (outgoing.local_addr(), peer));
    assert_eq!(incoming.local_addr(), outgoing.peer_addr());
    (incoming, outgoing)
}

async fn read_all(mut stream: impl AsyncReadExt + Unpin) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).await.map(|_| bytes)
}

#[rstest]
fn what_a_dropped_stream_wrote_arrives_and_then_everything_ends(
    #[values("192.0.2.1:80", "[2001:db8::1]:0")] address: &str,
    #[values(2047, 15)] mbufs: usize,
) {
    let pool = testing::pool(mbufs);
    let mut runtime = Builder::new_multi_thread();
    runtime.worker_threads(2);
    run_on(runtime, async {
        let (server, client) = hosts(&pool, |it| it);
        let (mut incoming, outgoing) = connected(&server, &client, address).await;
        drop((server.stack, client.stack));
        tokio::spawn(async move { incoming.write_all(&pattern(1, 200_000)).await });
        assert!(read_all(outgoing).await.unwrap() == pattern(1, 200_000));
        for driver in [server.driver, client.driver] {
            driver.await.unwrap().unwrap();
        }
    });
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn a_half_closed_stream_still_reads_long_after_its_peer_has_gone() {
    run(async {
        let (server, client) = hosts(&testing::pool(255), |it| it);
        let (mut incoming, mut outgoing) = connected(&server, &client, "192.0.2.1:80").await;
        outgoing.write_all(b"question").await.unwrap();
        outgoing.shutdown().await.unwrap();
        assert_eq!(kind(outgoing.write(b"more").await), ErrorKind::BrokenPipe);
        assert_eq!(read_all(&mut incoming).await.unwrap(), b"question");
        incoming.write_all(b"answer").await.unwrap();
        drop((incoming, server.stack));
        let _queues = server.driver.await.unwrap();

        // Past TIME-WAIT.
        time::pause();
        time::advance(Duration::from_secs(62)).await;
        time::sleep(Duration::from_millis(10)).await;
        assert_eq!(read_all(outgoing).await.unwrap(), b"answer");
    });
}

#[test]
fn connections_beyond_the_backlog_wait_and_are_not_refused() {
    run(async {
        let (server, client) = hosts(&testing::pool(255), |it| it.backlog(3));
        time::pause();
        let listener = server.stack.bind_tcp(at("0.0.0.0:80")).unwrap();
        let mut connecting = JoinSet::new();
        for _ in 0..5 {
            let stack = client.stack.clone();
            connecting.spawn(async move { stack.connect(at("192.0.2.1:80")).await.unwrap() });
        }
        time::sleep(Duration::from_millis(500)).await;
        let early = Vec::from_iter(std::iter::from_fn(|| connecting.try_join_next()));
        assert_eq!(early.len(), 3);
        let mut accepted = Vec::new();
        for _ in 0..5 {
            accepted.push(listener.accept().await.unwrap());
        }
        assert_eq!(connecting.join_all().await.len(), 2);
    });
}

#[test]
fn a_reset_is_an_error_and_never_the_end_of_the_data() {
    run(async {
        let (server, client) = hosts(&testing::pool(255), |it| it);
        let listener = server.stack.bind_tcp(at("0.0.0.0:80")).unwrap();
        for closed in ["192.0.2.1:81", "[2001:db8::1]:80"] {
            let refused = client.stack.connect(at(closed)).await;
            assert_eq!(kind(refused), ErrorKind::ConnectionRefused);
        }
        let mut unaccepted = client.stack.connect(at("192.0.2.1:80")).await.unwrap();
        drop(listener);
        assert_eq!(
            kind(read_all(&mut unaccepted).await),
            ErrorKind::ConnectionReset
        );
        assert_eq!(
            kind(unaccepted.write(b"x").await),
            ErrorKind::ConnectionReset
        );

        let (incoming, mut outgoing) = connected(&server, &client, "192.0.2.1:80").await;
        drop(incoming);
        while outgoing.write(&[0; 1000]).await.is_ok() {}
    });
}

#[test]
fn silence_ends_a_connection_only_if_the_peer_is_gone() {
    run(async {
        let settings = |it: StackConfig| it.timeout(Duration::from_secs(2));
        let (server, client) = hosts(&testing::pool(255), settings);
        time::pause();
        let (mut incoming, mut outgoing) = connected(&server, &client, "192.0.2.1:80").await;
        time::sleep(Duration::from_secs(5)).await;
        outgoing.write_u8(7).await.unwrap();
        assert_eq!(incoming.read_u8().await.unwrap(), 7);
        let nobody = client.stack.connect(at("192.0.2.9:80")).await;
        assert_eq!(kind(nobody), ErrorKind::TimedOut);

        // A wire on which the server never gets its turn again.
        let (mut near, mut far) = testing::started_pair(&testing::pool(255));
        let pool = testing::pool(255);
        let start = |port: &mut Port, number| {
            let (rx, tx) = port.queue_pair(QueueId::FIRST).unwrap();
            let config = settings(bare(&pool, number).address([192, 0, 2, number], 24));
            Stack::new(rx, tx, &config).unwrap()
        };
        let ((server, frozen), (client, driver)) = (start(&mut near, 1), start(&mut far, 2));
        tokio::spawn(driver.run());
        let _listener = server.bind_tcp(at("192.0.2.1:80")).unwrap();
        let mut frozen = pin!(frozen.run());
        let stream = tokio::select! {
            _ = &mut frozen => unreachable!(),
            stream = client.connect(at("192.0.2.1:80")) => stream.unwrap(),
        };
        assert_eq!(kind(read_all(stream).await), ErrorKind::TimedOut);
    });
}

#[test]
fn sockets_that_wait_are_told_when_the_driver_is_dropped() {
    run(async {
        let (server, client) = hosts(&testing::pool(255), |it| it);
        let (incoming, outgoing) = connected(&server, &client, "192.0.2.1:80").await;
        let listener = server.stack.bind_tcp(at("[::]:80")).unwrap();
        let socket = server.stack.bind_udp(at("[::]:80")).unwrap();
        let mut waiting = JoinSet::new();
        waiting.spawn(async move { kind(read_all(incoming).await) });
        waiting.spawn(async move { kind(listener.accept().await) });
        waiting.spawn(async move { kind(socket.recv_from(&mut [0]).await) });
        time::sleep(Duration::from_millis(1)).await;
        server.driver.abort();
        assert_eq!(waiting.join_all().await, [ErrorKind::NetworkDown; 3]);
        assert_eq!(kind(read_all(outgoing).await), ErrorKind::ConnectionReset);
    });
}

#[rstest]
fn datagrams_arrive_in_order_past_one_for_a_host_that_is_not_there(
    #[values(("192.0.2.1:53", 1472), ("[2001:db8::1]:53", 1452))] (address, most): (&str, usize),
) {
    run(async {
        let (server, client) = hosts(&testing::pool(255), |it| it);
        let receiver = server.stack.bind_udp(at("[::]:53")).unwrap();
        let sender = client.stack.bind_udp(at("[::]:0")).unwrap();
        let mut bytes = [0; 1500];
        assert!(
            poll_once(pin!(receiver.recv_from(&mut bytes)))
                .await
                .is_pending()
        );
        for round in 0..2 {
            let lengths = [0, 1, most, most + 1, 100];
            for len in lengths {
                assert_eq!(
                    sender
                        .send_to(&pattern(round, len), at(address))
                        .await
                        .unwrap(),
                    len
                );
            }
            for len in lengths {
                let (got, peer) = receiver.recv_from(&mut bytes).await.unwrap();
                assert_eq!(bytes[..got], pattern(round, len));
                assert_eq!(peer.port(), sender.local_addr().port());
            }
            sender.send_to(b"lost", at("192.0.2.9:53")).await.unwrap();
        }
        sender.send_to(b"cut short", at(address)).await.unwrap();
        assert_eq!(receiver.recv_from(&mut bytes[..3]).await.unwrap().0, 3);
    });
}

#[test]
fn tasks_that_share_a_socket_each_get_a_datagram() {
    run(async {
        let (server, client) = hosts(&testing::pool(255), |it| it);
        let shared = Arc::new(server.stack.bind_udp(at("0.0.0.0:53")).unwrap());
        let mut tasks = JoinSet::new();
        for socket in vec![shared; 3] {
            tasks.spawn(async move { socket.recv_from(&mut [0; 9]).await.unwrap().0 });
        }
        let sender = client.stack.bind_udp(at("0.0.0.0:0")).unwrap();
        for to in ["192.0.2.1:53", "192.0.2.255:53", "255.255.255.255:53"] {
            time::sleep(Duration::from_millis(2)).await;
            sender.send_to(b"four", at(to)).await.unwrap();
            assert_eq!(tasks.join_next().await.unwrap().unwrap(), 4);
        }
    });
}

#[test]
fn addresses_that_cannot_work_are_refused_at_once() {
    run(async {
        let (Host { stack, .. }, _far) = hosts(&testing::pool(63), |it| it);
        let (any, foreign) = (at("0.0.0.0:80"), at("192.0.2.2:80"));
        let (_listener, socket) = (stack.bind_tcp(any).unwrap(), stack.bind_udp(any).unwrap());
        assert_eq!(kind(stack.bind_tcp(any)), ErrorKind::AddrInUse);
        assert_eq!(kind(stack.bind_udp(any)), ErrorKind::AddrInUse);
        assert_eq!(kind(stack.bind_tcp(foreign)), ErrorKind::AddrNotAvailable);
        for (peer, error) in [
            ("198.51.100.1:80", ErrorKind::NetworkUnreachable),
            ("192.0.2.1:80", ErrorKind::HostUnreachable),
            ("192.0.2.2:0", ErrorKind::InvalidInput),
            ("0.0.0.0:80", ErrorKind::InvalidInput),
        ] {
            assert_eq!(kind(stack.connect(at(peer)).await), error, "{peer}");
            assert_eq!(kind(socket.send_to(b"", at(peer)).await), error, "{peer}");
        }
        assert_eq!(
            kind(stack.connect(at("192.0.2.255:80")).await),
            ErrorKind::InvalidInput
        );
        let other_version = socket.send_to(b"", at("[2001:db8::2]:80")).await;
        assert_eq!(kind(other_version), ErrorKind::InvalidInput);
    });
}

#[test]
fn a_bad_setting_is_named_and_the_queues_come_back() {
    let pool = testing::pool(63);
    let tiny = Mempool::builder(63)
        .data_room(128)
        .build(testing::eal())
        .unwrap();
    let good = || bare(&pool, 1).address([192, 0, 2, 1], 24);
    let (mut port, _far) = testing::started_pair(&pool);
    let mut queues = port.queue_pair(QueueId::FIRST).unwrap();
    for (config, words) in [
        (bare(&pool, 1), "number of addresses cannot be 0"),
        (good().address([224, 0, 0, 1], 24), "224.0.0.1/24"),
        (good().address([192, 0, 2, 2], 33), "at most 32 bits"),
        (good().gateway(ip("fe80::1")), "gateway cannot be fe80::1"),
        (good().buffer_size(0), "buffer size"),
        (good().backlog(0), "backlog"),
        (good().timeout(Duration::MAX), "timeout"),
        (
            StackConfig::new(MacAddr::new([255; 6]), &pool),
            "MAC address",
        ),
        (bare(&tiny, 1), "MTU cannot be 114"),
    ] {
        let error;
        (queues, error) = Stack::new(queues.0, queues.1, &config)
            .unwrap_err()
            .into_parts();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_connection_without_keep_alives_outlasts_a_peer_that_is_gone() {
    run(async {
        let pool = testing::pool(255);
        let ((rx, tx), right) = wire(&pool);
        let (server, frozen) = Stack::new(rx, tx, &numbered(&pool, 1)).unwrap();
        let client = start(right, &numbered(&pool, 2).timeout(Duration::from_secs(2)));
        time::pause();
        let listener = server.bind_tcp(at("192.0.2.1:80")).unwrap();
        let mut frozen = pin!(frozen.run());
        let mut stream = tokio::select! {
            _ = &mut frozen => unreachable!(),
            stream = client.connect(listener.local_addr()) => stream.unwrap(),
        };
        assert_eq!(
            stream.keepalive().unwrap(),
            Some(Duration::from_millis(500))
        );
        assert_eq!(
            kind(stream.set_keepalive(Some(Duration::ZERO))),
            ErrorKind::InvalidInput
        );
        stream.set_keepalive(None).unwrap();
        assert!(
            time::timeout(Duration::from_secs(10), stream.read_u8())
                .await
                .is_err()
        );
        stream.set_keepalive(Some(Duration::from_secs(1))).unwrap();
        assert_eq!(kind(stream.read_u8().await), ErrorKind::TimedOut);
    });
}

#[test]
fn owned_halves_work_in_two_tasks_and_a_dropped_writer_ends_the_data() {
    run(async {
        let (server, client) = hosts(&testing::pool(255), |it| it);
        let (mut incoming, outgoing) = connected(&server, &client, "192.0.2.1:80").await;
        let (reader, mut writer) = outgoing.into_split();
        writer.as_ref().set_nodelay(true).unwrap();
        assert!(reader.as_ref().nodelay().unwrap());
        tokio::spawn(async move { writer.write_all(&pattern(1, 300_000)).await });
        tokio::spawn(async move {
            let (mut reader, mut writer) = incoming.split();
            tokio::io::copy(&mut reader, &mut writer).await
        });
        assert!(read_all(reader).await.unwrap() == pattern(1, 300_000));
    });
}

#[test]
fn each_of_many_addresses_is_reached_but_only_on_its_own_vlan() {
    run(async {
        let pool = testing::pool(1023);
        let vlan = |id| dpdk::VlanId::new(id).unwrap();
        let (left, right) = wire(&pool);
        let many = (10..40).fold(bare(&pool, 1), |it, host| it.address([192, 0, 2, host], 24));
        let many =
            many.vlan_address(vlan(5), [10, 5, 0, 1], 24)
                .vlan_address(vlan(6), [10, 6, 0, 1], 24);
        let few = numbered(&pool, 2).vlan_address(vlan(5), [10, 5, 0, 2], 24);
        let few = few
            .vlan_address(vlan(7), [10, 6, 0, 2], 24)
            .timeout(Duration::from_secs(1));
        let (server, client) = (start(left, &many), start(right, &few));
        time::pause();
        for address in ["192.0.2.10:7", "192.0.2.39:7", "10.5.0.1:7"] {
            exchange_between(&server, &client, at(address), 5000).await;
        }
        let _listener = server.bind_tcp(at("0.0.0.0:7")).unwrap();
        assert_eq!(
            kind(client.connect(at("10.6.0.1:7")).await),
            ErrorKind::TimedOut
        );
    });
}

#[rstest]
fn a_socket_hears_a_group_only_while_it_is_a_member(
    #[values(("239.1.2.3:53", "192.0.2.1:53"), ("[ff05::7]:53", "[2001:db8::1]:53"))] (group, own): (&str, &str),
) {
    run(async {
        let (server, client) = hosts(&testing::pool(255), |it| it);
        let receiver = server.stack.bind_udp(at("[::]:53")).unwrap();
        let sender = client.stack.bind_udp(at("[::]:0")).unwrap();
        let first_to_arrive = async || {
            sender.send_to(b"group", at(group)).await.unwrap();
            sender.send_to(b"own", at(own)).await.unwrap();
            receiver.recv(&mut [0; 9]).await.unwrap()
        };
        let address = at(group).ip();
        assert_eq!(first_to_arrive().await, 3);
        receiver.join_multicast(address).unwrap();
        assert_eq!(kind(receiver.join_multicast(address)), ErrorKind::AddrInUse);
        assert_eq!(
            kind(receiver.join_multicast(at(own).ip())),
            ErrorKind::InvalidInput
        );
        assert_eq!(first_to_arrive().await, 5);
        assert_eq!(receiver.recv(&mut [0; 9]).await.unwrap(), 3);
        receiver.leave_multicast(address).unwrap();
        assert_eq!(
            kind(receiver.leave_multicast(address)),
            ErrorKind::AddrNotAvailable
        );
        assert_eq!(first_to_arrive().await, 3);
    });
}

#[test]
fn a_connected_udp_socket_hears_only_its_peer() {
    run(async {
        let (server, client) = hosts(&testing::pool(255), |it| it);
        let socket = server.stack.bind_udp(at("0.0.0.0:53")).unwrap();
        assert_eq!(kind(socket.send(b"").await), ErrorKind::NotConnected);
        socket.connect(at("192.0.2.2:2")).await.unwrap();
        for from in ["0.0.0.0:1", "0.0.0.0:2"] {
            let sender = client.stack.bind_udp(at(from)).unwrap();
            sender.send_to(b"", at("192.0.2.1:53")).await.unwrap();
        }
        assert_eq!(
            socket.recv_from(&mut []).await.unwrap().1,
            socket.peer_addr().unwrap()
        );
    });
}

#[test]
fn sockets_can_be_shared_between_threads_and_across_a_panic() {
    use std::panic::{RefUnwindSafe, UnwindSafe};
    fn check<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    check::<(
        Stack,
        TcpStream,
        dpdk::tokio::net::TcpListener,
        dpdk::tokio::net::UdpSocket,
    )>();
}

#[test]
fn more_writers_than_the_queue_can_serve_all_get_their_turn() {
    run(async {
        let (server, client) = hosts(&testing::pool(2047), |it| it);
        let listener = server.stack.bind_tcp(at("192.0.2.1:80")).unwrap();
        time::pause();
        let mut connecting = JoinSet::new();
        for _ in 0..1300 {
            let stack = client.stack.clone();
            connecting.spawn(async move { stack.connect(at("192.0.2.1:80")).await.unwrap() });
        }
        let mut streams = connecting.join_all().await;
        // The driver does not run meanwhile, so the later writers must wait.
        let mut waiting = Vec::new();
        tokio::task::unconstrained(async {
            for (index, stream) in streams.iter_mut().enumerate() {
                if poll_once(pin!(stream.write(b"x"))).await.is_pending() {
                    waiting.push(index);
                }
            }
        })
        .await;
        assert!(waiting.len() > 200);
        // The first of them gives up, and must hold up no other.
        let mut writers = JoinSet::new();
        for (index, mut stream) in streams.into_iter().enumerate() {
            if waiting[1..].contains(&index) {
                writers.spawn(async move { stream.write_all(b"x").await.unwrap() });
            }
        }
        let mut received = 0;
        for _ in 0..1300 {
            received += read_all(listener.accept().await.unwrap().0)
                .await
                .unwrap()
                .len();
        }
        assert_eq!(received, 1299);
    });
}
