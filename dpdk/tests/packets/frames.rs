//! Packets to test with.

use std::net::{Ipv4Addr, Ipv6Addr};

use dpdk::wire::{
    EtherType, Ethernet, Geneve, Gre, Gtpu, Icmp, Icmpv6, Ipv4, Ipv6, KeyedGre, Mpls, MplsLabel,
    PppProtocol, Pppoe, PppoeSession, Protocol, Sctp, StartsAt, Tcp, TcpFlags, Teid, Udp, Vni,
    Vxlan,
};
use dpdk::{MacAddr, Mbuf, Mempool};
use fastrand::Rng;

pub const MAC: MacAddr = MacAddr::new([2, 0, 0, 0, 0, 1]);

pub fn bytes(random: &mut Rng, len: usize) -> Vec<u8> {
    Vec::from_iter((0..len).map(|_| random.u8(..)))
}

/// Puts IP and Ethernet headers with random addresses in front.
pub fn wrap(mut packet: Mbuf, random: &mut Rng, is_v4: bool, protocol: Protocol) -> Mbuf {
    let ether_type = if is_v4 {
        let [from, to] = [(); 2].map(|()| Ipv4Addr::from(random.u32(..)));
        let ip = packet.push_header(Ipv4::new(from, to, protocol)).unwrap();
        ip.set_id(random.u16(1..60000));
        EtherType::IPV4
    } else {
        let [from, to] = [(); 2].map(|()| Ipv6Addr::from(random.u128(..)));
        packet.push_header(Ipv6::new(from, to, protocol)).unwrap();
        EtherType::IPV6
    };
    (packet.push_header(Ethernet::new(MAC, MAC, ether_type))).unwrap();
    packet.fill_checksums().unwrap();
    packet
}

/// A right frame of TCP, UDP, SCTP or ICMP, with `len` bytes of payload.
pub fn frame(pool: &Mempool, random: &mut Rng, is_v4: bool, kind: Protocol, len: usize) -> Mbuf {
    let mut packet = pool.alloc_from(&bytes(random, len)).unwrap();
    let (a, b) = (random.u16(1..4000), random.u16(1..4000));
    let (protocol, pushed) = match kind {
        Protocol::UDP => (kind, packet.push_header(Udp::new(a, b)).map(drop)),
        Protocol::SCTP => (kind, packet.push_header(Sctp::new(a, b, 7)).map(drop)),
        Protocol::TCP => {
            let mut tcp = Tcp::new(a, b, TcpFlags::ACK | TcpFlags::PSH);
            tcp.set_sequence(u32::MAX - random.u32(..9000));
            let options = &[1; 12][..4 * random.usize(..4)];
            (
                kind,
                packet.push_header_with_options(tcp, options).map(drop),
            )
        }
        _ if is_v4 => (kind, packet.push_header(Icmp::echo_request(a, b)).map(drop)),
        _ => {
            let pushed = packet.push_header(Icmpv6::echo_request(a, b));
            (Protocol::ICMPV6, pushed.map(drop))
        }
    };
    pushed.unwrap();
    wrap(packet, random, is_v4, protocol)
}

pub fn any_frame(pool: &Mempool, random: &mut Rng, len: usize) -> Mbuf {
    let kind = [Protocol::UDP, Protocol::TCP, Protocol::SCTP, Protocol::ICMP][random.usize(..4)];
    let is_v4 = random.bool();
    frame(pool, random, is_v4, kind, len)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Carrier {
    Vxlan,
    Geneve,
    Gtpu,
    GtpuWithExtension,
    BridgedGre,
    Gre,
    MplsInGre,
    IpInIp,
    Mpls,
    Pppoe,
}

impl Carrier {
    pub const ALL: [Self; 10] = [
        Self::Vxlan,
        Self::Geneve,
        Self::Gtpu,
        Self::GtpuWithExtension,
        Self::BridgedGre,
        Self::Gre,
        Self::MplsInGre,
        Self::IpInIp,
        Self::Mpls,
        Self::Pppoe,
    ];

    pub fn carries(self) -> StartsAt {
        match self {
            Self::Vxlan | Self::Geneve | Self::BridgedGre => StartsAt::Ethernet,
            _ => StartsAt::Ip,
        }
    }

    /// Puts a frame, or the IP packet in it, in this tunnel. The inner checksums stay as they are.
    pub fn around(self, frame: &[u8], pool: &Mempool, random: &mut Rng) -> Mbuf {
        let (ethernet, ip) = Ethernet::split(frame).unwrap();
        let (kind, is_v4) = (
            ethernet.ether_type(),
            ethernet.ether_type() == EtherType::IPV4,
        );
        let inner = if self.carries() == StartsAt::Ip {
            ip
        } else {
            frame
        };
        let mut packet = pool.alloc_from(inner).unwrap();
        let (vni, gtpu) = (Vni::new(42).unwrap(), Gtpu::new(Teid::new(0x1234)));
        if matches!(self, Self::Mpls | Self::MplsInGre) {
            packet
                .push_header(Mpls::bottom(MplsLabel::new(1000).unwrap()))
                .unwrap();
            let outer = packet.push_header(Mpls::new(MplsLabel::new(0xf_ffff).unwrap()));
            outer.unwrap().set_traffic_class(5);
        }
        let pppoe = Pppoe::new(
            PppoeSession::new(9),
            if is_v4 {
                PppProtocol::IPV4
            } else {
                PppProtocol::IPV6
            },
        );
        let geneve = Geneve::new(vni, EtherType::ETHERNET);
        let pushed = match self {
            Self::Vxlan => packet.push_header(Vxlan::new(vni)).map(drop),
            Self::Geneve => packet
                .push_header_with_options(geneve, &[0xff, 1, 0x87, 1, 1, 2, 3, 4])
                .map(drop),
            Self::Gtpu => packet.push_header(gtpu).map(drop),
            Self::GtpuWithExtension => packet
                .push_header_with_options(gtpu, &Gtpu::uplink_options(9))
                .map(drop),
            Self::BridgedGre => packet
                .push_header(KeyedGre::new(EtherType::ETHERNET, 5))
                .map(drop),
            Self::Gre => packet.push_header(Gre::new(kind)).map(drop),
            Self::MplsInGre => packet.push_header(Gre::new(EtherType::MPLS)).map(drop),
            Self::Pppoe => packet.push_header(pppoe).map(drop),
            Self::IpInIp | Self::Mpls => Ok(()),
        };
        pushed.unwrap();
        let mut udp = |port| {
            packet
                .push_header(Udp::new(4000, port))
                .map(|_| Protocol::UDP)
                .unwrap()
        };
        let protocol = match self {
            Self::Vxlan => udp(Vxlan::PORT),
            Self::Geneve => udp(Geneve::PORT),
            Self::Gtpu | Self::GtpuWithExtension => udp(Gtpu::PORT),
            Self::BridgedGre | Self::Gre | Self::MplsInGre => Protocol::GRE,
            Self::IpInIp if is_v4 => Protocol::IPV4,
            Self::IpInIp => Protocol::IPV6,
            Self::Mpls | Self::Pppoe => {
                let kind = if self == Self::Mpls {
                    EtherType::MPLS
                } else {
                    EtherType::PPPOE_SESSION
                };
                packet.push_header(Ethernet::new(MAC, MAC, kind)).unwrap();
                return packet;
            }
        };
        let is_v4 = random.bool();
        wrap(packet, random, is_v4, protocol)
    }
}
