//! A web server on TCP port 80, with axum, and a queue and a runtime on each lcore. It needs the
//! `tokio` feature, and the crates `tokio` and `axum`. Ctrl-C stops it.
//!
//! `http -l 0-1 --no-huge -m 256 --vdev=net_tap0,iface=A -- 192.0.2.2/24 [GATEWAY]`
#![forbid(unsafe_code)]

use std::error::Error;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::{future, io};

use axum::Router;
use axum::extract::Path;
use axum::routing::{get, post};
use dpdk::app::{App, Feature};
use dpdk::net::Cidr;
use dpdk::port::{RxOffloads, TxOffloads};
use dpdk::tokio::net::{Driver, Stack, StackConfig, TcpListener, TcpStream};
use dpdk::{Eal, PortId};
use tokio::runtime::Builder;
use tokio::signal::unix::{SignalKind, signal};

const HTTP_PORT: u16 = 80;

fn routes() -> Router {
    Router::new()
        .route("/", get("Hello, world!\n"))
        .route(
            "/hello/{name}",
            get(async |Path(name): Path<String>| format!("Hello, {name}!\n")),
        )
        .route("/echo", post(async |body: axum::body::Bytes| body))
}

fn main() -> Result<(), Box<dyn Error>> {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let network: Cidr = arguments
        .first()
        .ok_or("give an ADDRESS/LENGTH after `--`")?
        .parse()?;
    let app = App::builder()
        .ports([PortId::new(0)])
        .prefer(Feature::AllMulticast)
        .prefer(Feature::RxOffloads(RxOffloads::TCP_CHECKSUM))
        .prefer(Feature::TxOffloads(
            TxOffloads::TCP_CHECKSUM | TxOffloads::UDP_CHECKSUM,
        ))
        .spare_mbufs(1024)
        .start(&eal)?;
    let mut port = app.lock_port(PortId::new(0))?;
    let mut config =
        StackConfig::for_port(&port, app.pool())?.address(network.address(), network.prefix_len());
    if let Some(gateway) = arguments.get(1) {
        config = config.gateway(gateway.parse::<IpAddr>()?);
    }

    let mut stacks = Stack::with_queues(port.queue_pairs()?, &config)?;
    let first = stacks.remove(0);
    let listener = &Arc::new(first.0.bind_tcp((network.address(), HTTP_PORT).into())?);
    eal.scope(|scope| {
        let mut workers = Vec::new();
        for (lcore, stack) in eal.workers().into_iter().zip(stacks) {
            workers.push(scope.launch(lcore, move || serve(stack, listener))?);
        }
        serve(first, listener)?;
        for worker in workers {
            worker.join().expect("a worker panicked")?;
        }
        Ok(())
    })
}

/// Serves the connections of one queue, on the calling lcore.
fn serve((stack, driver): (Stack, Driver), listener: &Arc<TcpListener>) -> io::Result<()> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        println!("Listening on {}", listener.local_addr());
        tokio::select! {
            ended = tokio::spawn(driver.run()) => ended?.map(drop).map_err(io::Error::other),
            ended = axum::serve(Connections(stack, listener.clone()), routes()) => ended,
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        }
    })
}

/// Where axum gets its connections from.
struct Connections(Stack, Arc<TcpListener>);

impl axum::serve::Listener for Connections {
    type Io = TcpStream;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (TcpStream, SocketAddr) {
        match self.0.accept(&self.1).await {
            Ok(connection) => connection,
            // The driver has ended, and `serve` reports why.
            Err(_) => future::pending().await,
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.1.local_addr())
    }
}
