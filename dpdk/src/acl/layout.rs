//! The key that DPDK reads, and the rules' fields over it.
//!
//! A key is an IP header with no options, from its protocol field on, and then the ports. So most
//! packets are read where they lie.

use std::mem::MaybeUninit;

use dpdk_sys::{self as sys, rte_acl_field};

use super::raw::{RawRules, field};
use super::rule::{Terms, WITH_PORTS};
use crate::lpm::IpPrefix;
use crate::wire::Protocol;

/// Room for either version's key.
pub type Scratch = [u8; 38];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Version {
    V4,
    V6,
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

    fn no_rules(self) -> RawRules {
        let (at, len) = self.address();
        let (words, ports) = (len / 2, at + 2 * len);
        let mut fields = vec![(sys::RTE_ACL_FIELD_TYPE_BITMASK, 1, 0, 0)];
        fields.extend((0..words).map(|it| (sys::RTE_ACL_FIELD_TYPE_MASK, 4, 1 + it, at + 4 * it)));
        fields.extend([0, 2].map(|it| (sys::RTE_ACL_FIELD_TYPE_RANGE, 2, 1 + words, ports + it)));
        RawRules::new(fields)
    }

    /// DPDK's rules for ours, which come best first.
    pub(super) fn rules(self, all: &[Terms]) -> RawRules {
        let mut rules = self.no_rules();
        for (rank, terms) in all.iter().enumerate() {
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
                let protocol = [field(1, number.into(), mask.into())].into_iter();
                let addresses = source.iter().chain(&destination).copied();
                let ports = terms.ports.iter();
                let ports = ports.map(|it| field(2, (*it.start()).into(), (*it.end()).into()));
                rules.push(
                    rank,
                    terms.categories,
                    protocol.chain(addresses).chain(ports),
                );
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
            let depth = depth.saturating_sub(32 * index).min(32);
            field(4, (bits >> (96 - 32 * index)) as u32, depth.into())
        };
        Some((0..self.address().1 as u8 / 4).map(word).collect())
    }
}
