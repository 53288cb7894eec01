//! What can be wrong with a packet.

use std::fmt;

/// A kind of header, as a [`WireError`] names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is the protocol of its name")]
pub enum Layer {
    Ethernet,
    Vlan,
    Arp,
    Ipv4,
    Ipv6,
    Ipv6Extension,
    Icmp,
    Icmpv6,
    Udp,
    Tcp,
    Vxlan,
    Gre,
    Geneve,
    Gtpu,
    Mpls,
    Pppoe,
    Esp,
    Sctp,
    /// A header that was declared with [`header!`](macro@super::header).
    Custom,
}

impl fmt::Display for Layer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Ethernet => "Ethernet",
            Self::Vlan => "VLAN",
            Self::Arp => "ARP",
            Self::Ipv4 => "IPv4",
            Self::Ipv6 => "IPv6",
            Self::Ipv6Extension => "IPv6 extension",
            Self::Icmp => "ICMP",
            Self::Icmpv6 => "ICMPv6",
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Vxlan => "VXLAN",
            Self::Gre => "GRE",
            Self::Geneve => "Geneve",
            Self::Gtpu => "GTP-U",
            Self::Mpls => "MPLS",
            Self::Pppoe => "PPPoE",
            Self::Esp => "ESP",
            Self::Sctp => "SCTP",
            Self::Custom => "custom",
        })
    }
}

/// Why a packet cannot be read or changed as asked. The packet is as it was.
///
/// ```
/// use dpdk::wire::{Frame, Layer, WireError};
///
/// let error = Frame::parse(&[0; 13]).unwrap_err();
/// assert_eq!(error, WireError::Truncated(Layer::Ethernet));
/// assert_eq!(error.to_string(), "the packet ends inside its Ethernet header");
/// ```
#[derive(Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WireError {
    /// The packet is too short for this header.
    #[error("the packet ends inside its {0} header")]
    Truncated(Layer),
    /// The header goes on past the first segment of a chain.
    #[error("the {0} header is not all in the packet's first segment; linearize the packet")]
    Split(Layer),
    /// A field has a value that the protocol does not allow.
    #[error("the {0} header is malformed: {1}")]
    Malformed(Layer, &'static str),
    /// The checksum is wrong.
    #[error("the {0} checksum is wrong")]
    BadChecksum(Layer),
    /// The packet is well formed, and not of a kind that this can be done to.
    #[error("the packet does not allow that: {0}")]
    Unsuitable(&'static str),
}

impl WireError {
    pub(crate) const TOO_LONG: &str = "it claims more bytes than the packet has";

    /// The error, given whether the packet goes on after the bytes that were read.
    #[cold]
    pub(crate) fn where_chained(self, goes_on: bool) -> Self {
        match self {
            Self::Truncated(layer) if goes_on => Self::Split(layer),
            other => other,
        }
    }
}

crate::macros::debug_as_display!(WireError);

/// Calling this moves a branch out of the straight path.
#[cold]
#[inline(always)]
pub(super) fn rarely() {}

#[inline(always)]
pub(super) fn require(holds: bool, otherwise: WireError) -> Result<(), WireError> {
    if !holds {
        rarely();
        return Err(otherwise);
    }
    Ok(())
}
