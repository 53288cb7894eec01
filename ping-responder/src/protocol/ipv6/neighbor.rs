//! Neighbour discovery (RFC 4861): solicitations in, advertisements out.

use std::net::Ipv6Addr;
use std::ops::Range;

use dpdk::MacAddr;
use dpdk::checksum::Sum;

use super::extensions::ICMP;
use super::header::{HEADER_LEN, Header};
use crate::protocol::addresses::{ALL_NODES, is_group, solicited_node};
use crate::protocol::bytes::{Head, field};
use crate::protocol::echo::ReplyHeader;
use crate::protocol::ethernet::{self, Link};
use crate::protocol::exchange::Exchange;
use crate::protocol::verdict::DropReason::{self, BadSolicitation};
use crate::protocol::verdict::{ReplyKind, Verdict, require};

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

/// Answers the solicitation that is the part `message` of `frame`.
#[inline(always)]
pub(super) fn answer(
    exchange: &mut Exchange<'_>,
    header: Header,
    frame: &mut [u8],
    message: Range<usize>,
) -> Result<Verdict, DropReason> {
    let message = &frame[message];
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

    let advert = if header.source.is_unspecified() {
        // Duplicate address detection: the sender has no address yet to be answered at.
        let to_solicited_node = header.destination == solicited_node(header.destination);
        require(to_solicited_node && source_mac.is_none(), BadSolicitation)?;
        Advertisement::to_all_nodes(exchange.link, target)
    } else {
        if source_mac.is_none() {
            exchange.link.require_single_peer()?;
        }
        Advertisement {
            link: exchange.link.to(source_mac.unwrap_or(exchange.link.peer)),
            target,
            destination: header.source,
            // Whoever asks by unicast has our MAC already.
            flags: match is_group(header.destination) {
                true => SOLICITED | OVERRIDE,
                false => SOLICITED,
            },
        }
    };
    let kind = ReplyKind::NeighborAdvert;
    let (verdict, packet) =
        (exchange.outbox).reply_anew(kind, advert.link, ethernet::IPV6, advert.len(), frame);
    advert.write(packet);
    Ok(verdict)
}

/// An advertisement to all nodes that `address` is ours.
pub(in crate::protocol) fn announcement(link: Link, address: Ipv6Addr) -> Vec<u8> {
    let advert = Advertisement::to_all_nodes(link, address);
    let mut packet = vec![0; advert.len()];
    advert.write(&mut packet);
    [&*advert.link.head(ethernet::IPV6), &packet].concat()
}

/// Checks the length of every option, and gives the first source MAC address among them.
#[inline(always)]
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

struct Advertisement {
    link: Link,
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
    fn has_mac(&self) -> bool {
        self.flags & OVERRIDE != 0
    }

    /// With its IP header.
    #[inline(always)]
    fn len(&self) -> usize {
        HEADER_LEN + LEN + usize::from(self.has_mac()) * MAC_OPTION_LEN
    }

    #[inline(always)]
    fn write(&self, packet: &mut [u8]) {
        let header = Header {
            traffic_class: 0,
            hop_limit: HOP_LIMIT,
            source: self.target,
            destination: self.destination,
        };
        let (fixed, options) = packet.split_at_mut(HEADER_LEN + LEN);
        let (len, start) = (
            self.len() - HEADER_LEN,
            [ADVERTISEMENT, 0, 0, 0, self.flags, 0, 0, 0],
        );
        // From the parts: reading back what was just written in pieces would stall.
        let mut sum = header.pseudo_sum(len) + Sum::of(&start) + Sum::of(&self.target.octets());
        if self.has_mac() {
            let [a, b, c, d, e, f] = self.link.local.octets();
            let option = [TARGET_MAC_OPTION, 1, a, b, c, d, e, f];
            options.copy_from_slice(&option);
            sum += Sum::of(&option);
        }
        let mut head = Head::over(fixed);
        header.put(&mut head, ICMP, len);
        head.put(&start[..2]).put_word(sum.checksum());
        head.put(&start[4..]).put(&self.target.octets());
    }
}
