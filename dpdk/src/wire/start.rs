//! Which header a packet starts with.

use super::error::WireError;
use super::ipv4::Ipv4;
use super::ipv6::Ipv6;
use super::numbers::Protocol;
use crate::checksum::Sum;

/// The first header of a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StartsAt {
    /// It is an Ethernet frame. Read it as a [`Frame`](super::Frame).
    Ethernet,
    /// It starts at its IPv4 or IPv6 header. Read it as an [`IpPacket`](super::IpPacket).
    Ip,
}

pub(super) const NOT_A_FRAME: WireError = WireError::Unsuitable(
    "it starts at an IP header, not an Ethernet header; use the calls for IP packets, such as `parse_ip`",
);

/// The longest payload that Ethernet pads to: 46 bytes, or 50 once a VLAN tag is removed.
pub(super) const MOST_PADDED: usize = 50;

/// Whether the first `bytes` of a packet of `len` are an IP header beyond reasonable doubt.
///
/// Any bytes are an Ethernet header, so this is the only way to notice an IP packet that was given
/// as a frame. It is asked only about frames of an unknown type, and needs several fields to agree.
#[cold]
pub(crate) fn is_evidently_ip(bytes: &[u8], len: usize) -> bool {
    let is_length = |claimed: usize| claimed == len || (claimed < len && len <= MOST_PADDED);
    if let Ok((ip, _)) = Ipv4::split(bytes) {
        let claimed = usize::from(ip.total_len());
        let is_unfilled = ip.checksum() == 0 && claimed == len;
        return is_unfilled
            || (is_length(claimed) && Sum::of(&bytes[..ip.header_len()]).is_valid());
    }
    Ipv6::split(bytes).is_ok_and(|(ip, _)| {
        let is_allocated = |first: u8| matches!(first, 0x20..=0x3f | 0xfc..=0xff);
        is_length(Ipv6::LEN + usize::from(ip.payload_len()))
            && ip.next_header() <= Protocol::SCTP
            && (is_allocated(ip.source().octets()[0]) || ip.source().is_unspecified())
            && is_allocated(ip.destination().octets()[0])
    })
}
