//! The kinds of error, and when one may be sent.

use std::net::IpAddr;

use crate::Mbuf;
use crate::net::address;
use crate::wire::{Frame, Protocol};

/// What an ICMP or ICMPv6 error says, in the same words for both.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IcmpErrorKind {
    /// There is no route to the destination.
    NetworkUnreachable,
    /// The destination, or a gateway on the way, does not answer.
    HostUnreachable,
    /// The destination does not know the transport protocol. In IPv6 this is a parameter problem.
    /// One that we send points at the IPv6 header's "next header" field.
    ProtocolUnreachable,
    /// Nothing listens on the destination port.
    PortUnreachable,
    /// A filter forbids the packet.
    Prohibited,
    /// The source address is not valid beyond its link. IPv4 sends this as `Prohibited`.
    BeyondScope,
    /// The destination is unreachable for another reason.
    OtherUnreachable {
        /// The ICMP or ICMPv6 code.
        code: u8,
    },
    /// The packet is too long for the next link. IPv4 calls this "fragmentation needed".
    PacketTooBig {
        /// The MTU of that link.
        mtu: u16,
    },
    /// The TTL or hop limit ran out.
    TimeExceeded,
    /// Not all fragments arrived in time.
    ReassemblyTimeExceeded,
    /// A field of a header is wrong.
    ParameterProblem {
        /// The ICMP or ICMPv6 code.
        code: u8,
        /// The offset of that field in the IP packet. IPv4 has room for up to 255.
        pointer: u32,
    },
}

const UNRECOGNISED_OPTION: u8 = 2;

impl IcmpErrorKind {
    /// The type, the code, and the four bytes after the checksum.
    pub(in crate::net) fn to_wire(self, is_ipv4: bool) -> (u8, u8, u32) {
        let (v4, v6) = match self {
            Self::NetworkUnreachable => ((3, 0, 0), (1, 0, 0)),
            Self::HostUnreachable => ((3, 1, 0), (1, 3, 0)),
            Self::ProtocolUnreachable => ((3, 2, 0), (4, 1, 6)),
            Self::PortUnreachable => ((3, 3, 0), (1, 4, 0)),
            Self::Prohibited => ((3, 13, 0), (1, 1, 0)),
            Self::BeyondScope => ((3, 13, 0), (1, 2, 0)),
            Self::OtherUnreachable { code } => ((3, code, 0), (1, code, 0)),
            Self::PacketTooBig { mtu } => ((3, 4, mtu.into()), (2, 0, mtu.into())),
            Self::TimeExceeded => ((11, 0, 0), (3, 0, 0)),
            Self::ReassemblyTimeExceeded => ((11, 1, 0), (3, 1, 0)),
            Self::ParameterProblem { code, pointer } => {
                ((12, code, pointer.min(255) << 24), (4, code, pointer))
            }
        };
        if is_ipv4 { v4 } else { v6 }
    }

    pub(super) fn from_wire(is_ipv4: bool, kind: u8, code: u8, parameter: u32) -> Option<Self> {
        Some(match (is_ipv4, kind, code) {
            (true, 3, 0 | 6 | 11) | (false, 1, 0) => Self::NetworkUnreachable,
            (true, 3, 1 | 7 | 12) | (false, 1, 3) => Self::HostUnreachable,
            (true, 3, 2) | (false, 4, 1) => Self::ProtocolUnreachable,
            (true, 3, 3) | (false, 1, 4) => Self::PortUnreachable,
            (true, 3, 9 | 10 | 13) | (false, 1, 1 | 5 | 6) => Self::Prohibited,
            (false, 1, 2) => Self::BeyondScope,
            (true, 3, 4) => Self::PacketTooBig {
                mtu: parameter as u16,
            },
            (false, 2, _) => Self::PacketTooBig {
                mtu: parameter.try_into().unwrap_or(u16::MAX),
            },
            (true, 3, _) | (false, 1, _) => Self::OtherUnreachable { code },
            (true, 11, 1) | (false, 3, 1) => Self::ReassemblyTimeExceeded,
            (true, 11, _) | (false, 3, _) => Self::TimeExceeded,
            (true, 12, _) => Self::ParameterProblem {
                code,
                pointer: parameter >> 24,
            },
            (false, 4, _) => Self::ParameterProblem {
                code,
                pointer: parameter,
            },
            _ => return None,
        })
    }
}

/// RFC 1812, 4.3.2.7, and RFC 4443, 2.4 (e). The caller checks for its subnets' broadcast addresses.
pub fn is_allowed(about: &Mbuf, frame: &Frame<'_>, kind: IcmpErrorKind) -> bool {
    let Some((source, destination)) = frame.source().zip(frame.destination()) else {
        return false;
    };
    let is_to_many = destination.is_multicast() || frame.ethernet().destination().is_multicast();
    let icmp_type = || {
        let (mut kind, at) = ([0], frame.transport_offset());
        (at < frame.unpadded_len() && about.read_at(at, &mut kind).is_ok()).then_some(kind[0])
    };
    let is_allowed = match (frame.ipv4(), source) {
        (Some(ip), IpAddr::V4(source)) => {
            let is_query = || matches!(icmp_type(), Some(0 | 8..=10 | 13..=18 | 42 | 43));
            !is_to_many
                && ip.fragment_offset() == 0
                && (1..240).contains(&source.octets()[0])
                && frame.verify_ip_checksum().is_ok()
                && (ip.protocol() != Protocol::ICMP || is_query())
        }
        _ => {
            let is_exempt = matches!(
                kind,
                IcmpErrorKind::PacketTooBig { .. }
                    | IcmpErrorKind::ParameterProblem {
                        code: UNRECOGNISED_OPTION,
                        ..
                    }
            );
            let mut fragments = frame.extensions().filter_map(|it| it.as_fragment());
            let has_icmp_header =
                frame.protocol() == Some(Protocol::ICMPV6) && fragments.all(|it| it.offset() == 0);
            let is_informational = || matches!(icmp_type(), Some(128..=136 | 138..));
            (!is_to_many || is_exempt) && (!has_icmp_header || is_informational())
        }
    };
    is_allowed && address::is_unicast(source)
}
