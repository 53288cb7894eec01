//! The key that DPDK reads, and the rules' fields over it.
//!
//! A key is an IP header with no options, from its protocol field on, and then the ports. So most
//! packets are read where they lie. DPDK wants one byte first and groups of four after it, keys in
//! network order and rules in host order.

use std::mem::MaybeUninit;
use std::ops::RangeInclusive;

use dpdk_sys::{self as sys, rte_acl_field, rte_acl_field_def, rte_acl_field_types};

use super::rule::{Terms, WITH_PORTS};
use crate::lpm::IpPrefix;
use crate::wire::Protocol;

/// IPv6's: the protocol, two addresses of four words, and two ports.
const MOST_FIELDS: usize = 11;

/// Room for either version's key.
pub type Scratch = [u8; 38];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Version {
    V4,
    V6,
}

/// `RTE_ACL_RULE_DEF`. IPv4 leaves the last fields unused.
#[repr(C)]
pub(super) struct RawRule {
    data: sys::rte_acl_rule_data,
    fields: [rte_acl_field; MOST_FIELDS],
}

impl Version {
    /// Where the source address starts in a key, and its length.
    const fn address(self) -> (usize, usize) {
        match self {
            Self::V4 => (3, 4),
            Self::V6 => (2, 16),
        }
    }

    /// Builds the key of a packet that does not have it in one piece.
    #[inline(always)]
    pub(super) fn write_key(
        self,
        scratch: &mut MaybeUninit<Scratch>,
        protocol: Protocol,
        [source, destination]: [&[u8]; 2],
        ports: [u8; 4],
    ) -> (Self, *const u8) {
        let (at, len) = self.address();
        let key = scratch.write([0; size_of::<Scratch>()]);
        key[0] = protocol.get();
        key[at..][..len].copy_from_slice(source);
        key[at + len..][..len].copy_from_slice(destination);
        key[at + 2 * len..][..4].copy_from_slice(&ports);
        (self, key.as_ptr())
    }

    pub(super) fn fields(self) -> Vec<rte_acl_field_def> {
        let (at, len) = self.address();
        let (words, ports) = (len / 2, at + 2 * len);
        let mut fields = vec![(sys::RTE_ACL_FIELD_TYPE_BITMASK, 1, 0, 0)];
        fields.extend((0..words).map(|it| (sys::RTE_ACL_FIELD_TYPE_MASK, 4, 1 + it, at + 4 * it)));
        fields.extend([0, 2].map(|it| (sys::RTE_ACL_FIELD_TYPE_RANGE, 2, 1 + words, ports + it)));
        let define = |((kind, size, group, offset), field_index)| rte_acl_field_def {
            type_: kind as u8,
            size,
            field_index,
            input_index: group as u8,
            offset: offset as u32,
        };
        fields.into_iter().zip(0..).map(define).collect()
    }

    /// DPDK's rules for ours, which come best first.
    pub(super) fn rules(self, all: &[Terms]) -> Vec<RawRule> {
        let mut rules = Vec::new();
        for (terms, rank) in all.iter().zip(0..) {
            let [Some(source), Some(destination)] = terms.prefixes.map(|it| self.words(it)) else {
                continue;
            };
            let protocols = match terms.protocol {
                Some(protocol) => vec![Some(protocol)],
                None if terms.names_ports() => WITH_PORTS.map(Some).into(),
                None => vec![None],
            };
            for protocol in protocols {
                let (number, mask) = protocol.map_or((0, 0), |it| (it.get(), u8::MAX));
                let mut fields = [rte_acl_field::default(); MOST_FIELDS];
                (fields[0].value.u8_, fields[0].mask_range.u8_) = (number, mask);
                let addresses = source.iter().chain(&destination).copied();
                let rest = addresses.chain(terms.ports.iter().map(range));
                fields[1..]
                    .iter_mut()
                    .zip(rest)
                    .for_each(|(place, field)| *place = field);
                let data = sys::rte_acl_rule_data {
                    category_mask: terms.categories,
                    // All differ, since DPDK settles ties by chance.
                    priority: all.len() as i32 - rank,
                    userdata: rank as u32 + 1,
                };
                rules.push(RawRule { data, fields });
            }
        }
        rules
    }

    /// A field for each word of an address, unless the prefix is of the other version.
    fn words(self, prefix: Option<IpPrefix>) -> Option<Vec<rte_acl_field>> {
        let (bits, depth) = match (self, prefix) {
            (_, None) => (0, 0),
            (Self::V4, Some(IpPrefix::V4(it))) => {
                (u128::from(it.network().to_bits()) << 96, it.depth())
            }
            (Self::V6, Some(IpPrefix::V6(it))) => (it.network().to_bits(), it.depth()),
            _ => return None,
        };
        let word = |index: u8| {
            let mut field = rte_acl_field::default();
            field.value.u32_ = (bits >> (96 - 32 * index)) as u32;
            field.mask_range.u32_ = depth.saturating_sub(32 * index).min(32).into();
            field
        };
        Some((0..self.address().1 as u8 / 4).map(word).collect())
    }
}

fn range(ports: &RangeInclusive<u16>) -> rte_acl_field {
    let end = |port| {
        // DPDK reads all eight bytes.
        let mut end = rte_acl_field_types::default();
        end.u16_ = port;
        end
    };
    rte_acl_field {
        value: end(*ports.start()),
        mask_range: end(*ports.end()),
    }
}
