//! Fragmentation and reassembly of IPv4 and IPv6, with no copy of a payload.
//!
//! [`Fragmenter::fragment`] and [`Reassembler::push`] take Ethernet frames.
//! [`Fragmenter::fragment_ip`] and [`Reassembler::push_ip`] take packets that start at their IP
//! header.
//!
//! Needs the `ip-frag` feature.
//!
//! ```
//! use std::time::Duration;
//!
//! use dpdk::ip_frag::{Fragmenter, Reassembler};
//! use dpdk::wire::{EtherType, Ethernet, Ipv6, Protocol, Udp};
//! use dpdk::{MacAddr, SharedBurst};
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! # let pool = dpdk::Mempool::new(&eal, 63)?;
//! let mut packet = pool.alloc_from(&[7; 4000])?;
//! packet.push_header(Udp::new(4000, 9))?;
//! packet.push_header(Ipv6::new("2001:db8::1".parse()?, "2001:db8::2".parse()?, Protocol::UDP))?;
//! packet.push_header(Ethernet::new(MacAddr::BROADCAST, MacAddr::BROADCAST, EtherType::IPV6))?;
//! packet.fill_checksums()?;
//! let sent = packet.to_vec();
//!
//! // These would go to `TxQueue::send_shared`.
//! let mut fragments = SharedBurst::<64>::new();
//! assert_eq!(Fragmenter::new(&pool).fragment(packet, 1500, &mut fragments)?, 3);
//!
//! let mut reassembler = Reassembler::new(&eal, 32, Duration::from_secs(30))?;
//! let mut whole = None;
//! for fragment in fragments.drain() {
//!     whole = reassembler.push(fragment.into_unique(&pool)?, eal.clock().now())?;
//! }
//! assert_eq!(whole.unwrap().to_vec(), sent);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(crate) mod cut;
mod datagram;
mod fragmenter;
mod position;
mod reassembler;

pub use fragmenter::Fragmenter;
pub use reassembler::{Reassembler, ReassemblyStats};
