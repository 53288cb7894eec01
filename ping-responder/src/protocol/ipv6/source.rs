//! Which of its IPv6 addresses the host answers from.

use std::net::Ipv6Addr;

use crate::protocol::host::Host;

/// The address from which to answer a request that `peer` sent to a group: rules 2, 6 and 8 of
/// RFC 6724. Of equals the last wins, as the newest does on Linux.
pub(super) fn source_for(host: &Host, peer: Ipv6Addr) -> Option<Ipv6Addr> {
    let best = host.ipv6().iter().max_by_key(|net| {
        let ours = net.addr();
        // The narrowest scope that reaches the peer, or else the widest.
        let reaches = scope(ours) >= scope(peer);
        let scope_rank = if reaches { -scope(ours) } else { scope(ours) };
        let common_bits = (ours.to_bits() ^ peer.to_bits()).leading_zeros();
        let common_prefix = common_bits.min(net.prefix_len().into());
        (
            reaches,
            scope_rank,
            label(ours) == label(peer),
            common_prefix,
        )
    });
    best.map(|net| net.addr())
}

fn scope(address: Ipv6Addr) -> i8 {
    match address.segments()[0] {
        0xfe80..=0xfebf => 2,
        0xfec0..=0xfeff => 5,
        _ => 14,
    }
}

/// Addresses of one label go together. These are Linux's defaults.
fn label(address: Ipv6Addr) -> u8 {
    match address.segments() {
        [0x2002, ..] => 2,
        [0, 0, 0, 0, 0, 0, ..] => 3,
        [0, 0, 0, 0, 0, 0xffff, ..] => 4,
        [0xfc00..=0xfdff, ..] => 5,
        [0x2001, 0, ..] => 6,
        [0x2001, 0x10..=0x1f, ..] => 7,
        [0xfec0..=0xfeff, ..] => 11,
        [0x3ffe, ..] => 12,
        _ => 1,
    }
}
