//! Broadcast ARP requests, and the usual multicast solicitation, which is as long as its answer.

use dpdk::MacAddr;
use dpdk::checksum::Sum;
use dpdk::wire::{Arp, Ethernet, Icmpv6, Icmpv6Type, Ipv6, Protocol};

use super::offsets::ipv6::{DESTINATION, SOURCE};
use crate::protocol::addresses::solicited_node;
use crate::protocol::bytes::{HeaderWriter, field};
use crate::protocol::context::HostTables;
use crate::protocol::ipv6::neighbor::{
    MAC_OPTION_LEN, OVERRIDE, SOLICITED, SOURCE_MAC_OPTION, TARGET_LEN, target_mac_option,
};

/// With one option, which is a MAC address.
pub(super) const MESSAGE_LEN: usize = Icmpv6::LEN + TARGET_LEN + MAC_OPTION_LEN;
const TARGET: usize = Ipv6::LEN + Icmpv6::LEN;
const OPTION: usize = TARGET + TARGET_LEN;

/// `None` leaves the frame untouched.
#[inline(always)]
pub(super) fn answer_arp(tables: &HostTables, frame: &mut [u8], start: usize) -> Option<()> {
    let (head, message) = frame.split_at_mut(start);
    let (arp, _) = Arp::split_mut(message).ok()?;
    if !(tables.addresses).is_surely_valid_ipv4(&arp.sender_ip().octets(), arp.target_ip()) {
        return None;
    }
    address(head, tables.host.mac(), arp.sender_mac());
    *arp = arp.reply(tables.host.mac());
    Some(())
}

/// `None` leaves the frame untouched.
#[inline(always)]
pub(super) fn answer_solicitation(
    tables: &HostTables,
    frame: &mut [u8],
    start: usize,
) -> Option<()> {
    let (head, packet) = frame.split_at_mut(start);
    let packet: &mut [u8; Ipv6::LEN + MESSAGE_LEN] = packet.try_into().ok()?;
    let (source, target): ([u8; 16], [u8; 16]) = (field(packet, SOURCE), field(packet, TARGET));
    let sum_at = |at: usize| Sum::of(&packet[at..at + 8]);
    let target_sum = sum_at(TARGET) + sum_at(TARGET + 8);
    let in_both = sum_at(SOURCE)
        + sum_at(SOURCE + 8)
        + target_sum
        + Sum::of_word(MESSAGE_LEN as u16 + u16::from(Protocol::ICMPV6.get()));
    let in_request =
        sum_at(DESTINATION) + sum_at(DESTINATION + 8) + sum_at(Ipv6::LEN) + sum_at(OPTION);
    let is_request = packet[Ipv6::LEN..][..2] == [Icmpv6Type::NEIGHBOR_SOLICITATION.get(), 0]
        && packet[OPTION..][..2] == [SOURCE_MAC_OPTION, 1]
        && solicited_node(target.into()).octets() == packet[DESTINATION..Ipv6::LEN]
        && (tables.addresses).is_surely_valid_ipv6(&packet[SOURCE..DESTINATION], target.into())
        && (in_both + in_request).is_valid();
    if !is_request {
        return None;
    }

    address(head, tables.host.mac(), field(packet, OPTION + 2));
    let mut ip = Ipv6::new(target.into(), source.into(), Protocol::ICMPV6);
    ip.set_payload_len(MESSAGE_LEN as u16);
    ip.set_hop_limit(u8::MAX);
    let mut icmp = Icmpv6::new(Icmpv6Type::NEIGHBOR_ADVERTISEMENT, 0, SOLICITED | OVERRIDE);
    let option = target_mac_option(tables.host.mac());
    icmp.set_checksum(
        (in_both + target_sum + Sum::of(icmp.as_bytes()) + Sum::of(&option)).checksum(),
    );
    HeaderWriter::over(&mut *packet)
        .put(ip.as_bytes())
        .put(icmp.as_bytes());
    packet[OPTION..].copy_from_slice(&option);
    Some(())
}

#[inline(always)]
fn address(head: &mut [u8], source: MacAddr, destination: MacAddr) {
    let (ethernet, _) = Ethernet::split_mut(head).expect("it matched a pattern");
    ethernet.set_destination(destination);
    ethernet.set_source(source);
}
