//! ARP (RFC 826), with its probes and announcements (RFC 5227).

use std::net::Ipv4Addr;

use dpdk::wire::{Arp, ArpOperation, EtherType};

use super::context::Context;
use super::ethernet::ReturnPath;
use super::verdict::{DropReason, ReplyKind, Verdict, require};

#[inline(always)]
pub(super) fn answer(
    context: &mut Context<'_>,
    frame: &mut [u8],
    start: usize,
) -> Result<Verdict, DropReason> {
    let request = match Arp::split(&frame[start..]) {
        Ok((request, _)) => *request,
        Err(_) => over_ieee_802(&frame[start..])?,
    };
    require(
        request.operation() == ArpOperation::REQUEST,
        DropReason::NotARequest,
    )?;
    let addresses = &context.tables.addresses;
    require(
        addresses.has_ipv4(request.target_ip()),
        DropReason::OtherAddress,
    )?;
    require(
        addresses.may_ask_by_arp(request.sender_ip()),
        DropReason::BadSender,
    )?;

    let link = context.link.to(request.sender_mac());
    let (verdict, reply) =
        (context.replies).reply_anew(ReplyKind::Arp, link, EtherType::ARP, Arp::LEN, frame);
    reply.copy_from_slice(request.reply(link.local).as_bytes());
    Ok(verdict)
}

/// Linux takes hardware type 6 to mean the same as Ethernet's 1.
#[cold]
fn over_ieee_802(message: &[u8]) -> Result<Arp, DropReason> {
    let mut message: [u8; Arp::LEN] = *message.first_chunk().ok_or(DropReason::Truncated)?;
    require(message[1] == 6, DropReason::OtherProtocol)?;
    message[1] = 1;
    (Arp::split(&message).map(|it| *it.0)).or(Err(DropReason::OtherProtocol))
}

/// A gratuitous ARP: a request for our own address.
pub(super) fn announcement(link: ReturnPath, address: Ipv4Addr) -> Vec<u8> {
    let request = Arp::request(link.local, address, address);
    [&link.head(EtherType::ARP), request.as_bytes()].concat()
}
