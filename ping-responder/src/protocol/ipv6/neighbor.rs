//! Neighbour discovery (RFC 4861): solicitations in, advertisements out.

use std::net::Ipv6Addr;

use dpdk::MacAddr;
use dpdk::checksum::Sum;
use dpdk::wire::{EtherType, Icmpv6, Icmpv6Type, Ipv6, Protocol};

use super::header::pseudo_sum;
use crate::protocol::addresses::{ALL_NODES, is_group, solicited_node};
use crate::protocol::bytes::{HeaderWriter, field};
use crate::protocol::context::Context;
use crate::protocol::ethernet::ReturnPath;
use crate::protocol::verdict::DropReason::{self, BadSolicitation};
use crate::protocol::verdict::{ReplyKind, Verdict, require};

pub(in crate::protocol) const TARGET_LEN: usize = 16;
/// Proves that no router passed the message on.
const HOP_LIMIT: u8 = 255;

pub(in crate::protocol) const SOLICITED: u32 = 1 << 30;
pub(in crate::protocol) const OVERRIDE: u32 = 1 << 29;
pub(in crate::protocol) const SOURCE_MAC_OPTION: u8 = 1;
const TARGET_MAC_OPTION: u8 = 2;
pub(in crate::protocol) const MAC_OPTION_LEN: usize = 8;

const ALL_NODES_MAC: MacAddr = MacAddr::new([0x33, 0x33, 0, 0, 0, 1]);

/// Checks a solicitation, and decides on its answer.
#[inline(always)]
pub(super) fn answer(
    context: &Context<'_>,
    ip: &Ipv6,
    icmp: &Icmpv6,
    body: &[u8],
) -> Result<Advertisement, DropReason> {
    let sum = pseudo_sum(ip, Icmpv6::LEN + body.len()) + Sum::of(icmp.as_bytes()) + Sum::of(body);
    require(sum.is_valid(), DropReason::BadChecksum)?;
    let (target, options) =
        (body.split_first_chunk::<TARGET_LEN>()).ok_or(DropReason::Truncated)?;
    require(
        ip.hop_limit() == HOP_LIMIT && icmp.code() == 0,
        BadSolicitation,
    )?;
    let (target, source_mac) = (Ipv6Addr::from(*target), source_mac(options)?);
    require(
        context.tables.addresses.has_ipv6(target),
        DropReason::OtherAddress,
    )?;

    Ok(if ip.source().is_unspecified() {
        // Duplicate address detection: the sender has no address yet to be answered at.
        let to_solicited_node = ip.destination() == solicited_node(ip.destination());
        require(to_solicited_node && source_mac.is_none(), BadSolicitation)?;
        Advertisement::to_all_nodes(context.link, target)
    } else {
        if source_mac.is_none() {
            context.link.require_single_peer()?;
        }
        Advertisement {
            link: context.link.to(source_mac.unwrap_or(context.link.peer)),
            target,
            destination: ip.source(),
            // Whoever asks by unicast has our MAC already.
            flags: match is_group(ip.destination()) {
                true => SOLICITED | OVERRIDE,
                false => SOLICITED,
            },
        }
    })
}

/// An advertisement to all nodes that `address` is ours.
pub(in crate::protocol) fn announcement(link: ReturnPath, address: Ipv6Addr) -> Vec<u8> {
    let advert = Advertisement::to_all_nodes(link, address);
    let mut packet = vec![0; advert.len()];
    advert.write(&mut packet);
    [&*advert.link.head(EtherType::IPV6), &packet].concat()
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

#[inline(always)]
pub(in crate::protocol) fn target_mac_option(mac: MacAddr) -> [u8; MAC_OPTION_LEN] {
    let [a, b, c, d, e, f] = mac.octets();
    [TARGET_MAC_OPTION, 1, a, b, c, d, e, f]
}

pub(super) struct Advertisement {
    link: ReturnPath,
    target: Ipv6Addr,
    destination: Ipv6Addr,
    flags: u32,
}

impl Advertisement {
    #[inline(always)]
    fn to_all_nodes(link: ReturnPath, target: Ipv6Addr) -> Self {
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
        Ipv6::LEN + Icmpv6::LEN + TARGET_LEN + usize::from(self.has_mac()) * MAC_OPTION_LEN
    }

    #[inline(always)]
    pub(super) fn reply_over(&self, context: &mut Context<'_>, frame: &mut [u8]) -> Verdict {
        let kind = ReplyKind::NeighborAdvert;
        let (verdict, packet) =
            (context.replies).reply_anew(kind, self.link, EtherType::IPV6, self.len(), frame);
        self.write(packet);
        verdict
    }

    #[inline(always)]
    fn write(&self, packet: &mut [u8]) {
        let (len, target) = (self.len() - Ipv6::LEN, self.target.octets());
        let mut ip = Ipv6::new(self.target, self.destination, Protocol::ICMPV6);
        ip.set_payload_len(len as u16);
        ip.set_hop_limit(HOP_LIMIT);
        let mut icmp = Icmpv6::new(Icmpv6Type::NEIGHBOR_ADVERTISEMENT, 0, self.flags);
        let (fixed, options) = packet.split_at_mut(Ipv6::LEN + Icmpv6::LEN + TARGET_LEN);
        // From the parts: reading back what was just written in pieces would stall.
        let mut sum = pseudo_sum(&ip, len) + Sum::of(icmp.as_bytes()) + Sum::of(&target);
        if self.has_mac() {
            let option = target_mac_option(self.link.local);
            options[..MAC_OPTION_LEN].copy_from_slice(&option);
            sum += Sum::of(&option);
        }
        icmp.set_checksum(sum.checksum());
        (HeaderWriter::over(fixed)
            .put(ip.as_bytes())
            .put(icmp.as_bytes()))
        .put(&target);
    }
}
