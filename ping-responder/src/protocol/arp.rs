//! ARP (RFC 826), with its probes and announcements (RFC 5227).

use std::net::Ipv4Addr;

use dpdk::MacAddr;

use super::bytes::{Head, field, word};
use super::ethernet::{self, Link};
use super::exchange::Exchange;
use super::verdict::{DropReason, ReplyKind, Verdict, require};

pub(super) const LEN: usize = 28;
const SENDER_MAC: usize = 8;
pub(super) const SENDER_IP: usize = 14;
pub(super) const TARGET_IP: usize = 24;

const HARDWARE_ETHERNET: u16 = 1;
const HARDWARE_IEEE_802: u16 = 6;
const ADDRESS_LENGTHS: [u8; 2] = [6, 4];
const REQUEST: u16 = 1;
const REPLY: u16 = 2;

type Station = (MacAddr, Ipv4Addr);

#[inline(always)]
pub(super) fn answer(
    exchange: &mut Exchange<'_>,
    frame: &mut [u8],
    start: usize,
) -> Result<Verdict, DropReason> {
    let request: &[u8; LEN] = frame[start..].first_chunk().ok_or(DropReason::Truncated)?;
    let ipv4_on_ethernet = matches!(word(request, 0), HARDWARE_ETHERNET | HARDWARE_IEEE_802)
        && word(request, 2) == ethernet::IPV4
        && request[4..6] == ADDRESS_LENGTHS;
    require(ipv4_on_ethernet, DropReason::OtherProtocol)?;
    require(word(request, 6) == REQUEST, DropReason::NotARequest)?;

    let (addresses, sender_mac) = (&exchange.profile.addresses, field(request, SENDER_MAC));
    let (sender, target) = (field(request, SENDER_IP), field(request, TARGET_IP));
    require(addresses.has_ipv4(target), DropReason::OtherAddress)?;
    require(addresses.may_ask_by_arp(sender), DropReason::BadSender)?;

    let link = exchange.link.to(sender_mac);
    let (verdict, reply) =
        (exchange.outbox).reply_anew(ReplyKind::Arp, link, ethernet::ARP, LEN, frame);
    write(reply, REPLY, (link.local, target), (sender_mac, sender));
    Ok(verdict)
}

/// A gratuitous ARP: a request for our own address.
pub(super) fn announcement(link: Link, address: Ipv4Addr) -> Vec<u8> {
    let (mut request, nobody) = ([0; LEN], MacAddr::default());
    write(
        &mut request,
        REQUEST,
        (link.local, address),
        (nobody, address),
    );
    [&*link.head(ethernet::ARP), &request].concat()
}

#[inline(always)]
fn write(message: &mut [u8], opcode: u16, sender: Station, target: Station) {
    let mut head = Head::over(message);
    head.put_word(HARDWARE_ETHERNET).put_word(ethernet::IPV4);
    head.put(&ADDRESS_LENGTHS).put_word(opcode);
    head.put(&sender.0.octets()).put(&sender.1.octets());
    head.put(&target.0.octets()).put(&target.1.octets());
}
