//! The programs of `ci/bench sockets`: one server and one client, on our sockets or the kernel's.
//!
//! `sockets kernel ROLE` uses the kernel's, and `sockets EAL_ARGUMENTS -- ADDRESS ROLE` ours. A role
//! is `serve`, or `WORK SERVER CONNECTIONS MILLISECONDS`. Both run until they are killed.

#![forbid(unsafe_code)]

use std::cell::RefCell;
use std::convert::Infallible;
use std::error::Error;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, future, io};

use dpdk::tokio::net::{self as ours, Stack, StackConfig};
use dpdk::{Eal, Mempool, PortConfig, PortId, QueueId};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net as kernel;
use tokio::runtime::Builder;
use tokio::sync::{Semaphore, watch};
use tokio::task::{JoinSet, LocalSet};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// Several, since a client has too few ports for 100,000 connections to one.
const ECHO_PORTS: [u16; 4] = [7, 8, 9, 10];
const DOWNLOAD_PORT: u16 = 19;
const HTTP_PORT: u16 = 80;
const MESSAGE: usize = 64;
const REQUEST: &[u8] = b"GET / HTTP/1.1\r\nHost: bench\r\n\r\n";
const PAGE: &str = "Hello, world!\n";
/// Connections that come and go before the work `after-peak`.
const PEAK: usize = 9900;

trait Sockets: Clone + 'static {
    type Listener;
    type Stream: AsyncRead + AsyncWrite + Unpin + Send;

    fn listen(&self, port: u16) -> io::Result<Self::Listener>;
    async fn accept(listener: &Self::Listener) -> io::Result<Self::Stream>;
    async fn open(&self, server: SocketAddr) -> io::Result<Self::Stream>;
}

impl Sockets for Stack {
    type Listener = ours::TcpListener;
    type Stream = ours::TcpStream;

    fn listen(&self, port: u16) -> io::Result<Self::Listener> {
        self.bind_tcp((Ipv4Addr::UNSPECIFIED, port).into())
    }

    async fn accept(listener: &Self::Listener) -> io::Result<Self::Stream> {
        Ok(listener.accept().await?.0)
    }

    async fn open(&self, server: SocketAddr) -> io::Result<Self::Stream> {
        self.connect(server).await
    }
}

#[derive(Clone)]
struct Kernel;

impl Sockets for Kernel {
    type Listener = kernel::TcpListener;
    type Stream = kernel::TcpStream;

    fn listen(&self, port: u16) -> io::Result<Self::Listener> {
        let socket = kernel::TcpSocket::new_v4()?;
        socket.bind((Ipv4Addr::UNSPECIFIED, port).into())?;
        socket.listen(4096)
    }

    async fn accept(listener: &Self::Listener) -> io::Result<Self::Stream> {
        Ok(listener.accept().await?.0)
    }

    async fn open(&self, server: SocketAddr) -> io::Result<Self::Stream> {
        kernel::TcpStream::connect(server).await
    }
}

fn main() -> Result {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let arguments = Vec::from_iter(env::args());
    if arguments.get(1).is_some_and(|it| it == "kernel") {
        return LocalSet::new().block_on(&runtime, play(Kernel, &arguments[2..]));
    }
    if !arguments.iter().any(|it| it == "--") {
        // As under a plain `cargo bench` or `cargo test --all-targets`.
        eprintln!("run this benchmark with ci/bench");
        return Ok(());
    }
    let (eal, arguments) = Eal::from_args(arguments)?;
    let (address, role) = arguments.split_first().ok_or("give an address")?;
    let _pinned = eal.pin_thread()?;
    let pool = Mempool::new(&eal, 8191)?;
    // The ring holds what arrives while tasks run, which the kernel keeps in each socket.
    let config = PortConfig::new(&pool).rx_descriptors(2048);
    let mut port = eal.open_port(PortId::new(0))?.configure(&config)?.start()?;
    let (rx, tx) = port.queue_pair(QueueId::FIRST)?;
    let config = StackConfig::for_port(&port, &pool)?.address(address.parse::<IpAddr>()?, 24);
    let (stack, driver) = Stack::new(rx, tx, &config)?;
    let tasks = LocalSet::new();
    tasks.spawn_local(driver.run());
    tasks.block_on(&runtime, play(stack, role))
}

async fn play(sockets: impl Sockets, role: &[String]) -> Result {
    match role {
        [serve] if serve == "serve" => listen(sockets)?,
        [work, server, connections, milliseconds] => {
            let span = Duration::from_millis(milliseconds.parse()?);
            ask(sockets, work, server.parse()?, connections.parse()?, span).await?;
        }
        _ => return Err("there is no such role".into()),
    }
    future::pending().await
}

fn listen<S: Sockets>(sockets: S) -> Result {
    for port in ECHO_PORTS.into_iter().chain([DOWNLOAD_PORT, HTTP_PORT]) {
        let listener = sockets.listen(port)?;
        tokio::task::spawn_local(async move {
            loop {
                let stream = S::accept(&listener).await.expect("a connection");
                match port {
                    HTTP_PORT => drop(tokio::task::spawn_local(serve_page(stream))),
                    DOWNLOAD_PORT => drop(tokio::task::spawn_local(serve_download(stream))),
                    _ => drop(tokio::task::spawn_local(serve_echo(stream))),
                }
            }
        });
    }
    println!("Listening");
    Ok(())
}

