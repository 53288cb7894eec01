//! Ethernet and its VLAN tags.

use dpdk::{MacAddr, VlanId, VlanTag};

use super::bytes::{Head, field, set_word, word};
use super::host::Host;
use super::verdict::{DropReason, require};
use super::vlan::{TagType, VlanStack};

pub(super) const ARP: u16 = 0x0806;
pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86dd;

pub(super) const HEADER_LEN: usize = 14;
pub(super) const TAG_LEN: usize = 4;
/// With two tags.
pub(super) const LONGEST_HEADER: usize = HEADER_LEN + 2 * TAG_LEN;
pub(super) const MACS_LEN: usize = 12;
const VLAN_ID_MASK: u16 = 0x0fff;

/// The way back to the sender of a frame.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) local: MacAddr,
    pub(super) peer: MacAddr,
    /// Whether the request was sent to a broadcast or multicast MAC address.
    pub(super) to_group: bool,
    tags: Tags,
}

/// No tag, one or two, as the bytes of a frame with the first lowest.
#[derive(Clone, Copy, Default)]
struct Tags {
    bytes: u64,
    count: u8,
}

impl Tags {
    fn of(vlans: VlanStack, outer_type: TagType) -> Self {
        let outer = Self::default().and(outer_type, vlans.outer().into());
        (vlans.inner()).map_or(outer, |inner| outer.and(TagType::Customer, inner.into()))
    }

    /// Each way in which `host` can tag a frame.
    fn all_of(host: &Host) -> Vec<Self> {
        let all = |vlans: VlanStack| vlans.reply_types().map(move |it| Self::of(vlans, it));
        (host.vlans()).map_or(vec![Self::default()], |vlans| all(vlans).collect())
    }

    #[inline]
    fn and(self, tag_type: TagType, tag: VlanTag) -> Self {
        let tag = u32::from(tag_type.ether_type()) << 16 | u32::from(tag.bits());
        Self {
            bytes: self.bytes | u64::from(tag.swap_bytes()) << (8 * self.len()),
            count: self.count + 1,
        }
    }

    #[inline(always)]
    fn len(self) -> usize {
        TAG_LEN * usize::from(self.count)
    }
}

impl Link {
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

    pub(super) fn tag_count(self) -> usize {
        self.tags.count.into()
    }

    #[inline(always)]
    pub(super) fn header_len(self) -> usize {
        HEADER_LEN + self.tags.len()
    }

    /// Writes a header, and may spoil what follows it within the length of the longest.
    #[inline(always)]
    pub(super) fn write(self, ether_type: u16, frame: &mut [u8]) {
        let header = &mut frame[..LONGEST_HEADER];
        header[..6].copy_from_slice(&self.peer.octets());
        header[6..MACS_LEN].copy_from_slice(&self.local.octets());
        header[MACS_LEN..][..2 * TAG_LEN].copy_from_slice(&self.tags.bytes.to_le_bytes());
        set_word(header, self.header_len() - 2, ether_type);
    }

    #[inline(always)]
    pub(super) fn head(self, ether_type: u16) -> Head {
        let (mut head, mut header) = (Head::new(), [0; LONGEST_HEADER]);
        self.write(ether_type, &mut header);
        head.put_first(self.header_len(), header);
        head
    }
}

/// The type and offset of what follows the header and all its tags.
pub(super) fn payload(frame: &[u8]) -> Option<(u16, usize)> {
    let starts = (HEADER_LEN..=frame.len()).step_by(TAG_LEN);
    let mut types = starts.map(|start| (word(frame, start - 2), start));
    types.find(|&(ether_type, _)| TagType::of(ether_type).is_none())
}

/// Checks that `frame` is for us. Gives the way back, and the type and offset of the payload.
#[inline(always)]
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

    let mut tags = Tags::default();
    if let Some(tag) = stripped_vlan {
        // DPDK does not say which type it had.
        tags = take_tag(host.vlans(), tags, TagType::Customer, tag)?;
    }
    let mut start = HEADER_LEN;
    while let Some(tag_type) = TagType::of(word(frame, start - 2)) {
        require(frame.len() >= start + TAG_LEN, DropReason::Truncated)?;
        let tag = VlanTag::from_bits(word(frame, start));
        tags = take_tag(host.vlans(), tags, tag_type, tag)?;
        start += TAG_LEN;
    }
    let on_our_vlan = next_vlan(host.vlans(), tags).is_none();
    require(on_our_vlan, DropReason::OtherVlan)?;

    let link = Link {
        local: if destination.is_unicast() {
            destination
        } else {
            host.mac()
        },
        peer: field(frame, 6),
        to_group,
        tags,
    };
    Ok((link, word(frame, start - 2), start))
}

/// The VLAN whose tag must follow `tags`.
#[inline(always)]
fn next_vlan(vlans: Option<VlanStack>, tags: Tags) -> Option<VlanId> {
    match tags.count {
        0 => Some(vlans?.outer()),
        1 => vlans?.inner(),
        _ => None,
    }
}

/// Adds a tag of the request to those of the reply, if it is the next of ours.
#[inline(always)]
fn take_tag(
    vlans: Option<VlanStack>,
    tags: Tags,
    tag_type: TagType,
    tag: VlanTag,
) -> Result<Tags, DropReason> {
    // Any number of priority-only tags may surround ours.
    if tag.bits() & VLAN_ID_MASK == 0 {
        return Ok(tags);
    }
    let is_next = tag.id().is_some() && tag.id() == next_vlan(vlans, tags);
    require(is_next, DropReason::OtherVlan)?;
    match vlans.filter(|vlans| tags.count == 0 && vlans.inner().is_some()) {
        Some(stacked) => Ok(tags.and(stacked.outer_type().unwrap_or(tag_type), tag)),
        None if tag_type == TagType::Customer => Ok(tags.and(tag_type, tag)),
        None => Err(DropReason::OtherVlan),
    }
}
