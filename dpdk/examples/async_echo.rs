//! An echo server on TCP and UDP port 7, with a tokio task for each connection. It needs the `tokio`
//! feature and crate, and sleeps while nothing arrives.
//!
//! `async_echo --no-huge -m 128 --vdev=net_tap0,iface=A -- 192.0.2.2/24`
#![forbid(unsafe_code)]

use std::error::Error;
use std::io;
use std::net::{IpAddr, SocketAddr};

use dpdk::tokio::net::{Stack, StackConfig, TcpListener, UdpSocket};
use dpdk::{Eal, Mempool, PortConfig, PortId, QueueId};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

const ECHO_PORT: u16 = 7;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let network = arguments.first().and_then(|it| parse_network(it));
    let (address, prefix_len) = network.ok_or("give an ADDRESS/LENGTH after `--`")?;

    let pool = Mempool::new(&eal, 4095)?;
    let config = PortConfig::new(&pool).rx_interrupts(true);
    let mut port = eal.open_port(PortId::new(0))?.configure(&config)?.start()?;
    let (rx, tx) = port.queue_pair(QueueId::FIRST)?;
    if address.is_ipv6() {
        port.set_all_multicast(true)?;
    }

    let config = StackConfig::new(port.mac()?, &pool).address(address, prefix_len);
    let (stack, driver) = Stack::new(rx, tx, &config)?;
    let local = SocketAddr::new(address, ECHO_PORT);
    let (listener, socket) = (stack.bind_tcp(local)?, stack.bind_udp(local)?);
    println!("Listening on {local}");

    tokio::select! {
        ended = tokio::spawn(driver.run()) => drop(ended??),
        failed = echo_tcp(listener) => failed?,
        failed = echo_udp(socket) => failed?,
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    Ok(())
}

async fn echo_tcp(listener: TcpListener) -> io::Result<()> {
    let mut connections = JoinSet::new();
    loop {
        let (mut stream, peer) = listener.accept().await?;
        connections.spawn(async move {
            let (mut reader, mut writer) = stream.split();
            match tokio::io::copy(&mut reader, &mut writer).await {
                Ok(bytes) => println!("{peer}: echoed {bytes} bytes"),
                Err(error) => println!("{peer}: {error}"),
            }
        });
        while connections.try_join_next().is_some() {}
    }
}

async fn echo_udp(socket: UdpSocket) -> io::Result<()> {
    let mut bytes = vec![0; 65536];
    loop {
        let (len, peer) = socket.recv_from(&mut bytes).await?;
        if let Err(error) = socket.send_to(&bytes[..len], peer).await {
            println!("{peer}: {error}");
        }
    }
}

fn parse_network(text: &str) -> Option<(IpAddr, u8)> {
    let (address, prefix_len) = text.split_once('/')?;
    Some((address.parse().ok()?, prefix_len.parse().ok()?))
}
