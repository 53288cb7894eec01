//! Where each header of a frame lies.

use super::numbers::{EtherType, Protocol};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Network {
    Other,
    Arp,
    Ipv4,
    Ipv6,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Transport {
    Other,
    /// Of a kind that we know, and passed over by a lenient parse.
    Unreadable,
    Icmp,
    Icmpv6,
    Udp,
    Tcp,
    Sctp,
    Gre,
}

/// How much of its datagram a packet is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Whole,
    First,
    Later,
}

/// Offsets in the bytes that were parsed. Unsafe code relies on these:
/// - An Ethernet header is at 0, and whole VLAN tags fill the space up to `network_at`. Or else
///   `network_at` is 0, and the IP header there is longer than an Ethernet header.
/// - The header that `network` names is at `network_at`, and ends by `transport_at`.
/// - The header that `transport` names is at `transport_at`, and ends by `payload_at`.
/// - The three are in that order, and `payload_at` is at most the length of the bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Layout {
    pub ether_type: EtherType,
    pub network: Network,
    pub protocol: Protocol,
    pub transport: Transport,
    pub part: Part,
    pub network_at: usize,
    pub transport_at: usize,
    pub payload_at: usize,
    /// Where UDP's length says that it ends, or else `end`.
    pub payload_end: usize,
    /// Where padding starts. In a chain, both ends may lie past the bytes.
    pub end: usize,
}

impl Layout {
    /// The layout of the bytes from `network_at` on, for an IP packet.
    #[inline(always)]
    pub fn without_link(self) -> Self {
        let link_len = self.network_at;
        Self {
            network_at: 0,
            transport_at: self.transport_at - link_len,
            payload_at: self.payload_at - link_len,
            payload_end: self.payload_end - link_len,
            end: self.end - link_len,
            ..self
        }
    }
}
