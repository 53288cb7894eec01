//! What the start of a frame tells, when the responder refuses it before it looks at the address:
//! for being cut short, or for its header's checksum.

use std::net::Ipv6Addr;

use dpdk::checksum::Sum;
use ping_responder::protocol::Host;

const ARP: [u8; 2] = [0x08, 0x06];
const IPV4: [u8; 2] = [0x08, 0x00];
const IPV6: [u8; 2] = [0x86, 0xdd];
const TAGS: [[u8; 2]; 2] = [[0x81, 0x00], [0x88, 0xa8]];

const ICMP: u8 = 1;
const ICMPV6: u8 = 58;
const ECHO_REQUEST: u8 = 8;
const ECHO_REQUEST_V6: u8 = 128;
const SOLICITATION: u8 = 135;

const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
const SOLICITED_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0);

/// Whether some frame that starts with `start` is a request to `host`, or a fragment of one. Its
/// MAC address and VLAN are taken to be right.
pub fn may_be_a_request(host: &Host, start: &[u8]) -> bool {
    match payload(start) {
        Some((ARP, arp)) => may_hold(arp, 6, &[0, 1]) && may_hold_our_ipv4(host, arp, 24),
        Some((IPV4, packet)) => {
            may_hold(packet, 9, &[ICMP])
                && may_hold_our_ipv4(host, packet, 16)
                && icmp(packet).is_none_or(|message| may_hold(message, 0, &[ECHO_REQUEST]))
        }
        Some((IPV6, packet)) => {
            let is_request = |kind: &u8| [ECHO_REQUEST_V6, SOLICITATION].contains(kind);
            may_go_to_our_ipv6(host, packet)
                && after_extensions(packet).is_none_or(|(protocol, message)| {
                    protocol == ICMPV6 && message.first().is_none_or(is_request)
                })
        }
        Some(_) => false,
        None => true,
    }
}

/// Whether `frame`, which has a wrong checksum, is for `host` and has what a kernel leaves there
/// for the NIC to complete: zero, or the sum of the pseudo-header.
pub fn awaits_checksum_offload(host: &Host, frame: &[u8]) -> bool {
    let is_zero = |bytes: &[u8], at: usize| bytes.get(at..at + 2) == Some(&[0, 0]);
    match payload(frame) {
        Some((IPV4, packet)) if may_hold_our_ipv4(host, packet, 16) => {
            is_zero(packet, 10) || icmp(packet).is_some_and(|message| is_zero(message, 2))
        }
        Some((IPV6, packet)) if may_go_to_our_ipv6(host, packet) => after_extensions(packet)
            .is_some_and(|(_, message)| {
                is_zero(message, 2) || has_pseudo_header_sum(packet, message)
            }),
        _ => false,
    }
}

/// The EtherType behind any tags, and what follows it.
fn payload(frame: &[u8]) -> Option<([u8; 2], &[u8])> {
    let mut rest = frame.get(12..)?;
    while TAGS.contains(rest.first_chunk()?) {
        rest = rest.get(4..)?;
    }
    let (ether_type, payload) = rest.split_first_chunk()?;
    Some((*ether_type, payload))
}

/// Whether `bytes` have `value` at `at`, as far as they go.
fn may_hold(bytes: &[u8], at: usize, value: &[u8]) -> bool {
    (bytes.iter().skip(at).zip(value)).all(|(byte, wanted)| byte == wanted)
}

fn may_hold_our_ipv4(host: &Host, bytes: &[u8], at: usize) -> bool {
    (host.ipv4().iter()).any(|net| may_hold(bytes, at, &net.addr().octets()))
}

fn may_go_to_our_ipv6(host: &Host, packet: &[u8]) -> bool {
    let mut ours = host.ipv6().iter().flat_map(|net| {
        let solicited = SOLICITED_NODES | Ipv6Addr::from_bits(net.addr().to_bits() & 0xff_ffff);
        [net.addr(), solicited, ALL_NODES]
    });
    ours.any(|address| may_hold(packet, 24, &address.octets()))
}

/// What follows an IPv4 header, unless that is cut or a later fragment's.
fn icmp(packet: &[u8]) -> Option<&[u8]> {
    let is_first = u16::from_be_bytes(*packet.get(6..)?.first_chunk()?) & 0x1fff == 0;
    (packet.get(usize::from(packet[0] & 0x0f) * 4..)).filter(|_| is_first)
}

/// The protocol behind IPv6's extension headers, if it can be seen, and what there is of its start.
fn after_extensions(packet: &[u8]) -> Option<(u8, &[u8])> {
    const FRAGMENT: u8 = 44;
    let is_extension = |protocol| matches!(protocol, 0 | 43 | FRAGMENT | 60);
    let (mut protocol, mut rest) = (*packet.get(6)?, packet.get(40..).unwrap_or_default());
    while is_extension(protocol) {
        let len = match (protocol, rest) {
            (FRAGMENT, &[_, _, 0, ..8, ..]) => 8,
            // Later fragments hold no header.
            (FRAGMENT, _) | (_, [_]) => rest.len(),
            _ => (usize::from(*rest.get(1)?) + 1) * 8,
        };
        (protocol, rest) = (*rest.first()?, rest.get(len..).unwrap_or_default());
    }
    Some((protocol, rest))
}

/// `message` is the tail of the IPv6 `packet`, with any padding.
fn has_pseudo_header_sum(packet: &[u8], message: &[u8]) -> bool {
    let Some(&[high, low]) = message.get(2..4) else {
        return false;
    };
    let extensions_len = (packet.len() - 40 - message.len()) as u16;
    let len = u16::from_be_bytes([packet[4], packet[5]]).wrapping_sub(extensions_len);
    let sum = Sum::of(&packet[8..40]) + Sum::of_word(len) + Sum::of_word(ICMPV6.into());
    !sum.checksum() == u16::from_be_bytes([high, low])
}
