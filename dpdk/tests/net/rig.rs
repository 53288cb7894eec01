//! Hosts, frames and a clock for the tests.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use dpdk::lcore::Tsc;
use dpdk::net::{Host, Interface, InterfaceId, NeighborTable};
use dpdk::wire::{Arp, EtherType, Ethernet, Ipv4, Ipv6, Protocol, Udp};
use dpdk::{MacAddr, Mbuf, Mempool, PortId, testing};

pub const PORT: PortId = PortId::new(0);
pub const OUR_MAC: MacAddr = MacAddr::new([2, 0, 0, 0, 0, 1]);
pub const OURS: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
pub const OURS_V6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);

pub fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// The address of one of many neighbours.
pub fn peer(number: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(OURS.to_bits() + 1 + number)
}

pub fn mac_of(number: u32) -> MacAddr {
    let [a, b, c, d] = number.to_be_bytes();
    MacAddr::new([2, 1, a, b, c, d])
}

pub struct Rig {
    pub pool: Mempool,
    pub table: NeighborTable,
    start: Tsc,
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.table = NeighborTable::new(1).unwrap();
        assert!(
            std::thread::panicking() || self.pool.in_use() == 0,
            "mbufs are out"
        );
    }
}

impl Rig {
    pub fn new(capacity: usize) -> Self {
        let (eal, table) = (testing::eal(), NeighborTable::new(capacity).unwrap());
        let pool = Mempool::builder(767).cache_size(0).build(eal).unwrap();
        let start = eal.clock().now();
        Self { pool, table, start }
    }

    pub fn at(&self, milliseconds: u64) -> Tsc {
        self.start + Duration::from_millis(milliseconds)
    }

    /// One lcore's part of our host, which has made its announcements.
    pub fn host(&self) -> Host {
        self.host_on(PORT.into())
    }

    pub fn host_on(&self, id: InterfaceId) -> Host {
        let addresses = ["10.0.0.1/8", "2001:db8::1/64"].map(|it| it.parse().unwrap());
        let mut host = Host::new(&self.pool, &self.table);
        host.add_interface(Interface::new(id, OUR_MAC).with_addresses(addresses))
            .unwrap();
        host.poll(self.at(0));
        sent(&mut host);
        host
    }

    /// A neighbour that is a host too, with a table of its own.
    pub fn other_host(&self, id: InterfaceId) -> Host {
        let addresses = ["10.0.0.2/8", "2001:db8::2/64"].map(|it| it.parse().unwrap());
        let mut host = Host::new(&self.pool, &NeighborTable::new(8).unwrap());
        host.add_interface(Interface::new(id, mac_of(0)).with_addresses(addresses))
            .unwrap();
        host
    }

    pub fn packet(&self, bytes: &[u8]) -> Mbuf {
        self.pool.alloc_from(bytes).unwrap()
    }

    /// A UDP frame from neighbour 0 to us.
    pub fn udp_frame(&self, from: IpAddr, to: IpAddr, payload: &[u8]) -> Mbuf {
        let mut packet = self.packet(payload);
        packet.push_header(Udp::new(4000, 53)).unwrap();
        let ether_type = match (from, to) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                packet
                    .push_header(Ipv4::new(from, to, Protocol::UDP))
                    .unwrap();
                EtherType::IPV4
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                packet
                    .push_header(Ipv6::new(from, to, Protocol::UDP))
                    .unwrap();
                EtherType::IPV6
            }
            _ => panic!("two IP versions"),
        };
        packet
            .push_header(Ethernet::new(mac_of(0), OUR_MAC, ether_type))
            .unwrap();
        packet.fill_checksums().unwrap();
        packet
    }

    /// A UDP packet of ours, from its IP header on.
    pub fn udp(&self, to: impl Into<IpAddr>, payload: &[u8]) -> Mbuf {
        let to = to.into();
        let from = if to.is_ipv4() {
            OURS.into()
        } else {
            OURS_V6.into()
        };
        let mut packet = self.udp_frame(from, to, payload);
        packet.trim_front(Ethernet::LEN).unwrap();
        packet
    }

    pub fn arp(&self, to: MacAddr, arp: Arp) -> Mbuf {
        let ethernet = Ethernet::new(arp.sender_mac(), to, EtherType::ARP);
        self.packet(&[ethernet.as_bytes(), arp.as_bytes()].concat())
    }

    pub fn request_from(&self, number: u32) -> Mbuf {
        self.arp(
            MacAddr::BROADCAST,
            Arp::request(mac_of(number), peer(number), OURS),
        )
    }

    pub fn reply_from(&self, number: u32) -> Mbuf {
        self.arp(
            OUR_MAC,
            Arp::request(OUR_MAC, OURS, peer(number)).reply(mac_of(number)),
        )
    }
}

pub fn sent(host: &mut Host) -> Vec<Vec<u8>> {
    host.outgoing().map(|(_, frame)| frame.to_vec()).collect()
}
