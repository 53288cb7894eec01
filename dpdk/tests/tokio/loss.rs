//! TCP through links that lose, repeat, reorder and delay.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use dpdk::tokio::net::{Stack, StackConfig};
use dpdk::{Mbuf, PortConfig, QueueId, testing};
use rstest::rstest;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::JoinSet;
use tokio::{net, time};

use crate::wiring::*;
use crate::{pattern, run};

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn payload_len(frame: &Mbuf) -> Option<usize> {
    let frame = frame.parse().ok()?;
    frame.tcp().map(|_| frame.payload_len())
}

/// Loses, repeats and holds back `percent` of the TCP segments each.
fn bad_link(seed: u64, percent: u32) -> impl FnMut(&Mbuf) -> Vec<Duration> {
    let mut random = fastrand::Rng::with_seed(seed);
    move |frame| match random.u32(..100) / percent {
        _ if payload_len(frame).is_none() => vec![ms(0)],
        0 => vec![],
        1 => vec![ms(1), ms(random.u64(1..8))],
        2 => vec![ms(random.u64(2..8))],
        _ => vec![ms(1)],
    }
}

/// Hosts 1 and 2 with a relay between them, in paused time.
fn linked(
    settings: impl Fn(StackConfig) -> StackConfig,
    delays: impl FnMut(&Mbuf) -> Vec<Duration> + Send + 'static,
) -> (Stack, Stack) {
    time::pause();
    let pool = testing::pool(4095);
    let ((one, left), (right, two)) = (wire(&pool), wire(&pool));
    relay([left, right], &pool, delays);
    let host = |queues, number| start(queues, &settings(numbered(&pool, number)));
    (host(one, 1), host(two, 2))
}

#[rstest]
#[case::usual(1, 65535, "1")]
#[case::scaled_windows(2, 1 << 20, "1")]
#[case::peer_without_sack_or_scaling(3, 100_000, "0")]
fn every_byte_crosses_a_bad_link_to_the_kernel_and_back(
    #[case] seed: u64,
    #[case] buffer_size: usize,
    #[case] options: &str,
) {
    const LEN: usize = 200_000;
    if !is_in_own_network() {
        return;
    }
    fs::write("/proc/sys/net/ipv4/tcp_sack", options).unwrap();
    fs::write("/proc/sys/net/ipv4/tcp_window_scaling", options).unwrap();
    run(async {
        let pool = testing::pool(4095);
        let mut tap = open_tap("wire", &PortConfig::new(&pool), &KERNEL);
        let (ours, middle) = wire(&pool);
        relay(
            [tap.queue_pair(QueueId::FIRST).unwrap(), middle],
            &pool,
            bad_link(seed, 3),
        );
        let stack = start(ours, &numbered(&pool, 2).buffer_size(buffer_size));
        let mut ends = JoinSet::new();
        for (kernels, ours) in [
            ("192.0.2.1:7", "192.0.2.2:7"),
            ("[2001:db8::1]:8", "[2001:db8::2]:8"),
        ] {
            let listener = net::TcpListener::bind(kernels).await.unwrap();
            let client = stack.clone();
            ends.spawn(
                async move { exchange(listener.accept().await.unwrap().0, 1, LEN, false).await },
            );
            ends.spawn(async move {
                exchange(client.connect(at(kernels)).await.unwrap(), 1, LEN, true).await
            });
            let listener = stack.bind_tcp(at(ours)).unwrap();
            ends.spawn(
                async move { exchange(listener.accept().await.unwrap().0, 2, LEN, false).await },
            );
            ends.spawn(async move {
                exchange(net::TcpStream::connect(ours).await.unwrap(), 2, LEN, true).await
            });
        }
        assert_eq!(ends.join_all().await.len(), 8);
    });
}

/// With hundreds, connections give their buffers back between writes.
#[rstest]
#[case::tiny_buffers(4, 2048, 30_000)]
#[case::scaled_windows(4, 65536, 200_000)]
#[case::hundreds(300, 65535, 3000)]
fn every_byte_crosses_a_bad_link_between_two_stacks(
    #[case] connections: usize,
    #[case] buffer_size: usize,
    #[case] len: usize,
) {
    // `SEEDS=1000` makes a longer run.
    let seeds = std::env::var("SEEDS").map_or(1, |it| it.parse().unwrap());
    for seed in 0..seeds {
        run(async {
            println!("seed {seed}");
            let (server, client) = linked(|it| it.buffer_size(buffer_size), bad_link(seed, 4));
            let listener = Arc::new(server.bind_tcp(at("192.0.2.1:7")).unwrap());
            let mut ends = JoinSet::new();
            for _ in 0..connections {
                let (listener, client) = (listener.clone(), client.clone());
                ends.spawn(async move {
                    exchange(listener.accept().await.unwrap().0, 3, len, false).await
                });
                ends.spawn(async move {
                    exchange(
                        client.connect(at("192.0.2.1:7")).await.unwrap(),
                        3,
                        len,
                        true,
                    )
                    .await
                });
            }
            assert_eq!(ends.join_all().await.len(), 2 * connections);
        });
    }
}

