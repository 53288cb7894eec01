//! One host on several queues.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use dpdk::tokio::net::Stack;
use dpdk::wire::{TcpFlags, Toeplitz};
use dpdk::{Burst, PortConfig, QueueId, testing};
use rstest::rstest;
use tokio::runtime::Builder;
use tokio::task::JoinSet;
use tokio::{net, time};

use crate::wiring::*;
use crate::{run, run_on};

const QUEUES: u16 = 3;

fn ids() -> impl Iterator<Item = QueueId> + Clone {
    (0..QUEUES).map(QueueId::new)
}

#[test]
fn one_listener_serves_every_queue_of_a_tap_and_each_queue_connects() {
    const CLIENTS: usize = 60;
    if !is_in_own_network() {
        return;
    }
    let mut runtime = Builder::new_multi_thread();
    runtime.worker_threads(QUEUES.into());
    run_on(runtime, async {
        let pool = testing::pool(8191);
        let config = PortConfig::new(&pool).rx_queues(QUEUES).tx_queues(QUEUES);
        let mut tap = open_tap("wire", &config, &KERNEL);
        let queues = ids().map(|id| tap.queue_pair(id).unwrap()).collect();
        let (stacks, drivers): (Vec<_>, Vec<_>) = Stack::with_queues(queues, &numbered(&pool, 2))
            .unwrap()
            .into_iter()
            .unzip();
        let drivers = JoinSet::from_iter(drivers.into_iter().map(|it| it.run()));

        let listener = Arc::new(stacks[0].bind_tcp(at("[::]:7")).unwrap());
        assert_eq!(kind(stacks[1].bind_tcp(at("[::]:7"))), ErrorKind::AddrInUse);
        let (served, mut heard) = tokio::sync::mpsc::unbounded_channel();
        let mut acceptors = JoinSet::new();
        for (index, stack) in stacks.iter().cloned().enumerate() {
            let (listener, served) = (listener.clone(), served.clone());
            acceptors.spawn(async move {
                while let Ok((stream, _)) = stack.accept(&listener).await {
                    served.send(index).unwrap();
                    tokio::spawn(exchange(stream, 1, 5000, false));
                }
            });
        }
        let connect = || async {
            exchange(
                net::TcpStream::connect("192.0.2.2:7").await.unwrap(),
                1,
                5000,
                true,
            )
            .await
        };
        JoinSet::from_iter((0..CLIENTS).map(|_| connect()))
            .join_all()
            .await;
        let used = BTreeSet::from_iter(std::iter::from_fn(|| heard.try_recv().ok()));
        assert_eq!(used.len(), stacks.len());
        acceptors.shutdown().await;
        for _ in 0..10 {
            let serve =
                async { exchange(listener.accept().await.unwrap().0, 1, 5000, false).await };
            tokio::join!(connect(), serve);
        }

        let kernels = net::TcpListener::bind("[2001:db8::1]:8").await.unwrap();
        for stack in &stacks {
            let outgoing = stack.connect(kernels.local_addr().unwrap()).await.unwrap();
            let incoming = kernels.accept().await.unwrap().0;
            tokio::join!(
                exchange(outgoing, 2, 50_000, true),
                exchange(incoming, 2, 50_000, false)
            );
        }
        let socket = stacks[1].bind_udp(at("0.0.0.0:7")).unwrap();
        for _ in 0..20 {
            let sender = net::UdpSocket::bind("0.0.0.0:0").await.unwrap();
            sender.send_to(b"four", "192.0.2.2:7").await.unwrap();
            assert_eq!(socket.recv(&mut [0; 9]).await.unwrap(), 4);
        }
        drop((stacks, listener, socket));
        assert!(drivers.join_all().await.iter().all(Result::is_ok));
    });
}

/// A task does the RSS of a NIC, with a key that the stack may or may not know.
#[rstest]
fn the_answers_to_a_connection_come_to_its_own_queue_or_are_passed_on(
    #[values(true, false)] knows_rss: bool,
) {
    run(async {
        let pool = testing::pool(2047);
        let hash = Toeplitz::new(&Toeplitz::MICROSOFT_KEY).unwrap();
        let table = Vec::from_iter(ids().cycle().take(128));
        let config = PortConfig::new(&pool).rx_queues(QUEUES).tx_queues(QUEUES);
        let (ours, card) = testing::port_pair(QUEUES);
        let [ours, mut card] = [ours, card].map(|port| {
            let mut port = port.configure(&config).unwrap().start().unwrap();
            Vec::from_iter(ids().map(|id| port.queue_pair(id).unwrap()))
        });
        let (mut cable, far) = wire(&pool);
        let server = start(far, &numbered(&pool, 1));
        let mut config = numbered(&pool, 2);
        if knows_rss {
            config = config.rss(hash.clone(), table.clone());
        }

        let astray = Arc::new(AtomicUsize::new(0));
        let counter = astray.clone();
        tokio::spawn(async move {
            let queue_of = |flow| Toeplitz::queue(hash.hash_flow(&flow), &table).unwrap();
            let (mut burst, mut one) = (Burst::<64>::new(), Burst::<1>::new());
            loop {
                for (rx, _) in &mut card {
                    rx.receive(&mut burst);
                    // A SYN that waited for ARP leaves from the queue that heard the answer.
                    for frame in burst
                        .iter()
                        .map(|it| it.parse().unwrap())
                        .filter(|it| it.tcp().is_some_and(|it| it.flags() != TcpFlags::SYN))
                    {
                        let answers = queue_of(frame.five_tuple().unwrap().reversed());
                        counter.fetch_add(usize::from(answers != rx.id()), Relaxed);
                    }
                    cable.1.send(&mut burst).unwrap();
                }
                cable.0.receive(&mut burst);
                for frame in burst.drain() {
                    let queue = frame
                        .parse()
                        .unwrap()
                        .five_tuple()
                        .map_or(QueueId::FIRST, queue_of);
                    one.push(frame).unwrap();
                    card[usize::from(queue.get())].1.send(&mut one).unwrap();
                }
                time::sleep(Duration::from_millis(1)).await;
            }
        });
        time::pause();
        let (stacks, drivers): (Vec<_>, Vec<_>) = Stack::with_queues(ours, &config)
            .unwrap()
            .into_iter()
            .unzip();
        let _drivers = JoinSet::from_iter(drivers.into_iter().map(|it| it.run()));
        for stack in &stacks {
            for address in ["192.0.2.1:0", "[2001:db8::1]:0"].repeat(3) {
                exchange_between(&server, stack, at(address), 5000).await;
            }
        }
        assert_eq!(astray.load(Relaxed) == 0, knows_rss);
        let foreign = server.bind_tcp(at("[::]:0")).unwrap();
        assert_eq!(
            kind(stacks[0].accept(&foreign).await),
            ErrorKind::InvalidInput
        );
    });
}
