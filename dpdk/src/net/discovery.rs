//! The messages of IPv6 neighbour discovery (RFC 4861).

use std::net::Ipv6Addr;

use super::{address, packet};
use crate::MacAddr;
use crate::wire::{Frame, Icmpv6Type};

pub(super) const ROUTER: u8 = 0x80;
pub(super) const SOLICITED: u8 = 0x40;
pub(super) const OVERRIDE: u8 = 0x20;

const SOURCE_MAC: u8 = 1;
const TARGET_MAC: u8 = 2;
/// Shows that a message has passed no router.
const HOP_LIMIT: u8 = 255;

/// A solicitation or an advertisement.
pub(super) struct Discovery {
    pub target: Ipv6Addr,
    /// Only an advertisement has them.
    pub flags: Option<u8>,
    /// That of the sender of a solicitation, or of the target of an advertisement.
    pub mac: Option<MacAddr>,
}

impl Discovery {
    /// Makes the checks of sections 7.1.1 and 7.1.2, except that of the checksum.
    pub fn read(frame: &Frame<'_>) -> Option<Self> {
        let (ip, icmp) = (frame.ipv6()?, frame.icmpv6()?);
        let (&target, mut options) = frame.payload().split_first_chunk::<16>()?;
        let is_advertisement = icmp.kind() == Icmpv6Type::NEIGHBOR_ADVERTISEMENT;
        let flags = is_advertisement.then_some(icmp.parameter().to_be_bytes()[0]);
        let wanted = flags.map_or(SOURCE_MAC, |_| TARGET_MAC);
        let (target, mut mac) = (Ipv6Addr::from(target), None);
        while let [kind, ..] = *options {
            let units = options.get(1).filter(|&&it| it > 0)?;
            let (option, rest) = options.split_at_checked(8 * usize::from(*units))?;
            if kind == wanted && mac.is_none() {
                mac = Some(MacAddr::new(option[2..].try_into().ok()?));
            }
            options = rest;
        }
        let (from, to) = (ip.source(), ip.destination());
        let is_consistent = match flags {
            Some(flags) => !(from.is_unspecified() || to.is_multicast() && flags & SOLICITED != 0),
            None => {
                !from.is_unspecified() || mac.is_none() && to == address::solicited_node(target)
            }
        };
        let is_valid = is_consistent
            && (ip.hop_limit(), icmp.code()) == (HOP_LIMIT, 0)
            && address::is_unicast(target.into())
            && mac.unwrap_or(frame.ethernet().source()).is_unicast();
        is_valid.then_some(Self { target, flags, mac })
    }
}

/// The packet, from its IP header on.
pub(super) fn solicitation(
    from: Ipv6Addr,
    to: Ipv6Addr,
    target: Ipv6Addr,
    mac: MacAddr,
) -> Vec<u8> {
    let kind = Icmpv6Type::NEIGHBOR_SOLICITATION;
    let message = message(kind, 0, target, Some((SOURCE_MAC, mac)));
    packet::link_local_icmpv6((from, to), HOP_LIMIT, &[], message)
}

/// The packet, from its IP header on.
pub(super) fn advertisement(
    own: Ipv6Addr,
    to: Ipv6Addr,
    flags: u8,
    mac: Option<MacAddr>,
) -> Vec<u8> {
    let kind = Icmpv6Type::NEIGHBOR_ADVERTISEMENT;
    let message = message(kind, flags, own, mac.map(|it| (TARGET_MAC, it)));
    packet::link_local_icmpv6((own, to), HOP_LIMIT, &[], message)
}

fn message(
    kind: Icmpv6Type,
    flags: u8,
    target: Ipv6Addr,
    option: Option<(u8, MacAddr)>,
) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(32);
    bytes.extend([kind.get(), 0, 0, 0, flags, 0, 0, 0]);
    bytes.extend(target.octets());
    if let Some((kind, mac)) = option {
        bytes.extend([kind, 1]);
        bytes.extend(mac.octets());
    }
    bytes
}
