//! What becomes of a frame.

use std::fmt;

use dpdk::wire::WireError;

/// The fate of one received frame. Counting verdicts counts each frame exactly once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub enum Verdict {
    /// The frame has been turned into its reply.
    InPlace {
        /// What the reply is.
        kind: ReplyKind,
        /// Its length, which is at most the request's.
        len: usize,
    },
    /// The reply is the one or more frames of [`Responder::frames`](super::Responder::frames).
    Frames {
        /// What the reply is.
        kind: ReplyKind,
    },
    /// A fragment, copied and kept. The fragment that completes a datagram gets the datagram's
    /// verdict.
    Held,
    /// No reply.
    Drop(DropReason),
}

/// Defines an enum whose variants index an array of counters and have names fit for JSON keys.
macro_rules! counted {
    ($(#[$doc:meta])* $type:ident { $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $type {
            $($(#[$variant_doc])* $variant,)*
        }

        impl $type {
            /// Every value, in the order of [`index`](Self::index).
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its place in [`ALL`](Self::ALL).
            #[inline]
            pub const fn index(self) -> usize {
                self as usize
            }

            /// Its name in snake case, which never changes.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.pad(self.name())
            }
        }
    };
}

counted! {
    /// What a reply is.
    ReplyKind {
        /// An ARP reply.
        Arp = "arp",
        /// An ICMP echo reply.
        EchoV4 = "echo_v4",
        /// An ICMPv6 echo reply.
        EchoV6 = "echo_v6",
        /// A neighbour advertisement.
        NeighborAdvert = "neighbor_advert",
    }
}

counted! {
    /// Why a frame got no reply. Of several faults, the first that was found.
    DropReason {
        /// Shorter than its headers, or than they say.
        Truncated = "truncated",
        /// Sent to another station's MAC address.
        OtherMac = "other_mac",
        /// On a VLAN that we are not on, or untagged while we are on one.
        OtherVlan = "other_vlan",
        /// Neither ARP for IPv4, ICMP nor ICMPv6.
        OtherProtocol = "other_protocol",
        /// Sent to, or asking for, an IP address that is not ours.
        OtherAddress = "other_address",
        /// ARP or ICMP, but not a request that we answer.
        NotARequest = "not_a_request",
        /// From an address that no other host can have.
        BadSender = "bad_sender",
        /// A wrong version or length in an IP header, or extension headers out of order.
        BadHeader = "bad_header",
        /// A wrong IPv4, ICMP or ICMPv6 checksum.
        BadChecksum = "bad_checksum",
        /// An IP option that is malformed, or that must not be ignored.
        BadOption = "bad_option",
        /// A source route option or routing header.
        SourceRoute = "source_route",
        /// A neighbour solicitation that breaks the rules of RFC 4861 or RFC 6980.
        BadSolicitation = "bad_solicitation",
        /// A fragment that is empty, overlaps or contradicts others, or makes too long a datagram.
        BadFragment = "bad_fragment",
        /// A fragment whose bytes are already held.
        DuplicateFragment = "duplicate_fragment",
    }
}

impl DropReason {
    #[inline(always)]
    pub(super) fn of(error: WireError) -> Self {
        match error {
            WireError::Truncated(_) => Self::Truncated,
            _ => Self::BadHeader,
        }
    }
}

/// Passes if `condition` holds.
#[inline]
pub(super) fn require(condition: bool, otherwise: DropReason) -> Result<(), DropReason> {
    if condition { Ok(()) } else { Err(otherwise) }
}
