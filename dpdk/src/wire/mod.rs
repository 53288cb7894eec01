//! Packet headers, to read and to write where they lie. Nothing here needs the EAL.
//!
//! Each header is a struct of its bytes on the wire. Lengths are checked once, as a reference to
//! one is made; its accessors then cost what a C struct's do, and its setters keep its checksum
//! right.
//!
//! - [`Frame`] finds every layer of an Ethernet frame in one call, and [`FrameMut`] rewrites them.
//! - [`IpPacket`] and [`IpPacketMut`] do the same for a packet that starts at its IP header.
//! - [`Frame::inner`] goes from a [`Tunnel`] to the frame or packet inside it.
//! - [`header!`] declares a header of your own.
//!
//! ```
//! use dpdk::MacAddr;
//! use dpdk::wire::{EtherType, Ethernet, Ipv4, Protocol, Udp};
//! use std::net::Ipv4Addr;
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! # let pool = dpdk::Mempool::new(&eal, 63)?;
//! let (here, there) = (Ipv4Addr::new(192, 0, 2, 1), Ipv4Addr::new(192, 0, 2, 2));
//! let mac = MacAddr::new([2, 0, 0, 0, 0, 1]);
//!
//! // A packet is built from the inside out, and lengths fill themselves in.
//! let mut packet = pool.alloc_from(b"hello")?;
//! packet.push_header(Udp::new(4000, 53))?;
//! packet.push_header(Ipv4::new(here, there, Protocol::UDP))?;
//! packet.push_header(Ethernet::new(mac, MacAddr::BROADCAST, EtherType::IPV4))?;
//! packet.fill_checksums()?;
//!
//! packet.parse_mut()?.set_source(Ipv4Addr::new(203, 0, 113, 9))?;
//!
//! let frame = packet.parse()?;
//! frame.verify_checksums()?;
//! assert_eq!(frame.five_tuple().unwrap().to_string(), "UDP 203.0.113.9:4000 > 192.0.2.2:53");
//! assert_eq!(frame.payload(), b"hello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod arp;
mod checksums;
mod declare;
mod error;
mod esp;
mod ethernet;
mod extension;
mod flow;
mod frame;
mod frame_mut;
mod geneve;
mod gre;
mod gtpu;
mod header;
mod icmp;
mod ip_packet;
mod ipv4;
mod ipv6;
mod layout;
mod mpls;
mod nested;
mod numbers;
mod parser;
mod pppoe;
mod sctp;
mod start;
mod tcp;
mod toeplitz;
mod tunnel;
mod udp;
mod usual;
mod vxlan;

pub use arp::{Arp, ArpOperation};
pub use error::{Layer, WireError};
pub use esp::{Esp, Spi};
pub use ethernet::{Ethernet, Vlan};
pub use extension::{Extension, Extensions, Ipv6Fragment};
pub use flow::FiveTuple;
pub use frame::Frame;
pub use frame_mut::FrameMut;
pub use geneve::{Geneve, GeneveOption};
pub use gre::{Gre, KeyedGre};
pub use gtpu::{Gtpu, GtpuExtension, GtpuMessage, Teid};
pub use header::{Field, Header, HeaderRules, HeaderWithOptions};
pub use icmp::{Icmp, IcmpType, Icmpv6, Icmpv6Type};
pub use ip_packet::{IpPacket, IpPacketMut};
pub use ipv4::Ipv4;
pub use ipv6::Ipv6;
pub use mpls::{Mpls, MplsLabel};
pub(crate) use nested::Nested;
pub use numbers::{EtherType, Protocol};
pub use pppoe::{PppProtocol, Pppoe, PppoeSession};
pub use sctp::Sctp;
pub use start::StartsAt;
#[cfg(feature = "ip-frag")]
pub(crate) use start::is_evidently_ip;
pub use tcp::{Tcp, TcpFlags};
pub use toeplitz::Toeplitz;
pub use tunnel::{Inner, Tunnel, TunnelHeader, TunnelSettings};
pub use udp::Udp;
pub use vxlan::{Vni, Vxlan};

#[doc(inline)]
pub use crate::__wire_header as header;

/// What [`header!`] expands to. It is not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use super::error::{Layer, WireError};
    pub use super::header::{
        Bytes, Field, Header, HeaderRules, replace, split, split_mut, split_with_options, zeroed,
    };
}
