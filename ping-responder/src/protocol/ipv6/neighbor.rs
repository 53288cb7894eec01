//! Neighbour discovery (RFC 4861): solicitations in, advertisements out.

use std::net::Ipv6Addr;

use dpdk::MacAddr;
use dpdk::checksum::Sum;

use super::extensions::ICMP;
use super::header::Header;
use crate::protocol::addresses::{ALL_NODES, solicited_node};
use crate::protocol::bytes::{Head, field};
use crate::protocol::echo::ReplyHeader;
use crate::protocol::ethernet::{self, Link};
use crate::protocol::exchange::Exchange;
use crate::protocol::verdict::DropReason::{self, BadSolicitation};
use crate::protocol::verdict::require;

pub(super) const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
/// The length of either message, without options.
const LEN: usize = 24;
const TARGET: usize = 8;
/// Proves that no router passed the message on.
const HOP_LIMIT: u8 = 255;

const SOLICITED: u8 = 0x40;
const OVERRIDE: u8 = 0x20;
const SOURCE_MAC_OPTION: u8 = 1;
const TARGET_MAC_OPTION: u8 = 2;
const MAC_OPTION_LEN: usize = 8;

const ALL_NODES_MAC: MacAddr = MacAddr::new([0x33, 0x33, 0, 0, 0, 1]);

/// What answers the solicitation `message`.
#[inline(always)]
pub(super) fn answer(
    exchange: &Exchange<'_>,
    header: &Header,
    message: &[u8],
) -> Result<Advertisement, DropReason> {
    let intact = (header.pseudo_sum(message.len()) + Sum::of(message)).is_valid();
    require(intact, DropReason::BadChecksum)?;
    require(message.len() >= LEN, DropReason::Truncated)?;
    let sound = header.hop_limit == HOP_LIMIT && message[1] == 0;
    require(sound, BadSolicitation)?;
    let source_mac = source_mac(&message[LEN..])?;
    let target = field(message, TARGET);
    require(
        exchange.profile.addresses.has_ipv6(target),
        DropReason::OtherAddress,
    )?;

    if header.source.is_unspecified() {
        // Duplicate address detection: the sender has no address yet to be answered at.
        let to_solicited_node = header.destination == solicited_node(header.destination);
        require(to_solicited_node && source_mac.is_none(), BadSolicitation)?;
        return Ok(Advertisement::to_all_nodes(exchange.link, target));
    }
    let link = match source_mac {
        Some(mac) => exchange.link.to(mac),
        None => {
            exchange.link.require_single_peer()?;
            exchange.link
        }
    };
    // Whoever asks by unicast has our MAC already.
    let flags = if header.destination.is_multicast() {
        SOLICITED | OVERRIDE
    } else {
        SOLICITED
    };
    Ok(Advertisement {
        link,
        target,
        destination: header.source,
        flags,
    })
}

/// An advertisement to all nodes that `address` is ours.
pub(in crate::protocol) fn announcement(link: Link, address: Ipv6Addr) -> Vec<u8> {
    let advert = Advertisement::to_all_nodes(link, address);
    [&*advert.link.head(ethernet::IPV6), &advert.packet()].concat()
}

/// Checks the length of every option, and gives the first source MAC address among them.
fn source_mac(mut options: &[u8]) -> Result<Option<MacAddr>, DropReason> {
    let mut found = None;
    while !options.is_empty() {
        let units = options.get(1).filter(|&&units| units > 0);
        let (option, rest) = units
            .and_then(|&units| options.split_at_checked(usize::from(units) * 8))
            .ok_or(BadSolicitation)?;
        if option[0] == SOURCE_MAC_OPTION && found.is_none() {
            require(option.len() == MAC_OPTION_LEN, BadSolicitation)?;
            found = Some(field(option, 2));
        }
        options = rest;
    }
    Ok(found)
}

pub(super) struct Advertisement {
    pub(super) link: Link,
    target: Ipv6Addr,
    destination: Ipv6Addr,
    flags: u8,
}

impl Advertisement {
    #[inline(always)]
    fn to_all_nodes(link: Link, target: Ipv6Addr) -> Self {
        Self {
            link: link.to(ALL_NODES_MAC),
            target,
            destination: ALL_NODES,
            flags: OVERRIDE,
        }
    }

    /// Our MAC goes with the Override flag, which tells the neighbour to take it.
    #[inline(always)]
    pub(super) fn packet(&self) -> Head {
        let header = Header {
            traffic_class: 0,
            hop_limit: HOP_LIMIT,
            source: self.target,
            destination: self.destination,
        };
        let option_len = usize::from(self.flags & OVERRIDE != 0) * MAC_OPTION_LEN;
        let [a, b, c, d, e, f] = self.link.local.octets();
        let option = [TARGET_MAC_OPTION, 1, a, b, c, d, e, f];
        let start = [ADVERTISEMENT, 0, 0, 0, self.flags, 0, 0, 0];
        // From the parts: reading back what was just written in pieces would stall.
        let sum = header.pseudo_sum(LEN + option_len)
            + Sum::of(&start)
            + Sum::of(&self.target.octets())
            + Sum::of(&if option_len == 0 { [0; _] } else { option });
        let mut packet = Head::new();
        header.put(&mut packet, ICMP, LEN + option_len);
        packet
            .put(&start[..2])
            .put_word(sum.checksum())
            .put(&start[4..]);
        packet
            .put(&self.target.octets())
            .put_first(option_len, option);
        packet
    }
}