async fn serve_page(stream: impl AsyncRead + AsyncWrite + Unpin) -> hyper::Result<()> {
    let page = |_| async { Ok::<_, Infallible>(hyper::Response::new(PAGE.to_owned())) };
    (http1::Builder::new().serve_connection(TokioIo::new(stream), service_fn(page))).await
}

async fn serve_download(mut stream: impl AsyncWrite + Unpin) -> io::Result<()> {
    let bytes = vec![7; 1 << 16];
    loop {
        stream.write_all(&bytes).await?;
    }
}

async fn serve_echo(mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
    let mut bytes = [0; MESSAGE];
    while let len @ 1.. = stream.read(&mut bytes).await? {
        stream.write_all(&bytes[..len]).await?;
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Work {
    Echo,
    Http,
    /// An HTTP request on a new connection each time.
    Reconnect,
    Download,
}

#[derive(Default)]
struct Tally {
    /// Requests, or the bytes of a download.
    count: usize,
    /// Of every sixteenth request.
    latencies: Vec<Duration>,
}

/// Prints the rate and the 99th percentile of the latency. Any error ends the program.
async fn ask(
    sockets: impl Sockets,
    work: &str,
    server: IpAddr,
    connections: usize,
    span: Duration,
) -> Result {
    let echo_at = |index: usize| (server, ECHO_PORTS[index % ECHO_PORTS.len()]).into();
    if work == "after-peak" {
        let mut peak = Vec::new();
        for index in 0..PEAK {
            peak.push(sockets.open(echo_at(index)).await?);
            echo(&mut peak[index]).await?;
        }
    }
    let (work, port) = match work {
        "echo" | "after-peak" => (Work::Echo, None),
        "http" => (Work::Http, Some(HTTP_PORT)),
        "reconnect" => (Work::Reconnect, Some(HTTP_PORT)),
        "download" => (Work::Download, Some(DOWNLOAD_PORT)),
        _ => return Err("there is no such work".into()),
    };
    let (tally, opening) = (
        Rc::new(RefCell::new(Tally::default())),
        Arc::new(Semaphore::new(128)),
    );
    let (start, mut clients) = (watch::Sender::new(false), JoinSet::new());
    for index in 0..connections {
        let server = port.map_or(echo_at(index), |port| (server, port).into());
        let (sockets, tally, mut started) = (sockets.clone(), tally.clone(), start.subscribe());
        let turn = opening.clone().acquire_owned().await?;
        clients.spawn_local(async move {
            let stream = sockets.open(server).await;
            drop(turn);
            let mut stream = stream?;
            Box::pin(started.changed())
                .await
                .map_err(io::Error::other)?;
            let mut buffer = vec![0; if work == Work::Download { 1 << 16 } else { 0 }];
            loop {
                let began = (tally.borrow().count % 16 == 0).then(Instant::now);
                let count = match work {
                    Work::Echo => echo(&mut stream).await?,
                    Work::Http | Work::Reconnect => get(&mut stream).await?,
                    Work::Download => stream.read(&mut buffer).await?,
                };
                if work == Work::Reconnect {
                    stream = Box::pin(sockets.open(server)).await?;
                }
                let mut tally = tally.borrow_mut();
                tally.count += count;
                tally.latencies.extend(began.map(|it| it.elapsed()));
                if count == 0 {
                    return io::Result::<()>::Err(io::ErrorKind::UnexpectedEof.into());
                }
            }
        });
    }
    drop(opening.acquire_many(128).await?);
    start.send_replace(true);
    tokio::time::sleep(span / 2).await;
    tally.take();
    let began = Instant::now();
    tokio::time::sleep(span).await;
    let (mut tally, seconds) = (tally.take(), began.elapsed().as_secs_f64());
    if let Some(failed) = clients.try_join_next() {
        failed??;
    }
    tally.latencies.sort();
    let slow = tally
        .latencies
        .get(tally.latencies.len() * 99 / 100)
        .unwrap_or(&span);
    println!(
        "{} {} measured",
        tally.count as f64 / seconds,
        slow.as_secs_f64()
    );
    clients.detach_all();
    Ok(())
}

async fn echo(stream: &mut (impl AsyncRead + AsyncWrite + Unpin)) -> io::Result<usize> {
    let mut bytes = [7; MESSAGE];
    stream.write_all(&bytes).await?;
    stream.read_exact(&mut bytes).await.map(|_| 1)
}

async fn get(stream: &mut (impl AsyncRead + AsyncWrite + Unpin)) -> io::Result<usize> {
    stream.write_all(REQUEST).await?;
    let (mut bytes, mut len) = ([0; 128], 0);
    while !bytes[..len].ends_with(PAGE.as_bytes()) {
        match stream.read(&mut bytes[len..]).await? {
            0 => return Ok(0),
            count => len += count,
        }
    }
    Ok(1)
}
