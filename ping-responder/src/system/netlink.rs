//! Interfaces, addresses and routes of this network namespace.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use dpdk::MacAddr;
use ipnet::IpNet;
use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage};
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteMessage, RouteType};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};

/// The kernel's number for an interface, which survives renaming.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct InterfaceIndex(pub u32);

#[derive(Debug, Clone, Default)]
pub struct Interface {
    pub index: InterfaceIndex,
    pub name: String,
    pub mtu: u32,
    pub is_ethernet: bool,
    pub has_carrier: bool,
    pub is_promiscuous: bool,
    /// The bridge or bond that it is part of, and the interface that it is stacked on.
    pub master: Option<InterfaceIndex>,
    pub lower: Option<InterfaceIndex>,
}

#[derive(Debug, Clone)]
pub struct Route {
    pub destination: IpNet,
    pub gateway: Option<IpAddr>,
    /// Several for a multipath route, none for a black hole.
    pub interfaces: Vec<InterfaceIndex>,
    /// Whether this is one of the host's own addresses.
    pub is_local: bool,
}

impl Route {
    /// Whether every interface has this route, whatever it is used for.
    pub fn is_automatic(&self) -> bool {
        let is_link_local = |net: ipnet::Ipv6Net| net.addr().is_unicast_link_local();
        self.destination.addr().is_multicast()
            || matches!(self.destination, IpNet::V6(net) if is_link_local(net))
    }

    /// The route as `ip route` shows it.
    pub fn describe(&self, interfaces: &[Interface]) -> String {
        let mut text = match self.destination.prefix_len() {
            0 => "default".to_owned(),
            _ if self.is_local => format!("local {}", self.destination.addr()),
            _ => self.destination.to_string(),
        };
        text.extend(self.gateway.map(|gateway| format!(" via {gateway}")));
        let used = (interfaces.iter()).filter(|each| self.interfaces.contains(&each.index));
        text.extend(used.map(|interface| format!(" dev {}", interface.name)));
        text
    }
}

pub struct Netlink(Socket);

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let socket = Socket::new(NETLINK_ROUTE)?;
        socket.connect(&SocketAddr::new(0, 0))?;
        Ok(Self(socket))
    }

    pub fn interfaces(&self) -> io::Result<Vec<Interface>> {
        let links = self.ask(Message::GetLink(LinkMessage::default()), NLM_F_DUMP)?;
        Ok(links.into_iter().filter_map(interface).collect())
    }

    /// The interface, unless it no longer exists.
    pub fn interface(&self, index: InterfaceIndex) -> io::Result<Option<Interface>> {
        match self.ask(Message::GetLink(link(index)), NLM_F_ACK) {
            Err(error) if error.raw_os_error() == Some(rustix::io::Errno::NODEV.raw_os_error()) => {
                Ok(None)
            }
            links => Ok(links?.into_iter().find_map(interface)),
        }
    }

    /// The IPv4 and IPv6 routes of every table.
    pub fn routes(&self) -> io::Result<Vec<Route>> {
        let routes = self.ask(Message::GetRoute(RouteMessage::default()), NLM_F_DUMP)?;
        Ok(routes.into_iter().filter_map(route).collect())
    }

    /// Adds an address that is usable at once.
    pub fn add_address(&self, index: InterfaceIndex, address: IpNet) -> io::Result<()> {
        let mut message = AddressMessage::default();
        message.header.index = index.0;
        message.header.prefix_len = address.prefix_len();
        (message.header.family, message.header.flags) = match address {
            IpNet::V4(_) => (AddressFamily::Inet, AddressHeaderFlags::empty()),
            IpNet::V6(_) => (AddressFamily::Inet6, AddressHeaderFlags::Nodad),
        };
        message.attributes = vec![AddressAttribute::Local(address.addr())];
        let flags = NLM_F_CREATE | NLM_F_EXCL | NLM_F_ACK;
        self.ask(Message::NewAddress(message), flags).map(drop)
    }

    pub fn set_mac(&self, index: InterfaceIndex, mac: MacAddr) -> io::Result<()> {
        let mut message = link(index);
        message.attributes = vec![LinkAttribute::Address(mac.octets().into())];
        self.ask(Message::SetLink(message), NLM_F_ACK).map(drop)
    }

    pub fn set_mtu(&self, index: InterfaceIndex, mtu: u16) -> io::Result<()> {
        let mut message = link(index);
        message.attributes = vec![LinkAttribute::Mtu(mtu.into())];
        self.ask(Message::SetLink(message), NLM_F_ACK).map(drop)
    }

    pub fn set_up(&self, index: InterfaceIndex, on: bool) -> io::Result<()> {
        self.set_flag(index, LinkFlags::Up, on)
    }

    pub fn set_promiscuous(&self, index: InterfaceIndex, on: bool) -> io::Result<()> {
        self.set_flag(index, LinkFlags::Promisc, on)
    }

    fn set_flag(&self, index: InterfaceIndex, flag: LinkFlags, on: bool) -> io::Result<()> {
        let mut message = link(index);
        message.header.change_mask = flag;
        message.header.flags.set(flag, on);
        self.ask(Message::SetLink(message), NLM_F_ACK).map(drop)
    }

    /// Sends a request, and collects its answers up to the end of the dump or the acknowledgement.
    fn ask(&self, request: Message, flags: u16) -> io::Result<Vec<Message>> {
        let mut request = NetlinkMessage::from(request);
        request.header.flags = NLM_F_REQUEST | flags;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        uninterrupted(|| self.0.send(&bytes, 0))?;

        let mut answers = Vec::new();
        loop {
            let (datagram, _) = uninterrupted(|| self.0.recv_from_full())?;
            let mut rest = &datagram[..];
            while !rest.is_empty() {
                let answer = NetlinkMessage::deserialize(rest).map_err(io::Error::other)?;
                let length = (answer.header.length as usize).next_multiple_of(4);
                rest = rest.get(length..).unwrap_or_default();
                match answer.payload {
                    NetlinkPayload::InnerMessage(message) => answers.push(message),
                    NetlinkPayload::Error(error) if error.code.is_some() => {
                        return Err(error.to_io());
                    }
                    NetlinkPayload::Error(_) | NetlinkPayload::Done(_) => return Ok(answers),
                    _ => {}
                }
            }
        }
    }
}

