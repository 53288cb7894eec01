//! The headers that a rule can match. A new one matches any header of its kind, and each method
//! narrows one field to a [`Match`].
//!
//! ```
//! use dpdk::flow::item::{Ipv4, Item};
//! use dpdk::lpm::Prefix;
//! use std::net::Ipv4Addr;
//!
//! let office: Prefix<Ipv4Addr> = "192.0.2.0/24".parse()?;
//! let item = Item::from(Ipv4::new().source(office).ttl(1..=4));
//! assert_eq!(item.to_string(), "IPv4");
//! # Ok::<(), dpdk::Error>(())
//! ```

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use dpdk_sys as sys;

use super::field::Match;
use crate::wire::{EtherType, IcmpType, Icmpv6Type, Protocol, TcpFlags, Vni};
use crate::{MacAddr, VlanId, VlanTag};

/// One of C's `rte_flow_item_*` structs, each of which starts with its header as on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(C, align(8))]
pub(super) struct Bytes([u8; sys::DPDK_RS_FLOW_ITEM_SIZE as usize]);

/// Any of this module's headers.
#[doc(alias = "rte_flow_item")]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Item {
    pub(super) kind: sys::rte_flow_item_type,
    name: &'static str,
    pub(super) spec: Bytes,
    pub(super) last: Bytes,
    pub(super) mask: Bytes,
    /// The first field that was given values that cannot be.
    pub(super) problem: Option<String>,
}

/// Where a field is: in so many bytes from an offset, so many bits above so many others.
struct Place(usize, usize, u32, u32);

impl Item {
    fn new(kind: sys::rte_flow_item_type, name: &'static str) -> Self {
        let [spec, last, mask] = [Bytes([0; _]); 3];
        Self {
            kind,
            name,
            spec,
            last,
            mask,
            problem: None,
        }
    }

    pub(super) fn matches_any(&self) -> bool {
        self.mask.0.iter().all(|&byte| byte == 0)
    }

    fn set<T>(&mut self, name: &str, place: Place, values: Match<T>, number: fn(T) -> u128) {
        let Place(offset, len, bits, below) = place;
        let all = u128::MAX >> (128 - bits);
        let (first, mask) = (number(values.first), values.mask.map_or(all, number));
        let last = values.last.map_or(first, number);
        if (first | last) & !all != 0 {
            self.problem
                .get_or_insert(format!("its {name} is at most {all}"));
        } else if last & mask < first & mask {
            self.problem
                .get_or_insert(format!("the range of its {name} is empty"));
        }
        let parts = [
            (&mut self.spec, first),
            (&mut self.last, last),
            (&mut self.mask, mask),
        ];
        for (bytes, value) in parts {
            // Some drivers look at bits that the mask leaves out.
            let [new, ours] = [value & mask & all, all].map(|it| (it << below).to_be_bytes());
            for (byte, index) in bytes.0[offset..].iter_mut().zip(16 - len..16) {
                *byte = *byte & !ours[index] | new[index];
            }
        }
    }
}

impl fmt::Display for Item {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name)
    }
}

