//! Ethernet and its VLAN tags.

use dpdk::{MacAddr, VlanTag};

use super::bytes::{Head, field, word};
use super::verdict::require;
use super::{DropReason, Host};

pub(super) const ARP: u16 = 0x0806;
pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86dd;
/// 802.1Q.
pub(super) const VLAN: u16 = 0x8100;
/// 802.1ad, the outer tag of a provider's network.
const SERVICE_VLAN: u16 = 0x88a8;

pub(super) const HEADER_LEN: usize = 14;
pub(super) const TAG_LEN: usize = 4;
const VLAN_ID_MASK: u16 = 0x0fff;

/// The way back to the sender of a frame.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) local: MacAddr,
    pub(super) peer: MacAddr,
    /// Whether the request was sent to a broadcast or multicast MAC address.
    pub(super) to_group: bool,
    tag: Option<VlanTag>,
}

impl Link {
    /// The way to every station on the host's network.
    pub(super) fn broadcast(host: &Host) -> Self {
        Self {
            local: host.mac(),
            peer: MacAddr::BROADCAST,
            to_group: true,
            tag: host.vlan().map(VlanTag::from),
        }
    }

    /// The same link, to another station.
    pub(super) fn to(self, peer: MacAddr) -> Self {
        Self { peer, ..self }
    }

    /// With no neighbour table, the frame's source is the only way back, and must be one station.
    #[inline]
    pub(super) fn require_single_peer(self) -> Result<(), DropReason> {
        require(!self.peer.is_multicast(), DropReason::BadSender)
    }

    #[inline]
    pub(super) fn head(self, ether_type: u16) -> Head {
        let mut head = Head::new();
        head.put(&self.peer.octets()).put(&self.local.octets());
        if let Some(tag) = self.tag {
            head.put_word(VLAN).put_word(tag.bits());
        }
        head.put_word(ether_type);
        head
    }
}

/// Checks that `frame` is for us. Gives the way back, and the type and offset of the payload.
#[inline]
pub(super) fn accept(
    host: &Host,
    frame: &[u8],
    stripped_vlan: Option<VlanTag>,
) -> Result<(Link, u16, usize), DropReason> {
    require(frame.len() >= HEADER_LEN, DropReason::Truncated)?;
    let destination: MacAddr = field(frame, 0);
    let to_group = destination.is_multicast();
    let for_us = to_group || destination == host.mac() || host.accepts_any_destination_mac();
    require(for_us, DropReason::OtherMac)?;

    // Any number of priority-only tags may surround the one tag of our VLAN.
    let mut our_tag = None;
    let mut take_tag = |tag_type, tag: VlanTag| {
        if tag.bits() & VLAN_ID_MASK == 0 {
            return Ok(());
        }
        let ours = tag_type == VLAN && host.vlan().is_some() && tag.id() == host.vlan();
        let first = our_tag.replace(tag).is_none();
        require(ours && first, DropReason::OtherVlan)
    };
    if let Some(tag) = stripped_vlan {
        take_tag(VLAN, tag)?;
    }
    let mut start = HEADER_LEN;
    while let tag_type @ (VLAN | SERVICE_VLAN) = word(frame, start - 2) {
        require(frame.len() >= start + TAG_LEN, DropReason::Truncated)?;
        take_tag(tag_type, VlanTag::from_bits(word(frame, start)))?;
        start += TAG_LEN;
    }
    let on_our_vlan = our_tag.is_some() == host.vlan().is_some();
    require(on_our_vlan, DropReason::OtherVlan)?;

    let link = Link {
        local: if destination.is_unicast() {
            destination
        } else {
            host.mac()
        },
        peer: field(frame, 6),
        to_group,
        tag: our_tag,
    };
    Ok((link, word(frame, start - 2), start))
}
