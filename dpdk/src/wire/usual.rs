//! The layout of the frames that most traffic is made of, found with few tests: whole TCP or UDP
//! packets, with at most one tag and no IP option. This only says yes; errors are the parser's.

use super::ethernet::{Ethernet, Vlan};
use super::header::{Field, at, read};
use super::ipv4::Ipv4;
use super::ipv6::Ipv6;
use super::layout::{Layout, Network, Part, Transport};
use super::numbers::{EtherType, Protocol};
use super::tcp::Tcp;
use super::udp::Udp;

/// Untagged, an IPv4 frame with no payload is shorter, and so is left to the parser.
const SHORTEST: usize = Ethernet::LEN + Vlan::LEN + Ipv4::LEN + Udp::LEN;
/// The type of IPv4, and the first byte of a header with no option.
const PLAIN_IPV4: u32 = u32::from_le_bytes([0, 0x08, 0x00, 0x45]);

#[inline(always)]
pub(super) fn layout(bytes: &[u8]) -> Option<Layout> {
    let head = bytes.first_chunk::<SHORTEST>()?;
    // In wire order, so that it is the constants that are swapped.
    let is = |kind: EtherType, end: usize| head[end - 2..end] == kind.to_wire();
    let has_plain_ipv4 = |at: usize| {
        let type_and_version = head[at - 2..]
            .first_chunk()
            .copied()
            .map(u32::from_le_bytes);
        type_and_version.is_some_and(|it| it << 8 == PLAIN_IPV4)
    };
    let (plain, tagged) = (Ethernet::LEN, Ethernet::LEN + Vlan::LEN);
    if has_plain_ipv4(plain) {
        over_ipv4(bytes, plain)
    } else if is(EtherType::IPV6, plain) {
        over_ipv6(bytes, plain)
    } else if !is(EtherType::VLAN, plain) {
        None
    } else if has_plain_ipv4(tagged) {
        over_ipv4(bytes, tagged)
    } else if is(EtherType::IPV6, tagged) {
        over_ipv6(bytes, tagged)
    } else {
        None
    }
}

/// The same for a packet that starts at its IP header.
#[inline(always)]
pub(super) fn ip_layout(bytes: &[u8]) -> Option<Layout> {
    match bytes.first()? {
        0x45 => over_ipv4(bytes, 0),
        _ => over_ipv6(bytes, 0),
    }
}

#[inline(always)]
fn over_ipv4(bytes: &[u8], network_at: usize) -> Option<Layout> {
    let header = bytes.get(network_at..network_at + Ipv4::LEN)?;
    // SAFETY: those are the bytes of one.
    let ip: &Ipv4 = unsafe { at(header, 0) };
    if ip.is_fragment() {
        return None;
    }
    let packet = bytes.get(..network_at + usize::from(ip.total_len()))?;
    let network = (Network::Ipv4, EtherType::IPV4, Ipv4::LEN);
    with_transport(packet, network_at, network, ip.protocol())
}

#[inline(always)]
fn over_ipv6(bytes: &[u8], network_at: usize) -> Option<Layout> {
    let (ip, next) = read::<Ipv6>(bytes, network_at).ok()?;
    let packet = bytes.get(..next + usize::from(ip.payload_len()))?;
    let network = (Network::Ipv6, EtherType::IPV6, Ipv6::LEN);
    with_transport(packet, network_at, network, ip.next_header())
}

/// `packet` is the frame less its padding.
#[inline(always)]
fn with_transport(
    packet: &[u8],
    network_at: usize,
    (network, ether_type, header_len): (Network, EtherType, usize),
    protocol: Protocol,
) -> Option<Layout> {
    let (transport_at, end) = (network_at + header_len, packet.len());
    let (transport, payload_at) = if protocol == Protocol::UDP {
        let (udp, next) = read::<Udp>(packet, transport_at).ok()?;
        let fills_packet = transport_at + usize::from(udp.total_len()) == end;
        fills_packet.then_some((Transport::Udp, next))?
    } else if protocol == Protocol::TCP {
        (Transport::Tcp, read::<Tcp>(packet, transport_at).ok()?.1)
    } else {
        return None;
    };
    Some(Layout {
        ether_type,
        network,
        protocol,
        transport,
        part: Part::Whole,
        network_at,
        transport_at,
        payload_at,
        payload_end: end,
        end,
    })
}