macro_rules! items {
    ($($item:ident $name:literal $alias:literal $kind:ident {
        $($(#[$doc:meta])* $field:ident: $type:ty = $place:tt $number:expr;)*
    })*) => {$(
        #[doc = concat!("Matches a header: ", $name, ".")]
        #[doc(alias = $alias)]
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[must_use]
        pub struct $item(Item);

        impl $item {
            /// Any such header.
            pub fn new() -> Self {
                Self(Item::new(sys::$kind, $name))
            }

            $(
                $(#[$doc])*
                pub fn $field(mut self, values: impl Into<Match<$type>>) -> Self {
                    self.0.set(stringify!($field), Place $place, values.into(), $number);
                    self
                }
            )*
        }

        impl Default for $item {
            fn default() -> Self {
                Self::new()
            }
        }

        impl From<$item> for Item {
            fn from(item: $item) -> Self {
                item.0
            }
        }
    )*};
}

fn mac(address: MacAddr) -> u128 {
    address
        .octets()
        .into_iter()
        .fold(0, |all, byte| all << 8 | u128::from(byte))
}

items! {
    Ethernet "Ethernet" "rte_flow_item_eth" RTE_FLOW_ITEM_TYPE_ETH {
        /// The receiver's address.
        destination: MacAddr = (0, 6, 48, 0) mac;
        /// The sender's address.
        source: MacAddr = (6, 6, 48, 0) mac;
        /// What follows the addresses.
        ether_type: EtherType = (12, 2, 16, 0) |it| it.get().into();
    }
    Vlan "VLAN" "rte_flow_item_vlan" RTE_FLOW_ITEM_TYPE_VLAN {
        /// All 16 bits of the tag.
        tag: VlanTag = (0, 2, 16, 0) |it| it.bits().into();
        /// The VLAN.
        id: VlanId = (0, 2, 12, 0) |it| it.get().into();
        /// The priority, 0 to 7.
        priority: u8 = (0, 1, 3, 5) u128::from;
        /// What follows the tag.
        ether_type: EtherType = (2, 2, 16, 0) |it| it.get().into();
    }
    Ipv4 "IPv4" "rte_flow_item_ipv4" RTE_FLOW_ITEM_TYPE_IPV4 {
        /// The byte of DSCP and ECN.
        type_of_service: u8 = (1, 1, 8, 0) u128::from;
        /// The time to live.
        ttl: u8 = (8, 1, 8, 0) u128::from;
        /// What it carries.
        protocol: Protocol = (9, 1, 8, 0) |it| it.get().into();
        /// The sender's address.
        source: Ipv4Addr = (12, 4, 32, 0) |it| it.to_bits().into();
        /// The receiver's address.
        destination: Ipv4Addr = (16, 4, 32, 0) |it| it.to_bits().into();
    }
    Ipv6 "IPv6" "rte_flow_item_ipv6" RTE_FLOW_ITEM_TYPE_IPV6 {
        /// The byte of DSCP and ECN.
        traffic_class: u8 = (0, 2, 8, 4) u128::from;
        /// The flow label, of 20 bits.
        flow_label: u32 = (0, 4, 20, 0) u128::from;
        /// What follows it.
        next_header: Protocol = (6, 1, 8, 0) |it| it.get().into();
        /// The hop limit.
        hop_limit: u8 = (7, 1, 8, 0) u128::from;
        /// The sender's address.
        source: Ipv6Addr = (8, 16, 128, 0) Ipv6Addr::to_bits;
        /// The receiver's address.
        destination: Ipv6Addr = (24, 16, 128, 0) Ipv6Addr::to_bits;
    }
    Udp "UDP" "rte_flow_item_udp" RTE_FLOW_ITEM_TYPE_UDP {
        /// The sender's port.
        source_port: u16 = (0, 2, 16, 0) u128::from;
        /// The receiver's port.
        destination_port: u16 = (2, 2, 16, 0) u128::from;
    }
    Tcp "TCP" "rte_flow_item_tcp" RTE_FLOW_ITEM_TYPE_TCP {
        /// The sender's port.
        source_port: u16 = (0, 2, 16, 0) u128::from;
        /// The receiver's port.
        destination_port: u16 = (2, 2, 16, 0) u128::from;
        /// The flags. To test only some, use [`Match::masked`].
        flags: TcpFlags = (13, 1, 8, 0) |it| it.bits().into();
    }
    Icmp "ICMP" "rte_flow_item_icmp" RTE_FLOW_ITEM_TYPE_ICMP {
        /// The message's type.
        kind: IcmpType = (0, 1, 8, 0) |it| it.get().into();
        /// The code.
        code: u8 = (1, 1, 8, 0) u128::from;
        /// An echo's identifier.
        echo_id: u16 = (4, 2, 16, 0) u128::from;
    }
    Icmpv6 "ICMPv6" "rte_flow_item_icmp6" RTE_FLOW_ITEM_TYPE_ICMP6 {
        /// The message's type.
        kind: Icmpv6Type = (0, 1, 8, 0) |it| it.get().into();
        /// The code.
        code: u8 = (1, 1, 8, 0) u128::from;
    }
    Vxlan "VXLAN" "rte_flow_item_vxlan" RTE_FLOW_ITEM_TYPE_VXLAN {
        /// The virtual network.
        vni: Vni = (4, 3, 24, 0) |it| it.get().into();
    }
    Gre "GRE" "rte_flow_item_gre" RTE_FLOW_ITEM_TYPE_GRE {
        /// What it carries.
        ether_type: EtherType = (2, 2, 16, 0) |it| it.get().into();
    }
}
