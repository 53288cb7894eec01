//! Being a host on an Ethernet link: ARP, neighbour discovery, ping, ICMP errors and path MTU.
//!
//! Nothing here owns a port or a thread. You give a [`Host`] the packets that you receive and the
//! time, and it gives you packets to send. Each lcore has its own `Host`, and all of them share one
//! [`NeighborTable`]. A [`Router`] is a host that also forwards.
//!
//! ```
//! use dpdk::net::{Host, Interface, NeighborTable};
//! use dpdk::wire::{Ipv4, Protocol, Udp};
//! use dpdk::{MacAddr, PortId};
//! use std::net::Ipv4Addr;
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! # let pool = dpdk::Mempool::new(&eal, 63)?;
//! let (port, now) = (PortId::new(0), eal.clock().now());
//! let host = |last: u8| -> Result<Host, Box<dyn std::error::Error>> {
//!     let mut host = Host::new(&pool, &NeighborTable::new(100)?);
//!     let interface = Interface::new(port, MacAddr::new([2, 0, 0, 0, 0, last]));
//!     host.add_interface(interface.with_address(format!("192.0.2.{last}/24").parse()?))?;
//!     Ok(host)
//! };
//! let (mut near, mut far) = (host(1)?, host(2)?);
//!
//! let (from, to) = (Ipv4Addr::new(192, 0, 2, 1), Ipv4Addr::new(192, 0, 2, 2));
//! let mut packet = pool.alloc_from(b"hello")?;
//! packet.push_header(Udp::new(4000, 7))?;
//! packet.push_header(Ipv4::new(from, to, Protocol::UDP))?;
//! near.send(port, to, packet, now)?;
//!
//! // The packet waits while ARP finds the MAC address.
//! let (_, request) = near.outgoing().next().unwrap();
//! assert!(far.receive(port, request, now).is_none());
//! let (_, reply) = far.outgoing().next().unwrap();
//! assert!(near.receive(port, reply, now).is_none());
//!
//! let (_, frame) = near.outgoing().next().unwrap();
//! let received = far.receive(port, frame, now).unwrap();
//! assert_eq!(received.packet.parse()?.payload(), b"hello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # In a program
//! On each turn of its loop, an lcore calls [`Host::receive`] for each packet, then [`Host::poll`],
//! and then sends what [`Host::outgoing`] gives. A loop that sleeps must wake after
//! [`Host::poll_delay`]. The port must receive the [multicast addresses](Interface::multicast_macs)
//! of its interfaces, or IPv6 neighbours cannot find it.
//!
//! # Limits
//! Addresses are configured, not learnt: there is no DHCP, and router advertisements and redirects
//! are passed to you. An address is used at once, without duplicate address detection. An interface
//! has at most one VLAN tag. Fragments that are addressed to the host are reassembled only with the
//! `ip-frag` feature; without it, they are passed to you as they are.

mod address;
mod discovery;
mod fragment;
mod host;
mod icmp_error;
mod index;
mod interface;
mod ip_options;
mod membership;
mod neighbors;
mod packet;
mod path_mtu;
mod rate_limit;
mod router;
mod routes;

pub use address::Cidr;
pub use host::{Host, HostStats, NotSent, Received, Recipient};
pub use icmp_error::{IcmpError, IcmpErrorKind};
pub use interface::{Interface, InterfaceId};
pub use neighbors::{Neighbor, NeighborState, NeighborTable, NeighborTableBuilder};
pub use router::Router;
pub use routes::{Route, RouteTable};
