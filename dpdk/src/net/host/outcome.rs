//! What becomes of packets.

use crate::Mbuf;
use crate::mbuf::NoRoom;
use crate::mempool::PoolEmpty;
use crate::net::interface::InterfaceId;
use crate::wire::WireError;

/// An IP packet that a [`Host`](super::Host) did not consume.
///
/// Its IP header is valid, and its source is not multicast, broadcast, loopback or our own. The source
/// may be unspecified, as in DHCP. The checksums of TCP and UDP have not been checked.
#[derive(Debug)]
#[non_exhaustive]
pub struct Received {
    /// The whole Ethernet frame, without padding.
    pub packet: Mbuf,
    /// The link that it came in on.
    pub interface: InterfaceId,
    /// Whom it is for.
    pub recipient: Recipient,
    /// Where in the frame the IP header starts.
    pub network_offset: usize,
}

impl Received {
    /// The packet from its IP header on.
    pub fn into_ip_packet(mut self) -> Mbuf {
        // This fails only if the caller has shortened the packet or changed the offset.
        if self.packet.trim_front(self.network_offset).is_err() {
            self.packet.truncate(0);
        }
        self.packet
    }
}

/// Whom a [`Received`] packet is for, by its destination IP address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Recipient {
    /// It is for an address of this host, on any interface.
    Local,
    /// It is for 255.255.255.255, or for the broadcast address of one of our subnets.
    Broadcast,
    /// It is for a group that the interface is in.
    Multicast,
    /// It is for another host, and was sent to our MAC address. A router forwards it.
    Other,
}

/// Why a [`Host`](super::Host) dropped a packet that it was asked to send.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NotSent {
    /// The host has no such interface.
    #[error("the host has no interface on {0}")]
    NoInterface(InterfaceId),
    /// The interface has no address of the next hop's IP version, so it cannot ask for it.
    #[error("the interface on {0} has no address of the next hop's IP version")]
    NoAddress(InterfaceId),
    /// The next hop is unspecified or a loopback address, or no route leads to the destination.
    #[error("the packet has no usable next hop")]
    NoRoute,
    /// The packet is not a valid IP packet.
    #[error(transparent)]
    Malformed(#[from] WireError),
    /// The packet is too long, and may not be fragmented.
    #[error("the packet is longer than the MTU of {mtu}, and may not be fragmented")]
    TooBig {
        /// The longest IP packet that would have been sent.
        mtu: u16,
    },
    /// The TTL or hop limit ran out.
    #[error("the packet's TTL or hop limit has run out")]
    TimeExceeded,
    /// Routers do not forward such a packet: it is link-local, not unicast, or has a source route.
    #[error("a router may not forward the packet")]
    NotForwardable,
    /// The mbuf has too little room for the headers.
    #[error(transparent)]
    NoRoom(#[from] NoRoom),
    /// There are no mbufs for the fragments.
    #[error(transparent)]
    PoolEmpty(#[from] PoolEmpty),
    /// The next hop is new, and the neighbour table is full of neighbours that are in use.
    #[error("the neighbour table is full of neighbours that are in use")]
    TableFull,
}

/// The counters of one [`Host`](super::Host).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HostStats {
    /// Received frames that were for another MAC address, VLAN or group, or were neither IP nor ARP.
    pub ignored: u64,
    /// Received frames that were malformed, or had a wrong checksum or an impossible source.
    pub invalid: u64,
    /// ARP requests and neighbour solicitations that were answered.
    pub solicitations_answered: u64,
    /// ARP requests and neighbour solicitations that were sent.
    pub solicitations_sent: u64,
    /// Pings that were answered.
    pub pings_answered: u64,
    /// Messages in which another MAC address claimed an IP address of ours.
    pub address_conflicts: u64,
    /// ICMP errors that were sent.
    pub errors_sent: u64,
    /// ICMP errors that the rate limit held back.
    pub errors_limited: u64,
    /// Packets that were dropped because their next hop did not answer.
    pub unreachable: u64,
    /// Packets that were dropped because too many were waiting for their next hops.
    pub held_overflow: u64,
    /// Packets, ours or yours, that were dropped for one of the reasons of [`NotSent`].
    pub not_sent: u64,
}
