//! What several files need: stacks on a ring or a TAP, and a link that the test controls.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::process::Command;
use std::time::Duration;

use dpdk::tokio::Backoff;
use dpdk::tokio::net::{Stack, StackConfig};
use dpdk::{
    Burst, MacAddr, Mbuf, Mempool, Port, PortConfig, QueueId, RxQueue, TxQueue, Vdev, testing,
};
use test_support::alone;
use test_support::netns::{Netns, Process, wait_until};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{self, Instant};

use crate::pattern;

pub type Queues = (RxQueue, TxQueue);

pub fn at(address: &str) -> SocketAddr {
    address.parse().unwrap()
}

pub fn ip(address: &str) -> IpAddr {
    address.parse().unwrap()
}

#[track_caller]
pub fn kind<T>(result: io::Result<T>) -> ErrorKind {
    result.map(drop).unwrap_err().kind()
}

pub fn mac(number: u8) -> MacAddr {
    MacAddr::new([2, 0, 0, 0, 0, number])
}

/// No address yet. It does not spin, so that paused time moves on.
pub fn bare(pool: &Mempool, number: u8) -> StackConfig {
    let config = StackConfig::new(mac(number), pool).idle_after(Duration::ZERO);
    config.backoff(Backoff::default().spin(Duration::ZERO))
}

/// A host of 192.0.2.0/24 and 2001:db8::/64.
pub fn numbered(pool: &Mempool, number: u8) -> StackConfig {
    let config = bare(pool, number).address([192, 0, 2, number], 24);
    config.address(ip(&format!("2001:db8::{number}")), 64)
}

pub fn start((rx, tx): Queues, config: &StackConfig) -> Stack {
    let (stack, driver) = Stack::new(rx, tx, config).unwrap();
    tokio::spawn(driver.run());
    stack
}

/// The two ends of a wire.
pub fn wire(pool: &Mempool) -> (Queues, Queues) {
    let (mut left, mut right) = testing::started_pair(pool);
    let queues = |port: &mut Port| port.queue_pair(QueueId::FIRST).unwrap();
    (queues(&mut left), queues(&mut right))
}

/// Runs a command line, split at spaces, that must succeed.
pub fn output_of(line: &str) -> String {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    Process::spawn(command.args(words)).wait().success().stdout
}

/// Runs the calling test again in a network of its own, and says whether this is that run.
pub fn is_in_own_network() -> bool {
    if !alone::is_alone()
        && let Some(netns) = Netns::with_tap()
    {
        alone::run_again(|program| netns.command(program));
    }
    alone::is_alone()
}

/// A TAP whose kernel end has these addresses.
pub fn open_tap(name: &str, config: &PortConfig, addresses: &[&str]) -> Port {
    let port = testing::eal().attach(&Vdev::tap(name)).unwrap();
    let port = port.configure(config).unwrap().start().unwrap();
    for address in addresses {
        let at_once = if address.contains(':') { " nodad" } else { "" };
        output_of(&format!("ip address add {address} dev {name}{at_once}"));
    }
    wait_until("the TAP is up", || {
        !output_of(&format!("ip link show {name}")).contains("DOWN")
    });
    port
}

/// The kernel's addresses beside a [`numbered`] host.
pub const KERNEL: [&str; 2] = ["192.0.2.1/24", "2001:db8::1/64"];

/// Carries frames both ways. `delays` gives the delay of each copy of a frame that is to arrive.
pub fn relay(
    mut ends: [Queues; 2],
    pool: &Mempool,
    mut delays: impl FnMut(&Mbuf) -> Vec<Duration> + Send + 'static,
) {
    let pool = pool.clone();
    tokio::spawn(async move {
        let (mut burst, mut travelling, mut count) = (Burst::<64>::new(), BTreeMap::new(), 0_u64);
        loop {
            for (from, (rx, _)) in ends.iter_mut().enumerate() {
                while rx.receive(&mut burst) > 0 {
                    for frame in burst.drain() {
                        for delay in delays(&frame) {
                            count += 1;
                            travelling.insert(
                                (Instant::now() + delay, count),
                                (1 - from, frame.to_vec()),
                            );
                        }
                    }
                }
            }
            while let Some(next) = travelling
                .first_entry()
                .filter(|it| it.key().0 <= Instant::now())
            {
                let (to, frame) = next.remove();
                if let Ok(frame) = pool.alloc_from(&frame) {
                    burst.push(frame).unwrap();
                    ends[to].1.send(&mut burst).unwrap();
                    burst.clear();
                }
            }
            time::sleep(Duration::from_millis(1)).await;
        }
    });
}

/// Writes `len` bytes in pieces of random sizes, while it reads and checks as many from the peer.
/// The two ends give opposite values of `is_client`.
pub async fn exchange(stream: impl AsyncRead + AsyncWrite, seed: u8, len: usize, is_client: bool) {
    let (mut reader, mut writer) = tokio::io::split(stream);
    let seeds = if is_client {
        (seed, !seed)
    } else {
        (!seed, seed)
    };
    let write = async {
        let (bytes, mut random) = (pattern(seeds.0, len), fastrand::Rng::with_seed(seed.into()));
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let most = 1 << random.usize(4..17);
            let count = random.usize(1..most).min(rest.len());
            writer.write_all(rest.split_off(..count).unwrap()).await?;
            tokio::task::yield_now().await;
        }
        writer.shutdown().await
    };
    let mut received = Vec::new();
    tokio::try_join!(write, reader.read_to_end(&mut received)).unwrap();
    assert_eq!(received.len(), len);
    assert!(received == pattern(seeds.1, len));
}

/// [`exchange`] over a new connection between two stacks.
pub async fn exchange_between(server: &Stack, client: &Stack, address: SocketAddr, len: usize) {
    let listener = server.bind_tcp(address).unwrap();
    let outgoing = client.connect(listener.local_addr()).await.unwrap();
    let serve = async { exchange(listener.accept().await.unwrap().0, 1, len, false).await };
    tokio::join!(serve, exchange(outgoing, 1, len, true));
}
