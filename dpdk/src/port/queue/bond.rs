//! Sending on a bond, whose modes break the rule that an unsent packet stays as it was.
//!
//! The transmit code of each mode is the same in these respects from DPDK 20.11 to 26.07.

use std::{mem, ptr};

use dpdk_sys::{self as sys, dpdk_rs_queue};

use crate::error::SendError;
use crate::port::driver::quirks::{Sending, Unsent};
use crate::wire::EtherType;
use crate::{Mbuf, SharedMbuf};

const ETHERNET: usize = 14;
const VLAN_TAG: usize = 4;
const ARP: usize = 28;
const IPV4: usize = 20;
/// IPv6 and the two ports behind it. Behind IPv4, the hash checks the length itself.
const IPV6_AND_PORTS: usize = 44;
const MOST_HASHED: usize = ETHERNET + 2 * VLAN_TAG + IPV6_AND_PORTS;
/// How many source addresses are saved for one call of a load-balancing bond.
const MOST_SAVED: usize = 32;

/// What a bond does to packets, beyond what its members do.
#[derive(Clone, Copy)]
pub(super) struct BondRules {
    unsent: Unsent,
    hashes_headers: bool,
    rewrites_source: bool,
}

impl BondRules {
    /// `None` for a port that needs none of this.
    pub(super) fn new(quirks: &Sending) -> Option<Self> {
        let rules = Self {
            unsent: quirks.unsent,
            hashes_headers: quirks.hashes_headers,
            rewrites_source: quirks.rewrites_source,
        };
        (rules.hashes_headers || rules.needs_own_calls()).then_some(rules)
    }

    /// Whether the driver may be called only through [`BondRules::offer`].
    pub(super) fn needs_own_calls(self) -> bool {
        self.rewrites_source || self.unsent > Unsent::Reordered
    }

    /// A bond finds headers in the first segment without looking at its length. What it only reads
    /// must lie in the buffer, and what it writes must lie in the packet.
    #[inline]
    pub(super) fn check(self, packet: &Mbuf) -> Result<(), SendError> {
        let header = packet.header();
        // SAFETY: the packet is live, and these fields do not change while it is shared.
        let room = usize::from(unsafe { (*header).buf_len - (*header).data_off });
        let hash_may_overrun = self.hashes_headers && room < MOST_HASHED;
        if !hash_may_overrun && !self.rewrites_source {
            return Ok(());
        }
        let (start, ether_type) = payload_of(packet.data());
        let needed = start
            + match ether_type {
                Some(EtherType::ARP) if self.unsent == Unsent::LostBesideArp => ARP,
                Some(EtherType::IPV4) if hash_may_overrun => IPV4,
                Some(EtherType::IPV6) if hash_may_overrun => IPV6_AND_PORTS,
                _ => 0,
            };
        match packet.data().len() {
            len if len < needed => Err(SendError::HeadersCut { len, needed }),
            _ => Ok(()),
        }
    }

    /// Offers the driver some packets from the front, and says how many it was offered and how many
    /// it took. The others are then behind those, unchanged and still the caller's.
    ///
    /// # Safety
    /// As for [`sys::inline::tx_burst`]. `packets` holds from 1 to `MOST_BURST` packets that passed
    /// [`BondRules::check`], and the caller has the pass of the port's gate, if it has one.
    pub(super) unsafe fn offer(
        self,
        queue: &dpdk_rs_queue,
        packets: &mut [Mbuf],
    ) -> (usize, usize) {
        let is_arp = |packet: &Mbuf| {
            self.unsent == Unsent::LostBesideArp
                && payload_of(packet.data()).1 == Some(EtherType::ARP)
        };
        // SAFETY: the caller's promise. `check` has found the headers in each first segment. A port
        // with one of these quirks does not take shared packets, so each has one owner.
        unsafe {
            if self.unsent == Unsent::MayBeFreed {
                (packets.len(), broadcast(queue, packets))
            } else if is_arp(&packets[0]) {
                (1, send_arp(queue, &mut packets[..1]))
            } else if self.rewrites_source {
                let count = (packets.iter().take(MOST_SAVED)).take_while(|it| !is_arp(it));
                let count = count.count();
                (count, send_restoring_sources(queue, &mut packets[..count]))
            } else {
                (packets.len(), call_driver(queue, packets))
            }
        }
    }
}

