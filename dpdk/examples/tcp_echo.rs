//! An echo server on TCP port 7, with smoltcp. It needs the `smoltcp` feature, and the crates
//! `smoltcp` and `signal-hook`.
//!
//! `tcp_echo --no-huge -m 128 --vdev=net_af_packet0,iface=A -- 192.0.2.2/24`
#![forbid(unsafe_code)]

use std::error::Error;
use std::hash::{BuildHasher, RandomState};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use dpdk::app::App;
use dpdk::smoltcp::QueueDevice;
use dpdk::smoltcp::iface::{Config, Interface, SocketSet};
use dpdk::smoltcp::socket::tcp::{Socket, SocketBuffer, State};
use dpdk::smoltcp::time::Instant;
use dpdk::smoltcp::wire::IpCidr;
use dpdk::{Eal, PortId, QueueId};
use signal_hook::consts::{SIGINT, SIGTERM};

const TCP_PORT: u16 = 7;
const CONNECTIONS: usize = 8;

fn main() -> ExitCode {
    let outcome = serve().inspect_err(|error| eprintln!("error: {error}"));
    outcome.map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn serve() -> Result<(), Box<dyn Error>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())?;
    }
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let address = arguments.first().and_then(|it| it.parse::<IpCidr>().ok());
    let address = address.ok_or("give an ADDRESS/LENGTH after `--`")?;
    let app = App::builder()
        .ports([PortId::new(0)])
        .workers(1)
        .busy_poll(true)
        .start(&eal)?;
    let port = &app.ports()[0];
    let (rx, tx) = app.lock_port(port.id())?.queue_pair(QueueId::FIRST)?;
    let mut device = QueueDevice::new(rx, tx, app.pool());

    let mut config = Config::new(port.mac().into());
    config.random_seed = RandomState::new().hash_one(0);
    let mut interface = Interface::new(config, &mut device, Instant::now());
    interface.update_ip_addrs(|addresses| addresses.extend([address]));
    let mut sockets = SocketSet::new(Vec::new());
    let buffer = || SocketBuffer::new(vec![0; 65535]);
    let handles = [(); CONNECTIONS].map(|()| sockets.add(Socket::new(buffer(), buffer())));
    println!("Listening on {}:{TCP_PORT}", address.address());

    let mut bytes = [0; 4096];
    while !stop.load(Ordering::Relaxed) {
        for handle in handles {
            let socket = sockets.get_mut::<Socket>(handle);
            if !socket.is_open() {
                socket.listen(TCP_PORT)?;
            }
            while socket.can_recv() && socket.can_send() {
                let room = bytes
                    .len()
                    .min(socket.send_capacity() - socket.send_queue());
                let count = socket.recv_slice(&mut bytes[..room])?;
                socket.send_slice(&bytes[..count])?;
            }
            if socket.state() == State::CloseWait && !socket.can_recv() {
                socket.close();
            }
        }
        interface.poll(Instant::now(), &mut device, &mut sockets);
    }
    Ok(())
}
