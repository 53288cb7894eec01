//! Ethernet and its VLAN tags.

use dpdk::wire::{EtherType, Ethernet, Vlan};
use dpdk::{MacAddr, VlanId, VlanTag};

use super::bytes::HeaderWriter;
use super::host::Host;
use super::verdict::{DropReason, require};
use super::vlan::{TagType, VlanStack};

/// With two tags.
pub(super) const LONGEST_HEADER: usize = Ethernet::LEN + 2 * Vlan::LEN;
const VLAN_ID_MASK: u16 = 0x0fff;

/// The way back to the sender of a frame.
#[derive(Clone, Copy)]
pub(super) struct ReturnPath {
    pub(super) local: MacAddr,
    pub(super) peer: MacAddr,
    /// Whether the request was sent to a broadcast or multicast MAC address.
    pub(super) to_group: bool,
    tags: Tags,
}

#[derive(Clone, Copy)]
enum Tags {
    None,
    /// The first of two may have either type.
    One(TagType, VlanTag),
    Two(TagType, VlanTag, VlanTag),
}

impl Tags {
    /// Each way in which `host` can tag a frame.
    fn all_of(host: &Host) -> Vec<Self> {
        let Some(vlans) = host.vlans() else {
            return vec![Self::None];
        };
        Vec::from_iter(vlans.reply_types().map(|tag_type| match vlans.inner() {
            None => Self::One(tag_type, vlans.outer().into()),
            Some(inner) => Self::Two(tag_type, vlans.outer().into(), inner.into()),
        }))
    }

    /// The VLAN whose tag must follow.
    #[inline(always)]
    fn next_vlan(self, vlans: Option<VlanStack>) -> Option<VlanId> {
        match self {
            Self::None => Some(vlans?.outer()),
            Self::One(..) => vlans?.inner(),
            Self::Two(..) => None,
        }
    }

    /// Adds a tag of the request to those of the reply, if it is the next of ours.
    #[inline(always)]
    fn and(
        self,
        vlans: Option<VlanStack>,
        tag_type: TagType,
        tag: VlanTag,
    ) -> Result<Self, DropReason> {
        // Any number of priority-only tags may surround ours.
        if tag.bits() & VLAN_ID_MASK == 0 {
            return Ok(self);
        }
        let is_next = tag.id().is_some() && tag.id() == self.next_vlan(vlans);
        require(is_next, DropReason::OtherVlan)?;
        match (self, vlans.filter(|vlans| vlans.inner().is_some())) {
            (Self::None, Some(two)) => Ok(Self::One(two.outer_type().unwrap_or(tag_type), tag)),
            _ if tag_type != TagType::Customer => Err(DropReason::OtherVlan),
            (Self::One(outer_type, outer), _) => Ok(Self::Two(outer_type, outer, tag)),
            _ => Ok(Self::One(tag_type, tag)),
        }
    }
}

impl ReturnPath {
    /// The ways to every station on the host's network: two if it may have either outer tag.
    pub(super) fn broadcasts(host: &Host) -> impl Iterator<Item = Self> {
        Tags::all_of(host).into_iter().map(|tags| Self {
            local: host.mac(),
            peer: MacAddr::BROADCAST,
            to_group: true,
            tags,
        })
    }

    /// The same link, to another station.
    #[inline]
    pub(super) fn to(self, peer: MacAddr) -> Self {
        Self { peer, ..self }
    }

    /// With no neighbour table, the frame's source is the only way back, and must be one station.
    #[inline]
    pub(super) fn require_single_peer(self) -> Result<(), DropReason> {
        require(!self.peer.is_multicast(), DropReason::BadSender)
    }

    #[inline(always)]
    pub(super) fn tag_count(self) -> usize {
        match self.tags {
            Tags::None => 0,
            Tags::One(..) => 1,
            Tags::Two(..) => 2,
        }
    }

    #[inline(always)]
    pub(super) fn header_len(self) -> usize {
        Ethernet::LEN + self.tag_count() * Vlan::LEN
    }

    #[inline(always)]
    pub(super) fn write(self, ether_type: EtherType, head: &mut HeaderWriter<impl AsMut<[u8]>>) {
        let ethernet = |next| Ethernet::new(self.local, self.peer, next);
        let tagged = |first: TagType| ethernet(EtherType::new(first.ether_type()));
        match self.tags {
            Tags::None => head.put(ethernet(ether_type).as_bytes()),
            Tags::One(first, tag) => {
                (head.put(tagged(first).as_bytes())).put(Vlan::new(tag, ether_type).as_bytes())
            }
            Tags::Two(first, outer, inner) => (head.put(tagged(first).as_bytes()))
                .put(Vlan::new(outer, EtherType::VLAN).as_bytes())
                .put(Vlan::new(inner, ether_type).as_bytes()),
        };
    }

    #[inline(always)]
    pub(super) fn head(self, ether_type: EtherType) -> HeaderWriter {
        let mut head = HeaderWriter::new();
        self.write(ether_type, &mut head);
        head
    }
}

/// What follows the header and all its tags, and its type.
#[inline]
pub(super) fn payload(frame: &[u8]) -> Option<(EtherType, &[u8])> {
    let (ethernet, mut payload) = Ethernet::split(frame).ok()?;
    let mut ether_type = ethernet.ether_type();
    while ether_type.is_vlan() {
        let (vlan, rest) = Vlan::split(payload).ok()?;
        (ether_type, payload) = (vlan.ether_type(), rest);
    }
    Some((ether_type, payload))
}

/// Checks that `frame` is for us. Gives the way back, and the type and offset of the payload.
#[inline(always)]
pub(super) fn accept(
    host: &Host,
    frame: &[u8],
    stripped_vlan: Option<VlanTag>,
) -> Result<(ReturnPath, EtherType, usize), DropReason> {
    let (ethernet, mut payload) = Ethernet::split(frame).map_err(DropReason::of)?;
    let (destination, mut ether_type) = (ethernet.destination(), ethernet.ether_type());
    let to_group = destination.is_multicast();
    let for_us = to_group || destination == host.mac() || host.accepts_any_destination_mac();
    require(for_us, DropReason::OtherMac)?;

    let mut tags = Tags::None;
    if let Some(tag) = stripped_vlan {
        // DPDK does not say which type it had.
        tags = tags.and(host.vlans(), TagType::Customer, tag)?;
    }
    while let Some(tag_type) = TagType::of(ether_type.get()) {
        let (vlan, rest) = Vlan::split(payload).map_err(DropReason::of)?;
        tags = tags.and(host.vlans(), tag_type, vlan.tag())?;
        (ether_type, payload) = (vlan.ether_type(), rest);
    }
    require(
        tags.next_vlan(host.vlans()).is_none(),
        DropReason::OtherVlan,
    )?;

    let link = ReturnPath {
        local: if destination.is_unicast() {
            destination
        } else {
            host.mac()
        },
        peer: ethernet.source(),
        to_group,
        tags,
    };
    Ok((link, ether_type, frame.len() - payload.len()))
}