/// Where the payload starts and its type, as a bond finds them: behind at most two VLAN tags. The
/// type is `None` if the frame ends before it.
fn payload_of(frame: &[u8]) -> (usize, Option<EtherType>) {
    let type_before = |start: usize| {
        let bytes = frame.get(start - 2..start)?;
        Some(EtherType::new(u16::from_be_bytes([bytes[0], bytes[1]])))
    };
    let mut start = ETHERNET;
    if let Some(EtherType::VLAN | EtherType::QINQ) = type_before(start) {
        start += VLAN_TAG;
        if type_before(start) == Some(EtherType::VLAN) {
            start += VLAN_TAG;
        }
    }
    (start, type_before(start))
}

/// # Safety
/// As for [`sys::inline::tx_burst`].
unsafe fn call_driver(queue: &dpdk_rs_queue, packets: &mut [Mbuf]) -> usize {
    let count = packets.len() as u16;
    // SAFETY: the caller's promise.
    unsafe { sys::inline::tx_burst(queue, packets.as_mut_ptr().cast(), count).into() }
}

/// If members are up and none takes a packet, a broadcast bond frees every packet and returns 0. If
/// none is up, it frees none and returns 0. A second count on each packet makes both harmless.
///
/// # Safety
/// As for [`BondRules::offer`]. Each packet has one owner, and every member takes shared packets
/// and leaves them in order.
unsafe fn broadcast(queue: &dpdk_rs_queue, packets: &mut [Mbuf]) -> usize {
    // SAFETY: no member holds a packet before the call, or one that the bond did not count as sent,
    // so those counts are ours to set. Of a packet that was sent we still hold the second count.
    unsafe {
        let set_owners = |packet: &Mbuf, count| mem::forget(ptr::read(packet).fan_out(count));
        packets.iter().for_each(|packet| set_owners(packet, 2));
        let taken = call_driver(queue, packets);
        let (sent, unsent) = packets.split_at(taken);
        unsent.iter().for_each(|packet| set_owners(packet, 1));
        (sent.iter()).for_each(|packet| drop(SharedMbuf::from_disguise(ptr::read(packet))));
        taken
    }
}

/// An adaptive bond returns unsent packets correctly only if the burst is one ARP packet, or has
/// none. To send an ARP reply it divides by the number of members that are up.
///
/// # Safety
/// As for [`BondRules::offer`]. `packet` is one ARP packet with one owner.
unsafe fn send_arp(queue: &dpdk_rs_queue, packet: &mut [Mbuf]) -> usize {
    let mut link = sys::dpdk_rs_link::default();
    // SAFETY: the port is started. The bond itself reads its members' links at any time.
    let is_known = unsafe { sys::dpdk_rs_port_link(queue.port_id, &mut link) } >= 0;
    // A bond's link is up while any member's is. The gate keeps that from changing before we send.
    if !is_known || !link.up {
        return 0;
    }
    let mut saved = [0; ETHERNET + 2 * VLAN_TAG + ARP];
    let len = saved.len().min(packet[0].data().len());
    saved[..len].copy_from_slice(&packet[0].data()[..len]);
    // SAFETY: the caller's promise.
    let taken = unsafe { call_driver(queue, packet) };
    if taken == 0 {
        packet[0].data_mut()[..len].copy_from_slice(&saved[..len]);
    }
    taken
}

/// A load-balancing bond writes a member's address into a packet before that member refuses it.
///
/// # Safety
/// As for [`BondRules::offer`]. There are at most [`MOST_SAVED`] packets, each with one owner.
unsafe fn send_restoring_sources(queue: &dpdk_rs_queue, packets: &mut [Mbuf]) -> usize {
    const SOURCE: std::ops::Range<usize> = 6..12;
    let mut saved = [(ptr::null_mut(), [0; 6]); MOST_SAVED];
    for ((mbuf, source), packet) in saved.iter_mut().zip(&*packets) {
        *mbuf = packet.as_ptr();
        source.copy_from_slice(&packet.data()[SOURCE]);
    }
    // SAFETY: the caller's promise.
    let taken = unsafe { call_driver(queue, packets) };
    for packet in &mut packets[taken..] {
        // A member that is a bond may have reordered them. No code of the user's has run meanwhile.
        if let Some((_, source)) = saved.iter().find(|(mbuf, _)| *mbuf == packet.as_ptr()) {
            packet.data_mut()[SOURCE].copy_from_slice(source);
        }
    }
    taken
}
