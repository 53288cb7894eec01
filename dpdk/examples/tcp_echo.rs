//! An echo server on TCP port 7, with smoltcp. It needs the `smoltcp` feature.
//!
//! `tcp_echo --no-huge -m 128 --vdev=net_af_packet0,iface=A -- 192.0.2.2/24`
#![forbid(unsafe_code)]

mod support;

use std::hash::{BuildHasher, RandomState};
use std::process::ExitCode;

use dpdk::smoltcp::QueueDevice;
use dpdk::smoltcp::iface::{Config, Interface, SocketSet};
use dpdk::smoltcp::socket::tcp::{Socket, SocketBuffer, State};
use dpdk::smoltcp::time::Instant;
use dpdk::smoltcp::wire::IpCidr;
use dpdk::{Eal, PortConfig, PortId};

use support::{Hearing, Link, Outcome, Stop};

const TCP_PORT: u16 = 7;
const CONNECTIONS: usize = 8;

fn main() -> ExitCode {
    support::run(serve)
}

fn serve(eal: &Eal, arguments: &[String], stop: &Stop) -> Outcome {
    let address = arguments.first().and_then(|it| it.parse::<IpCidr>().ok());
    let address = address.ok_or("give an ADDRESS/LENGTH after `--`")?;
    let pool = support::pool(eal)?;
    let config = PortConfig::new(&pool);
    let Link { rx, tx, mac } = support::open(eal, PortId::new(0), &config, Hearing::Own)?;
    let mut device = QueueDevice::new(rx, tx, &pool);

    let mut config = Config::new(mac.into());
    config.random_seed = RandomState::new().hash_one(0);
    let mut interface = Interface::new(config, &mut device, Instant::now());
    interface.update_ip_addrs(|addresses| addresses.extend([address]));
    let mut sockets = SocketSet::new(Vec::new());
    let buffer = || SocketBuffer::new(vec![0; 65535]);
    let handles = [(); CONNECTIONS].map(|()| sockets.add(Socket::new(buffer(), buffer())));
    println!("Listening on {}:{TCP_PORT}", address.address());

    let mut bytes = [0; 4096];
    while !stop.is_asked() {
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