/// The time is tokio's paused one, so the machine's load does not count.
#[rstest]
#[case::several_in_one_window(&[12, 14, 15, 19])]
#[case::the_last_ones(&[38, 39, 40])]
#[case::a_retransmission_too(&[3, 15])]
fn lost_segments_are_sent_again_with_no_timeout_and_no_others_are(#[case] lost: &'static [usize]) {
    const SEGMENTS: usize = 40;
    run(async {
        let sent = Arc::new(AtomicUsize::new(0));
        let counter = sent.clone();
        let (server, client) = linked(
            |it| it,
            move |frame| match payload_len(frame) {
                Some(1..) if lost.contains(&(counter.fetch_add(1, Relaxed) + 1)) => vec![],
                _ => vec![ms(2)],
            },
        );
        let listener = server.bind_tcp(at("192.0.2.1:7")).unwrap();
        let mut outgoing = client.connect(listener.local_addr()).await.unwrap();
        let (mut incoming, _) = listener.accept().await.unwrap();
        let (bytes, began) = (pattern(0, SEGMENTS * 1460), time::Instant::now());
        outgoing.write_all(&bytes).await.unwrap();
        let mut received = vec![0; bytes.len()];
        incoming.read_exact(&mut received).await.unwrap();
        assert!(received == bytes);
        assert!(began.elapsed() < ms(200), "{:?}", began.elapsed());
        assert_eq!(sent.load(Relaxed), SEGMENTS + lost.len());
    });
}

#[test]
fn a_sender_starts_with_ten_segments_and_backs_off_while_nothing_is_acknowledged() {
    run(async {
        let sent = Arc::new(AtomicUsize::new(0));
        let counter = sent.clone();
        let (server, client) = linked(
            |it| it,
            move |frame| match payload_len(frame) {
                Some(1..) => {
                    counter.fetch_add(1, Relaxed);
                    vec![]
                }
                _ => vec![ms(20)],
            },
        );
        let listener = server.bind_tcp(at("192.0.2.1:7")).unwrap();
        let mut outgoing = client.connect(listener.local_addr()).await.unwrap();
        outgoing.write_all(&[0; 60_000]).await.unwrap();
        time::sleep(ms(30)).await;
        assert_eq!(sent.load(Relaxed), 10);
        // A probe, and then one segment for each timeout.
        time::sleep(ms(5000)).await;
        assert!((14..=15).contains(&sent.load(Relaxed)), "{sent:?}");
    });
}

#[test]
fn data_crosses_a_path_that_drops_long_packets_in_silence() {
    run(async {
        let narrow = |frame: &Mbuf| Vec::from_iter((frame.len() < 1300).then_some(ms(1)));
        let (server, client) = linked(|it| it, narrow);
        exchange_between(&server, &client, at("192.0.2.1:7"), 50_000).await;
    });
}

#[test]
fn a_closed_window_is_probed_for_longer_than_the_timeout_and_its_lost_update_is_made_up_for() {
    run(async {
        let to_lose = Arc::new(AtomicUsize::new(0));
        let counter = to_lose.clone();
        let settings = |it: StackConfig| it.buffer_size(4096).timeout(ms(2000));
        let (server, client) = linked(settings, move |_| {
            let is_lost = counter
                .fetch_update(Relaxed, Relaxed, |it| it.checked_sub(1))
                .is_ok();
            Vec::from_iter((!is_lost).then_some(ms(1)))
        });
        let listener = server.bind_tcp(at("192.0.2.1:7")).unwrap();
        let mut outgoing = client.connect(listener.local_addr()).await.unwrap();
        let (mut incoming, _) = listener.accept().await.unwrap();
        // The peer has closed first, so the rest is sent while waiting for the last ACK.
        incoming.shutdown().await.unwrap();
        outgoing.write_all(&pattern(0, 8000)).await.unwrap();
        drop(outgoing.shutdown().await);
        time::sleep(ms(5000)).await;
        to_lose.store(1, Relaxed);
        let mut received = Vec::new();
        incoming.read_to_end(&mut received).await.unwrap();
        assert!(received == pattern(0, 8000));
    });
}
