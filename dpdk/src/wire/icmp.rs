//! ICMP (RFC 792) and ICMPv6 (RFC 4443).

use super::header::{Field, HeaderRules, adjusted, header, never_zero, numbers};
use crate::checksum::Sum;

numbers! {
    /// The kind of an [`Icmp`] message.
    IcmpType(u8, 1) {
        ECHO_REPLY = 0,
        UNREACHABLE = 3,
        REDIRECT = 5,
        ECHO_REQUEST = 8,
        TIME_EXCEEDED = 11,
        PARAMETER_PROBLEM = 12,
    }
}

numbers! {
    /// The kind of an [`Icmpv6`] message.
    Icmpv6Type(u8, 1) {
        UNREACHABLE = 1,
        PACKET_TOO_BIG = 2,
        TIME_EXCEEDED = 3,
        PARAMETER_PROBLEM = 4,
        ECHO_REQUEST = 128,
        ECHO_REPLY = 129,
        ROUTER_SOLICITATION = 133,
        ROUTER_ADVERTISEMENT = 134,
        NEIGHBOR_SOLICITATION = 135,
        NEIGHBOR_ADVERTISEMENT = 136,
        REDIRECT = 137,
    }
}

macro_rules! icmp {
    ($(#[doc $($doc:tt)*])* $name:ident, $kind:ident) => {
        header! {
            $(#[doc $($doc)*])*
            $name in $name {
                /// Its type.
                kind: 1 => $kind, set_kind;
                /// What more its type has to say.
                code: 1 => u8, set_code;
                checksum: 2;
                /// The four bytes whose meaning goes by the type: an MTU, a pointer or flags.
                parameter: 4 => u32, set_parameter;
            }
        }

        impl HeaderRules for $name {
            #[inline(always)]
            fn adjust_checksum(&mut self, change: Sum) {
                // A message of zeros alone, as an echo reply can be, is not valid with a zero.
                self.checksum = never_zero(adjusted(self.checksum, change));
            }
        }

        impl $name {
            /// A header whose checksum is still to be filled in.
            #[inline]
            pub fn new(kind: $kind, code: u8, parameter: u32) -> Self {
                Self {
                    kind: kind.to_wire(),
                    code: [code],
                    checksum: [0; 2],
                    parameter: parameter.to_wire(),
                }
            }

            /// The header of a ping.
            #[inline]
            pub fn echo_request(id: u16, sequence: u16) -> Self {
                Self::new($kind::ECHO_REQUEST, 0, u32::from(id) << 16 | u32::from(sequence))
            }

            /// In an echo, what tells one sender from another.
            #[inline(always)]
            pub fn echo_id(&self) -> u16 {
                (self.parameter() >> 16) as u16
            }

            /// In an echo, its number.
            #[inline(always)]
            pub fn echo_sequence(&self) -> u16 {
                self.parameter() as u16
            }

            /// The checksum of the whole message.
            #[inline(always)]
            pub fn checksum(&self) -> u16 {
                u16::from_wire(self.checksum)
            }

            /// Sets [`Self::checksum`].
            #[inline(always)]
            pub fn set_checksum(&mut self, checksum: u16) {
                self.checksum = checksum.to_wire();
            }
        }
    };
}

icmp! {
    /// An ICMP header. Its setters keep its checksum right.
    ///
    /// ```
    /// use dpdk::wire::{Icmp, IcmpType};
    ///
    /// let mut ping = [8, 0, 0xf7, 0xf7, 0, 7, 0, 1];
    /// Icmp::split_mut(&mut ping)?.0.set_kind(IcmpType::ECHO_REPLY);
    /// assert_eq!(ping, [0, 0, 0xff, 0xf7, 0, 7, 0, 1]);
    /// # Ok::<(), dpdk::wire::WireError>(())
    /// ```
    #[doc(alias = "rte_icmp_hdr")]
    Icmp, IcmpType
}

icmp! {
    /// An ICMPv6 header. Its setters keep its checksum right.
    ///
    /// ```
    /// use dpdk::wire::{Icmpv6, Icmpv6Type};
    ///
    /// let too_big = Icmpv6::new(Icmpv6Type::PACKET_TOO_BIG, 0, 1280);
    /// assert_eq!(too_big.as_bytes(), [2, 0, 0, 0, 0, 0, 5, 0]);
    /// ```
    Icmpv6, Icmpv6Type
}
