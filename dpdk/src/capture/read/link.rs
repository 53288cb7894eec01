//! Link types, and the way from each usable one to Ethernet.

use std::fmt;

use crate::capture::numbers::LINK_ETHERNET;

type Mac = [u8; 6];

/// The sender of a frame that came over a link with no MAC addresses, such as a tunnel.
const UNKNOWN_SENDER: Mac = [2, 0, 0, 0, 0, 0];
const IPV6: [u8; 2] = [0x86, 0xdd];
/// Linux's `PACKET_BROADCAST` and `PACKET_MULTICAST`.
const TO_GROUP: [u8; 2] = [1, 2];

/// What the frames of an interface start with, by tcpdump.org's numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct LinkType(pub(super) u16);

impl LinkType {
    const ETHERNET: Self = Self(LINK_ETHERNET);
    const LINUX_SLL: Self = Self(113);
    const LINUX_SLL2: Self = Self(276);

    pub(super) fn is_usable(self) -> bool {
        matches!(self, Self::ETHERNET | Self::LINUX_SLL | Self::LINUX_SLL2)
    }

    /// Makes `frame` the Ethernet form of `bytes`, which are of this usable type. Where they keep
    /// no destination, a frame that was not for a group is taken to be for `station`.
    pub(super) fn to_ethernet(self, bytes: &[u8], station: Mac, frame: &mut Vec<u8>) {
        frame.clear();
        let cooked = match self {
            Self::LINUX_SLL => Cooked::version_1(bytes),
            Self::LINUX_SLL2 => Cooked::version_2(bytes),
            _ => return frame.extend_from_slice(bytes),
        };
        // With less than a header it stays empty, and is counted as any runt is.
        if let Some(cooked) = cooked {
            frame.extend(cooked.destination(station));
            frame.extend(cooked.source());
            frame.extend_from_slice(cooked.protocol);
            frame.extend_from_slice(cooked.payload);
        }
    }
}

impl fmt::Display for LinkType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self.0 {
            0 => "NULL (BSD loopback)",
            9 => "PPP",
            12 | 14 | 101 => "RAW",
            105 => "IEEE802_11",
            108 => "LOOP",
            127 => "IEEE802_11_RADIOTAP",
            228 => "IPV4",
            229 => "IPV6",
            239 => "NFLOG",
            number => return write!(out, "number {number}"),
        })
    }
}

/// A frame of a Linux cooked capture, which `tcpdump -i any` makes.
struct Cooked<'a> {
    packet_type: u8,
    address_len: u8,
    address: &'a [u8],
    protocol: &'a [u8],
    payload: &'a [u8],
}

impl<'a> Cooked<'a> {
    fn version_1(bytes: &'a [u8]) -> Option<Self> {
        let (header, payload) = bytes.split_at_checked(16)?;
        Some(Self {
            packet_type: header[1],
            address_len: header[5],
            address: &header[6..12],
            protocol: &header[14..],
            payload,
        })
    }

    fn version_2(bytes: &'a [u8]) -> Option<Self> {
        let (header, payload) = bytes.split_at_checked(20)?;
        Some(Self {
            packet_type: header[10],
            address_len: header[11],
            address: &header[12..18],
            protocol: &header[..2],
            payload,
        })
    }

    fn source(&self) -> Mac {
        let address = self.address.try_into().ok();
        (address.filter(|_| self.address_len == 6)).unwrap_or(UNKNOWN_SENDER)
    }

    fn destination(&self, station: Mac) -> Mac {
        match self.payload.get(24..40) {
            // The packet type of a frame that was sent does not tell this.
            Some(&[0xff, .., a, b, c, d]) if self.protocol == IPV6 => [0x33, 0x33, a, b, c, d],
            _ if TO_GROUP.contains(&self.packet_type) => [0xff; 6],
            _ => station,
        }
    }
}
