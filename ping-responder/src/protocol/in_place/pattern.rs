//! What the first bytes of a request look like.

use dpdk::MacAddr;
use dpdk::wire::{Arp, EtherType, Ethernet, Protocol};
use fearless_simd::{prelude::*, u32x8};

use super::neighbor;
use super::offsets::{ipv4, ipv6};
use super::vector::{self, WIDTH};
use crate::protocol::ethernet::ReturnPath;
use crate::protocol::host::Host;

const GROUP_BIT: [u8; 6] = [1, 0, 0, 0, 0, 0];

#[derive(Debug)]
pub(in crate::protocol) struct Patterns {
    pub(super) ipv4: Pattern,
    pub(super) ipv6: Pattern,
    pub(super) arp: Pattern,
    pub(super) solicitation: Pattern,
    tag_count: usize,
}

/// From one station, with the tags that a reply would have.
#[derive(Debug)]
#[repr(align(32))]
pub(super) struct Pattern {
    /// With each type that the outer tag may have.
    bytes: [[u8; WIDTH]; 2],
    mask: [u8; WIDTH],
}

/// The place of a byte behind the Ethernet header, the bits of it that matter, and their value.
type FixedBits = (usize, u8, u8);

impl Patterns {
    pub(in crate::protocol) fn of(host: &Host) -> Self {
        let links = Vec::from_iter(ReturnPath::broadcasts(host));
        let links = [links[links.len() - 1], links[0]];
        let ipv4 = [
            (0, 0xff, 0x45),
            (ipv4::FRAGMENT, 0x3f, 0),
            (ipv4::FRAGMENT + 1, 0xff, 0),
            (ipv4::PROTOCOL, 0xff, Protocol::ICMP.get()),
        ];
        let ipv6 = [
            (0, 0xf0, 0x60),
            (ipv6::NEXT_HEADER, 0xff, Protocol::ICMPV6.get()),
        ];
        let request = Arp::request(host.mac(), 0.into(), 0.into());
        let arp: [_; 8] = std::array::from_fn(|at| (at, 0xff, request.as_bytes()[at]));
        let solicitation = [
            (ipv6::PAYLOAD_LEN, 0xff, 0),
            (ipv6::PAYLOAD_LEN + 1, 0xff, neighbor::MESSAGE_LEN as u8),
            (ipv6::HOP_LIMIT, 0xff, u8::MAX),
            ipv6[0],
            ipv6[1],
        ];
        let (to_us, to_group) = ((host.mac().octets(), [0xff; 6]), (GROUP_BIT, GROUP_BIT));
        Self {
            ipv4: Pattern::new(links, to_us, EtherType::IPV4, &ipv4),
            ipv6: Pattern::new(links, to_us, EtherType::IPV6, &ipv6),
            arp: Pattern::new(links, to_group, EtherType::ARP, &arp),
            solicitation: Pattern::new(links, to_group, EtherType::IPV6, &solicitation),
            tag_count: links[0].tag_count(),
        }
    }

    #[inline(always)]
    pub(super) fn tag_count(&self) -> usize {
        self.tag_count
    }
}

impl Pattern {
    fn new(
        links: [ReturnPath; 2],
        (destination, destination_mask): ([u8; 6], [u8; 6]),
        ether_type: EtherType,
        fixed: &[FixedBits],
    ) -> Self {
        const ALL_BUT_PRIORITY: [u8; 4] = [0xff, 0xff, 0x0f, 0xff];

        let start = links[0].header_len();
        let tags = ALL_BUT_PRIORITY.repeat(links[0].tag_count());
        let mut mask = [0; WIDTH];
        mask[..start]
            .copy_from_slice(&[&destination_mask[..], &GROUP_BIT, &tags, &[0xff; 2]].concat());
        (fixed.iter()).for_each(|&(at, bits, _)| mask[start + at] = bits);
        let bytes = links.map(|link| {
            let mut bytes = [0; WIDTH];
            bytes[..start].copy_from_slice(&link.head(ether_type));
            let (ethernet, _) = Ethernet::split_mut(&mut bytes).expect("it is longer");
            ethernet.set_destination(destination.into());
            ethernet.set_source(MacAddr::default());
            (fixed.iter()).for_each(|&(at, _, value)| bytes[start + at] = value);
            bytes
        });
        Self { bytes, mask }
    }

    #[inline(always)]
    pub(super) fn load<S: Simd>(&self, simd: S) -> LoadedPattern<S> {
        LoadedPattern {
            usual: vector::load(simd, &self.bytes[0]),
            other: vector::load(simd, &self.bytes[1]),
            mask: vector::load(simd, &self.mask),
        }
    }
}

/// A pattern in registers.
pub(super) struct LoadedPattern<S: Simd> {
    usual: u32x8<S>,
    other: u32x8<S>,
    mask: u32x8<S>,
}

impl<S: Simd> LoadedPattern<S> {
    #[inline(always)]
    pub(super) fn matches(&self, frame: &[u8], has_two_tags: bool) -> bool {
        let seen = vector::load(self.mask.simd, frame) & self.mask;
        seen.simd_eq(self.usual).all_true() || has_two_tags && seen.simd_eq(self.other).all_true()
    }
}
