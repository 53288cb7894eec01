//! The programs of `ci/bench async`, beside the `async_echo` example.
//!
//! `awaited EAL_ARGUMENTS -- polled|awaited` swaps MAC addresses on port 0 until it is killed.
//! `awaited kernel ADDRESS` is `async_echo` on the kernel's sockets.

#![forbid(unsafe_code)]

use std::env;
use std::error::Error;

use dpdk::tokio::{AsyncRxQueue, AsyncTxQueue};
use dpdk::{Burst, Eal, Mempool, PortConfig, PortId, QueueId, RxQueue, TxQueue};
use tokio::net::{TcpListener, UdpSocket};
use tokio::runtime::Builder;

type Result = std::result::Result<(), Box<dyn Error>>;

fn main() -> Result {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let arguments = Vec::from_iter(env::args());
    let is_awaited = match &Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        [_, "kernel", address] => return runtime.block_on(echo_in_the_kernel(address)),
        [.., "--", "awaited"] => true,
        [.., "--", "polled"] => false,
        _ => {
            // As under a plain `cargo bench` or `cargo test --all-targets`.
            eprintln!("run this benchmark with ci/bench");
            return Ok(());
        }
    };
    let (eal, _) = Eal::from_args(arguments)?;
    let _pinned = eal.pin_thread()?;
    let config = PortConfig::new(&Mempool::new(&eal, 4095)?);
    let mut port = eal.open_port(PortId::new(0))?.configure(&config)?.start()?;
    let (rx, tx) = port.queue_pair(QueueId::FIRST)?;
    println!("Polling");
    match is_awaited {
        true => runtime.block_on(awaited(rx, tx)),
        false => polled(rx, tx),
    }
}

#[inline(always)]
fn swap_macs(burst: &mut Burst) {
    for packet in burst {
        if let Ok((ethernet, _)) = dpdk::wire::Ethernet::split_mut(packet.data_mut()) {
            ethernet.swap_addresses();
        }
    }
}

#[inline(never)]
fn polled(mut rx: RxQueue, mut tx: TxQueue) -> Result {
    let mut burst = Burst::new();
    loop {
        rx.receive(&mut burst);
        swap_macs(&mut burst);
        while !burst.is_empty() {
            tx.send(&mut burst)?;
        }
    }
}

async fn awaited(rx: RxQueue, tx: TxQueue) -> Result {
    let (mut rx, mut tx) = (AsyncRxQueue::new(rx), AsyncTxQueue::new(tx));
    let mut burst = Burst::new();
    loop {
        rx.receive(&mut burst).await?;
        swap_macs(&mut burst);
        tx.send_all(&mut burst).await?;
    }
}

async fn echo_in_the_kernel(address: &str) -> Result {
    let listener = TcpListener::bind(address).await?;
    let socket = UdpSocket::bind(address).await?;
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let (mut reader, mut writer) = tokio::io::split(stream);
            tokio::spawn(async move { tokio::io::copy(&mut reader, &mut writer).await });
        }
    });
    println!("Listening on {address}");
    let mut bytes = [0; 1500];
    loop {
        let (len, peer) = socket.recv_from(&mut bytes).await?;
        socket.send_to(&bytes[..len], peer).await?;
    }
}
