//! Packets to test with.

use std::net::{Ipv4Addr, Ipv6Addr};

use dpdk::wire::{EtherType, Ethernet, Icmp, Icmpv6, Ipv4, Ipv6, Protocol, Tcp, TcpFlags, Udp};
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

/// A right frame of TCP, UDP or ICMP, with `len` bytes of payload.
pub fn frame(pool: &Mempool, random: &mut Rng, is_v4: bool, kind: Protocol, len: usize) -> Mbuf {
    let mut packet = pool.alloc_from(&bytes(random, len)).unwrap();
    let (a, b) = (random.u16(1..4000), random.u16(1..4000));
    let (protocol, pushed) = match kind {
        Protocol::UDP => (kind, packet.push_header(Udp::new(a, b)).map(drop)),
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
    let kind = [Protocol::UDP, Protocol::TCP, Protocol::ICMP][random.usize(..3)];
    let is_v4 = random.bool();
    frame(pool, random, is_v4, kind, len)
}
