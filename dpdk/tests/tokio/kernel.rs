//! The kernel and its tools at the other end of a TAP, each test in a network of its own.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::time::Duration;

use dpdk::tokio::net::{Stack, StackConfig};
use dpdk::tokio::{AsyncRxQueue, Backoff};
use dpdk::{
    Burst, MacAddr, Mbuf, Mempool, PortConfig, QueueId, RxQueue, TxQueue, WaitableRxQueue, testing,
};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use rstest::rstest;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Builder;
use tokio::task::{self, JoinSet};
use tokio::{net, time};

use crate::netns::PATIENCE;
use crate::wiring::{KERNEL, is_in_own_network, open_tap, output_of};
use crate::{pattern, run, run_on};

const MAC: MacAddr = MacAddr::new([2, 0, 0, 0, 0, 2]);
const MARK: &[u8] = b"ours";

/// Runs the calling test again in a network of its own. Only that run gets a TAP, whose kernel end
/// is 192.0.2.1 and 2001:db8::1.
fn tap(interrupts: bool) -> Option<(Mempool, RxQueue, TxQueue)> {
    is_in_own_network().then_some(())?;
    let pool = testing::pool(2047);
    let config = PortConfig::new(&pool).rx_interrupts(interrupts);
    let mut port = open_tap("wire", &config, &KERNEL);
    let (rx, tx) = port.queue_pair(QueueId::FIRST).unwrap();
    Some((pool, rx, tx))
}

/// 192.0.2.2 and 2001:db8::2. No look at the queue makes up for a wake-up that is missed.
fn stack((pool, rx, tx): (Mempool, RxQueue, TxQueue)) -> Stack {
    let config = StackConfig::new(MAC, &pool).address([192, 0, 2, 2], 24);
    let config = config.address([0x2001, 0xdb8, 0, 0, 0, 0, 0, 2], 64);
    let (stack, driver) = Stack::new(rx, tx, &config.backoff(only_woken())).unwrap();
    tokio::spawn(driver.run());
    stack
}

fn only_woken() -> Backoff {
    Backoff::default()
        .spin(Duration::ZERO)
        .recheck(Duration::MAX)
}

/// A kernel socket whose datagrams go straight to the TAP, and nothing else does.
fn quiet_sender() -> std::net::UdpSocket {
    std::fs::write("/proc/sys/net/ipv6/conf/wire/disable_ipv6", "1").ok();
    output_of(&format!("ip neighbour add 192.0.2.2 lladdr {MAC} dev wire"));
    let socket = std::net::UdpSocket::bind("192.0.2.1:0").unwrap();
    socket.connect("192.0.2.2:9").unwrap();
    socket
}

fn is_ours(packet: &Mbuf) -> bool {
    packet.data().ends_with(MARK)
}

#[rstest]
fn hyper_answers_curl(#[values(true, false)] interrupts: bool) {
    async fn hello<B>(request: Request<B>) -> Result<Response<String>, Infallible> {
        Ok(Response::new(
            format!("Hello, {}\n", request.uri().path()).repeat(5000),
        ))
    }
    let Some(tap) = tap(interrupts) else { return };
    run(async {
        let listener = stack(tap).bind_tcp("[::]:80".parse().unwrap()).unwrap();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let io = TokioIo::new(stream);
                tokio::spawn(http1::Builder::new().serve_connection(io, service_fn(hello)));
            }
        });
        for host in ["192.0.2.2", "[2001:db8::2]"] {
            let curl = format!("curl -qsSfg --noproxy * http://{host}/one http://{host}/two");
            let page = task::spawn_blocking(move || output_of(&curl))
                .await
                .unwrap();
            assert!(page == "Hello, /one\n".repeat(5000) + &"Hello, /two\n".repeat(5000));
        }
    });
}

#[test]
fn a_hundred_connections_at_once_move_more_than_their_buffers_each_way_intact() {
    const CONNECTIONS: u8 = 100;
    let Some(tap) = tap(true) else { return };
    run(async {
        let address: SocketAddr = "192.0.2.2:7".parse().unwrap();
        let listener = stack(tap).bind_tcp(address).unwrap();
        let mut clients = JoinSet::new();
        for seed in 0..CONNECTIONS {
            clients.spawn(async move {
                let mut stream = net::TcpStream::connect(address).await.unwrap();
                let (mut reader, mut writer) = stream.split();
                let (sent, mut echoed) = (pattern(seed, 200_000), Vec::new());
                let write = async {
                    writer.write_all(&sent).await?;
                    writer.shutdown().await
                };
                tokio::try_join!(write, reader.read_to_end(&mut echoed)).unwrap();
                assert!(echoed == sent, "connection {seed}");
            });
        }
        // None is served until all are open.
        let mut streams = Vec::new();
        for _ in 0..CONNECTIONS {
            streams.push(listener.accept().await.unwrap().0);
        }
        for (mut reader, mut writer) in streams.into_iter().map(tokio::io::split) {
            tokio::spawn(async move { tokio::io::copy(&mut reader, &mut writer).await });
        }
        assert_eq!(clients.join_all().await.len(), usize::from(CONNECTIONS));
    });
}

