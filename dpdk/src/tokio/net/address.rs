//! Rules for the addresses of sockets.

use std::net::IpAddr;
use std::ops::RangeInclusive;

/// The ports that are chosen when the user gives none. They start where Linux's do.
const EPHEMERAL: RangeInclusive<u16> = 0x8000..=0xffff;

/// Whether a socket bound to `bound` gets what is sent to `address`. As on Linux, `0.0.0.0` stands
/// for IPv4, and `::` for both versions.
pub(super) fn covers(bound: IpAddr, address: IpAddr) -> bool {
    bound == address || bound.is_unspecified() && (bound.is_ipv6() || address.is_ipv4())
}

/// Every ephemeral port, beginning with one that `start` chooses.
pub(super) fn ephemeral_ports(start: u16) -> impl Iterator<Item = u16> {
    EPHEMERAL.map(move |it| it.wrapping_add(start) | EPHEMERAL.start())
}
