//! smoltcp's interface, joined to the transmit queue.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use ::smoltcp::iface::{Config, Interface, PollResult, SocketSet};
use ::smoltcp::phy::{Device, DeviceCapabilities};
use ::smoltcp::time::Instant;
use ::smoltcp::wire::{ETHERNET_HEADER_LEN, IpCidr, IpListenEndpoint};

use super::config::StackConfig;
use crate::smoltcp::{RxToken, Sender, TxToken};
use crate::{Mbuf, TxQueue};

/// Frames for each call to the driver, which on a NIC is a write across the bus.
const BATCH: usize = 16;

pub(super) struct Link {
    pub(super) interface: Interface,
    device: OnePacket,
    started: ::tokio::time::Instant,
    last_port: u16,
}

/// The driver receives, so that it can wait without the lock, and hands in each packet.
struct OnePacket {
    received: Option<Mbuf>,
    sender: Sender,
}

impl Link {
    pub(super) fn new(tx: TxQueue, config: &StackConfig) -> Self {
        let mut device = OnePacket {
            received: None,
            sender: Sender::new(tx, &config.pool, BATCH),
        };
        let random = RandomState::new();
        let mut settings = Config::new(config.mac.into());
        settings.random_seed = random.hash_one(0);
        let mut interface = Interface::new(settings, &mut device, Instant::ZERO);
        interface.update_ip_addrs(|addresses| addresses.extend(config.networks()));
        for &router in &config.gateways {
            // The table has a place for each IP version.
            let _ = match router {
                IpAddr::V4(router) => interface.routes_mut().add_default_ipv4_route(router),
                IpAddr::V6(router) => interface.routes_mut().add_default_ipv6_route(router),
            };
        }
        Self {
            interface,
            device,
            started: ::tokio::time::Instant::now(),
            last_port: random.hash_one(1) as u16,
        }
    }

    pub(super) fn into_queue(self) -> TxQueue {
        self.device.sender.into_queue()
    }

    pub(super) fn now(&self) -> Instant {
        Instant::ZERO + self.started.elapsed().into()
    }

    pub(super) fn deliver(&mut self, now: Instant, packet: Mbuf, sockets: &mut SocketSet<'_>) {
        self.device.received = Some(packet);
        (self.interface).poll_ingress_single(now, &mut self.device, sockets);
    }

    /// Sends all that `sockets` can send now, or as much as there is room for.
    pub(super) fn send_from(&mut self, now: Instant, sockets: &mut SocketSet<'_>) {
        while self.interface.poll_egress(now, &mut self.device, sockets) != PollResult::None {}
        self.flush();
    }

    /// Says whether the queue has taken every frame.
    pub(super) fn flush(&mut self) -> bool {
        self.device.sender.flush()
    }

    pub(super) fn has_room(&mut self) -> bool {
        self.device.sender.transmit().is_some()
    }

    pub(super) fn mtu(&self) -> usize {
        let longest_frame = self.device.capabilities().max_transmission_unit;
        longest_frame.saturating_sub(ETHERNET_HEADER_LEN)
    }

    pub(super) fn is_broadcast(&self, address: IpAddr) -> bool {
        let IpAddr::V4(address) = address else {
            return false;
        };
        let is_of = |network: &IpCidr| matches!(network, IpCidr::Ipv4(it) if it.broadcast() == Some(address));
        address.is_broadcast() || self.interface.ip_addrs().iter().any(is_of)
    }

    /// smoltcp would try for ever, and in silence, to reach most of what this refuses.
    pub(super) fn check_route(&self, peer: SocketAddr) -> io::Result<()> {
        let refuse = |kind, why| Err(io::Error::new(kind, format!("cannot reach {peer}: {why}")));
        let (address, networks) = (peer.ip(), self.interface.ip_addrs());
        if address.is_unspecified() || peer.port() == 0 {
            return refuse(ErrorKind::InvalidInput, "its address or port is zero");
        }
        if address.is_loopback() || self.interface.has_ip_addr(address) {
            return refuse(ErrorKind::HostUnreachable, "the stack has no loopback");
        }
        let has_version = |it: &IpCidr| IpAddr::from(it.address()).is_ipv4() == address.is_ipv4();
        if !networks.iter().any(has_version) {
            let why = "the stack has no address of that IP version";
            return refuse(ErrorKind::NetworkUnreachable, why);
        }
        let routes = self.interface.routes();
        let gateway = match address {
            IpAddr::V4(_) => routes.get_default_ipv4_route(),
            IpAddr::V6(_) => routes.get_default_ipv6_route(),
        };
        let is_near = networks.iter().any(|it| it.contains_addr(&address.into()));
        if gateway.is_none() && !is_near && !address.is_multicast() && !self.is_broadcast(address) {
            let why = "it is on another network, and the stack has no gateway";
            return refuse(ErrorKind::NetworkUnreachable, why);
        }
        Ok(())
    }

    /// The address to bind to: `wanted`, with a free port in place of 0.
    pub(super) fn claim(
        &mut self,
        wanted: SocketAddr,
        is_taken: impl Fn(u16) -> bool,
    ) -> io::Result<SocketAddr> {
        const FIRST_EPHEMERAL: u16 = 0xc000;
        let refuse = |kind, why| io::Error::new(kind, format!("cannot bind {wanted}: {why}"));
        if !wanted.ip().is_unspecified() && !self.interface.has_ip_addr(wanted.ip()) {
            return Err(refuse(
                ErrorKind::AddrNotAvailable,
                "the stack has no such address",
            ));
        }
        if wanted.port() != 0 {
            return match is_taken(wanted.port()) {
                true => Err(refuse(ErrorKind::AddrInUse, "the port is in use")),
                false => Ok(wanted),
            };
        }
        for _ in FIRST_EPHEMERAL..=u16::MAX {
            self.last_port = self.last_port.wrapping_add(1) | FIRST_EPHEMERAL;
            if !is_taken(self.last_port) {
                return Ok(SocketAddr::new(wanted.ip(), self.last_port));
            }
        }
        Err(refuse(ErrorKind::AddrInUse, "every port is in use"))
    }
}

/// Whether a socket bound to `bound` gets what is sent to `address`. As on Linux, `0.0.0.0` stands
/// for IPv4, and `::` for both versions.
pub(super) fn covers(bound: IpAddr, address: IpAddr) -> bool {
    bound == address || bound.is_unspecified() && (bound.is_ipv6() || address.is_ipv4())
}

pub(super) fn endpoint(local: SocketAddr) -> IpListenEndpoint {
    IpListenEndpoint {
        addr: (!local.ip().is_unspecified()).then(|| local.ip().into()),
        port: local.port(),
    }
}

impl Device for OnePacket {
    type RxToken<'a> = RxToken;
    type TxToken<'a> = TxToken<'a>;

    fn receive(&mut self, _now: Instant) -> Option<(RxToken, TxToken<'_>)> {
        Some((RxToken(self.received.take()?), TxToken(&mut self.sender)))
    }

    fn transmit(&mut self, _now: Instant) -> Option<TxToken<'_>> {
        self.sender.transmit()
    }

    fn capabilities(&self) -> DeviceCapabilities {
        self.sender.capabilities()
    }
}