#[test]
fn the_kernel_is_reached_by_tcp_and_udp_and_gets_its_pings_back() {
    let Some(tap) = tap(true) else { return };
    run(async {
        let stack = stack(tap);
        let ours = stack.bind_udp("[::]:0".parse().unwrap()).unwrap();
        for address in ["192.0.2.1:7", "[2001:db8::1]:7"] {
            let listener = net::TcpListener::bind(address).await.unwrap();
            let mut stream = stack.connect(address.parse().unwrap()).await.unwrap();
            stream.write_u32(0xfeed).await.unwrap();
            let (mut accepted, peer) = listener.accept().await.unwrap();
            assert_eq!(
                (accepted.read_u32().await.unwrap(), peer),
                (0xfeed, stream.local_addr())
            );

            let (theirs, mut bytes) = (net::UdpSocket::bind(address).await.unwrap(), [0; 9]);
            ours.send_to(b"there", address.parse().unwrap())
                .await
                .unwrap();
            let (len, peer) = theirs.recv_from(&mut bytes).await.unwrap();
            theirs.send_to(&bytes[1..len], peer).await.unwrap();
            let (len, peer) = ours.recv_from(&mut bytes).await.unwrap();
            assert_eq!(
                (&bytes[..len], peer.to_string()),
                (&b"here"[..], address.into())
            );
        }
        let ping = task::spawn_blocking(|| output_of("ping -c 1 -w 40 192.0.2.2"));
        assert!(ping.await.unwrap().contains("1 received"));
    });
}

/// Each packet is sent only when the one before has come, so a missed wake-up is a hang.
#[rstest]
fn no_wake_up_is_missed_wherever_the_packet_and_the_cancelling_fall(
    #[values(1, 2)] threads: usize,
) {
    const ROUNDS: u32 = 1500;
    let Some((_pool, rx, _tx)) = tap(true) else {
        return;
    };
    let socket = quiet_sender();
    let (ask, asked) = std::sync::mpsc::channel::<u32>();
    std::thread::spawn(move || {
        for round in asked {
            std::thread::sleep(Duration::from_micros((round % 7 * 20).into()));
            socket.send(MARK).unwrap();
        }
    });
    let mut runtime = Builder::new_multi_thread();
    runtime.worker_threads(threads);
    let receive = async move {
        let mut rx = AsyncRxQueue::with_backoff(rx, only_woken());
        assert!(rx.sleeps_on_descriptor());
        let mut burst = Burst::<32>::new();
        for round in 0..ROUNDS {
            ask.send(round).unwrap();
            for _ in 0..round % 3 {
                tokio::select! {
                    biased;
                    received = rx.receive(&mut burst) => drop(received.unwrap()),
                    () = task::yield_now() => {}
                }
            }
            while !burst.iter().any(is_ours) {
                rx.receive(&mut burst).await.unwrap();
            }
            assert_eq!(burst.drain().filter(is_ours).count(), 1);
        }
    };
    run_on(runtime, async { tokio::spawn(receive).await.unwrap() });
}

#[test]
fn an_idle_queue_is_not_polled_and_one_that_is_ready_in_vain_does_not_spin() {
    /// Counts how often `receive` is woken in 100 ms.
    async fn polls(rx: &mut AsyncRxQueue) -> usize {
        let (mut burst, mut polls) = (Burst::<32>::new(), 0);
        let mut receive = std::pin::pin!(rx.receive(&mut burst));
        let counted = std::future::poll_fn(|context| {
            polls += 1;
            receive.as_mut().poll(context)
        });
        assert!(
            time::timeout(Duration::from_millis(100), counted)
                .await
                .is_err()
        );
        polls
    }
    let Some((pool, mut rx, _tx)) = tap(true) else {
        return;
    };
    let socket = quiet_sender();
    socket.send(MARK).unwrap();
    let mut burst = Burst::<32>::new();
    while !burst.iter().any(is_ours) {
        rx.receive(&mut burst);
    }
    run(async {
        let mut rx = AsyncRxQueue::with_backoff(rx, only_woken());
        assert!(polls(&mut rx).await <= 4);

        // Tap drops a packet that it has no mbuf for, and leaves the others readable.
        let taken = Vec::from_iter(std::iter::from_fn(|| pool.alloc().ok()));
        (0..400).for_each(|_| assert!(socket.send(MARK).is_ok()));
        assert!(polls(&mut rx).await <= 110);
        drop(taken);
        socket.send(MARK).unwrap();
        assert!(rx.receive(&mut Burst::<32>::new()).await.unwrap() > 0);
    });
}

#[test]
fn any_event_loop_can_sleep_on_the_descriptor() {
    let Some((_pool, rx, _tx)) = tap(true) else {
        return;
    };
    let socket = quiet_sender();
    let mut rx = WaitableRxQueue::new(rx).unwrap();
    let is_readable = |rx: &WaitableRxQueue, limit: Duration| {
        let (fd, events) = (rx.as_raw_fd(), libc::POLLIN);
        let mut watched = libc::pollfd {
            fd,
            events,
            revents: 0,
        };
        // SAFETY: one entry, which is ours.
        unsafe { libc::poll(&mut watched, 1, limit.as_millis() as i32) == 1 }
    };
    let mut burst = Burst::<32>::new();
    for _ in 0..3 {
        socket.send(MARK).unwrap();
        while !burst.iter().any(is_ours) {
            assert!(is_readable(&rx, PATIENCE));
            rx.receive_or_arm(&mut burst).unwrap();
        }
        burst.clear();
        assert_eq!(rx.receive_or_arm(&mut burst).unwrap(), 0);
        assert!(!is_readable(&rx, Duration::ZERO));
    }
}