/// Repeats a call that a TAP's signals interrupt.
fn uninterrupted<T>(call: impl Fn() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

fn link(index: InterfaceIndex) -> LinkMessage {
    let mut message = LinkMessage::default();
    message.header.index = index.0;
    message
}

fn interface(message: Message) -> Option<Interface> {
    let Message::NewLink(link) = message else {
        return None;
    };
    let mut interface = Interface {
        index: InterfaceIndex(link.header.index),
        is_ethernet: link.header.link_layer_type == LinkLayerType::Ether,
        has_carrier: link.header.flags.contains(LinkFlags::LowerUp),
        is_promiscuous: link.header.flags.contains(LinkFlags::Promisc),
        ..Interface::default()
    };
    let mut lower_is_elsewhere = false;
    for attribute in link.attributes {
        match attribute {
            LinkAttribute::IfName(name) => interface.name = name,
            LinkAttribute::Mtu(mtu) => interface.mtu = mtu,
            LinkAttribute::Controller(index) => interface.master = Some(InterfaceIndex(index)),
            LinkAttribute::Link(index) => interface.lower = Some(InterfaceIndex(index)),
            LinkAttribute::LinkNetNsId(_) => lower_is_elsewhere = true,
            _ => {}
        }
    }
    interface.lower.take_if(|_| lower_is_elsewhere);
    Some(interface)
}

fn route(message: Message) -> Option<Route> {
    let Message::NewRoute(message) = message else {
        return None;
    };
    let ip = |address| match address {
        RouteAddress::Inet(address) => Some(IpAddr::V4(address)),
        RouteAddress::Inet6(address) => Some(IpAddr::V6(address)),
        _ => None,
    };
    let mut destination = match message.header.address_family {
        AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
        AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
        _ => return None,
    };
    let (mut gateway, mut interfaces) = (None, Vec::new());
    for attribute in message.attributes {
        match attribute {
            RouteAttribute::Destination(address) => destination = ip(address)?,
            RouteAttribute::Gateway(address) => gateway = ip(address),
            RouteAttribute::Oif(index) => interfaces.push(InterfaceIndex(index)),
            RouteAttribute::MultiPath(hops) => {
                interfaces.extend(hops.iter().map(|hop| InterfaceIndex(hop.interface_index)));
            }
            _ => {}
        }
    }
    Some(Route {
        destination: IpNet::new(destination, message.header.destination_prefix_length).ok()?,
        gateway,
        interfaces,
        is_local: message.header.kind == RouteType::Local,
    })
}
