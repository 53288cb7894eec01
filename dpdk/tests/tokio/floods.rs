//! Memory under floods and peaks. Each test has a process of its own, to count its pages.

use std::fs;
use std::net::Ipv4Addr;
use std::process::Command;
use std::time::Duration;

use dpdk::wire::{EtherType, Ethernet, Ipv4, Protocol, Tcp, TcpFlags};
use dpdk::{Burst, Mbuf, Mempool, testing};
use test_support::alone;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time;

use crate::run;
use crate::wiring::*;

fn is_alone() -> bool {
    if !alone::is_alone() {
        alone::run_again(Command::new);
    }
    alone::is_alone()
}

fn resident_kib() -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|it| it.starts_with("RssAnon")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse().unwrap()
}

/// A pool whose pages are all resident already.
fn warm_pool(capacity: usize) -> Mempool {
    let pool = testing::pool(capacity);
    drop(Vec::from_iter(std::iter::from_fn(|| {
        pool.alloc_from(&[1; 1500]).ok()
    })));
    pool
}

fn syn(pool: &Mempool, from: Ipv4Addr) -> Mbuf {
    let mut packet = pool.alloc().unwrap();
    packet
        .push_header(Tcp::new(4000, 7, TcpFlags::SYN))
        .unwrap();
    packet
        .push_header(Ipv4::new(from, Ipv4Addr::new(192, 0, 2, 1), Protocol::TCP))
        .unwrap();
    packet
        .push_header(Ethernet::new(mac(9), mac(1), EtherType::IPV4))
        .unwrap();
    packet.fill_checksums().unwrap();
    packet
}

#[test]
fn a_flood_of_syns_from_new_addresses_takes_little_memory_and_stops_no_connection() {
    if !is_alone() {
        return;
    }
    run(async {
        time::pause();
        let pool = warm_pool(2047);
        let ((servers, mut left), (mut right, clients)) = (wire(&pool), wire(&pool));
        // The sources are on the link, so that each also asks for a place among the neighbours.
        let config = numbered(&pool, 1).address([10, 0, 0, 1], 8).backlog(200);
        let (server, client) = (start(servers, &config), start(clients, &numbered(&pool, 2)));
        let (begin, begun) = tokio::sync::watch::channel(false);
        let flood = tokio::spawn(async move {
            let (mut burst, mut count) = (Burst::<256>::new(), 0);
            while count < 30_000 {
                left.0.receive(&mut burst);
                right.1.send(&mut burst).unwrap();
                right.0.receive(&mut burst);
                for _ in 0..if *begun.borrow() { 10 } else { 0 } {
                    count += 1;
                    burst
                        .push(syn(&pool, Ipv4Addr::from_bits(0x0a01_0000 + count)))
                        .unwrap();
                }
                left.1.send(&mut burst).unwrap();
                time::sleep(Duration::from_millis(1)).await;
            }
        });
        let listener = server.bind_tcp(at("192.0.2.1:7")).unwrap();
        let mut early = client.connect(listener.local_addr()).await.unwrap();
        let (mut served, _) = listener.accept().await.unwrap();
        let before = resident_kib();
        begin.send(true).unwrap();

        time::sleep(Duration::from_millis(1500)).await;
        let late = client.connect(listener.local_addr()).await.unwrap();
        let (accepted, _) = listener.accept().await.unwrap();
        tokio::join!(
            exchange(late, 1, 20_000, true),
            exchange(accepted, 1, 20_000, false)
        );
        early.write_u8(7).await.unwrap();
        assert_eq!(served.read_u8().await.unwrap(), 7);
        assert!(!flood.is_finished());
        flood.await.unwrap();
        let grown = resident_kib().saturating_sub(before);
        assert!(grown < 6000, "{grown} KiB");
    });
}

#[test]
fn connections_give_their_buffers_back_when_they_are_idle() {
    const CONNECTIONS: usize = 500;
    if !is_alone() {
        return;
    }
    run(async {
        time::pause();
        let pool = warm_pool(2047);
        let (left, right) = wire(&pool);
        let (server, client) = (
            start(left, &numbered(&pool, 1)),
            start(right, &numbered(&pool, 2)),
        );
        let listener = server.bind_tcp(at("192.0.2.1:7")).unwrap();
        let (before, mut pairs, mut bytes) = (resident_kib(), Vec::new(), [1; 14_000]);
        for _ in 0..CONNECTIONS {
            let mut outgoing = client.connect(listener.local_addr()).await.unwrap();
            outgoing.write_all(&bytes).await.unwrap();
            pairs.push((outgoing, listener.accept().await.unwrap().0));
        }
        time::sleep(Duration::from_millis(100)).await;
        let peak = resident_kib() - before;
        assert!(peak > 14 * CONNECTIONS, "{peak} KiB");
        for (_, incoming) in &mut pairs {
            incoming.read_exact(&mut bytes).await.unwrap();
        }
        time::sleep(Duration::from_secs(5)).await;
        let idle = resident_kib().saturating_sub(before);
        assert!(idle < peak / 2, "{idle} of {peak} KiB");
        for (outgoing, incoming) in pairs.drain(..3) {
            tokio::join!(
                exchange(outgoing, 1, 100, true),
                exchange(incoming, 1, 100, false)
            );
        }
    });
}
