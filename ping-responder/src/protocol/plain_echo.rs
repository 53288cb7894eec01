//! The fast path: an IPv4 echo request with no tag, options or fragments, sent to our MAC
//! and first address.
//!
//! It makes every check that the general path does, several fields at a time, and gives the same
//! reply. It decides nothing else: a frame that it has any doubt about is left untouched.

use dpdk::checksum::Sum;

use super::Host;
use super::bytes::field;

const IP: usize = 14;
const ICMP: usize = 34;
const HEADERS: usize = 42;

// Fields are handled as they lie in memory, the first byte lowest, so that none needs swapping.

/// From byte 0: the destination, and the source's group bit.
const MACS_MASK: u64 = u64::from_le_bytes([0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01, 0]);
/// From byte 12: IPv4, with a header of 20 bytes.
const IPV4_MASK: u32 = u32::from_le_bytes([0xff, 0xff, 0xff, 0]);
const IPV4: u32 = u32::from_le_bytes([0x08, 0x00, 0x45, 0]);
/// From byte 20: no more fragments, no offset, and ICMP.
const WHOLE_ICMP_MASK: u32 = u32::from_le_bytes([0x3f, 0xff, 0, 0xff]);
const WHOLE_ICMP: u32 = u32::from_le_bytes([0, 0, 0, 1]);
const ECHO_REQUEST: u8 = 8;
/// Added to ICMP's first four bytes, this moves 8 from the type to the checksum.
const REQUEST_TO_REPLY: u32 = (8 << 16) - 8;
/// From here up, the checksum would carry or become the other zero.
const CHECKSUM_NEAR_WRAP: u32 = 0xfff7 << 16;

/// What the fast path needs of a [`Host`], worked out once.
#[derive(Debug)]
pub(super) struct PlainEcho {
    /// Has bits outside the mask, and so matches nothing, if the host has no use for this path.
    macs: u64,
    /// The host's first address.
    address: u32,
    /// Bytes 6 to 13 of a reply: our MAC, and IPv4.
    reply_source: [u8; 8],
    /// Bytes 20 to 23 of a reply: no flags, our TTL, ICMP.
    reply_middle: [u8; 4],
    /// The longest payload whose reply needs no fragments.
    longest_payload: u16,
    /// Only a sender whose first or last byte is marked here can be a bad one.
    doubtful_first: [bool; 256],
    doubtful_last: [bool; 256],
}

impl PlainEcho {
    pub(super) fn new(host: &Host) -> Self {
        let [a, b, c, d, e, f] = host.mac().octets();
        let address = host.ipv4().first().filter(|_| host.vlan().is_none());
        let mut doubtful_last = [false; 256];
        let own_and_broadcast = host
            .ipv4()
            .iter()
            .flat_map(|net| [net.addr(), net.broadcast()]);
        for address in own_and_broadcast.filter(|&address| !host.is_ipv4_peer(address)) {
            doubtful_last[usize::from(address.octets()[3])] = true;
        }
        Self {
            macs: address.map_or(u64::MAX, |_| u64::from_le_bytes([a, b, c, d, e, f, 0, 0])),
            address: address.map_or(0, |net| u32::from_le_bytes(net.addr().octets())),
            reply_source: [a, b, c, d, e, f, 0x08, 0x00],
            reply_middle: [0, 0, host.ttl().get(), 1],
            longest_payload: host.mtu() - (HEADERS - IP) as u16,
            doubtful_first: std::array::from_fn(|byte| matches!(byte, 0 | 127 | 224..)),
            doubtful_last,
        }
    }

    /// Turns `frame` into its reply and gives that one's length, if it is a plain, sound request.
    #[inline(always)]
    pub(super) fn answer(&self, frame: &mut [u8]) -> Option<usize> {
        let head = frame.first_chunk::<HEADERS>()?;
        let is_plain = u64_at(head, 0) & MACS_MASK == self.macs
            && u32_at(head, 12) & IPV4_MASK == IPV4
            && u32_at(head, 20) & WHOLE_ICMP_MASK == WHOLE_ICMP
            && head[ICMP] == ECHO_REQUEST;
        let total_len = u16::from_be_bytes(field(head, 16));
        let payload_len = total_len.wrapping_sub((HEADERS - IP) as u16);
        let is_usual = is_plain
            && payload_len <= self.longest_payload
            && u32_at(head, 30) == self.address
            && !(self.doubtful_first[usize::from(head[26])]
                | self.doubtful_last[usize::from(head[29])]);
        let len = HEADERS + usize::from(payload_len);
        if !is_usual || !Sum::of(frame.get(ICMP..len)?).is_valid() {
            return None;
        }

        let head = frame.first_chunk_mut::<HEADERS>()?;
        let (addresses, icmp) = (u64_at(head, 26), u32_at(head, ICMP));
        // The IP header is summed in two parts: bytes 20 to 25, which change, and the rest.
        let kept = sum(u64_at(head, 12) >> 16) + sum(addresses);
        if !(kept + sum(u64_at(head, 18) >> 16)).is_valid() || icmp >= CHECKSUM_NEAR_WRAP {
            return None;
        }
        let ip_checksum = (kept + sum(u32::from_le_bytes(self.reply_middle).into())).checksum();

        head.copy_within(6..14, 0);
        head[6..14].copy_from_slice(&self.reply_source);
        head[20..24].copy_from_slice(&self.reply_middle);
        head[24..26].copy_from_slice(&ip_checksum.to_be_bytes());
        head[26..ICMP].copy_from_slice(&addresses.rotate_left(32).to_le_bytes());
        head[ICMP..38].copy_from_slice(&(icmp + REQUEST_TO_REPLY).to_le_bytes());
        Some(len)
    }
}

#[inline(always)]
fn sum(bytes: u64) -> Sum {
    Sum::of(&bytes.to_le_bytes())
}

#[inline(always)]
fn u32_at(head: &[u8; HEADERS], at: usize) -> u32 {
    u32::from_le_bytes(field(head, at))
}

#[inline(always)]
fn u64_at(head: &[u8; HEADERS], at: usize) -> u64 {
    u64::from_le_bytes(field(head, at))
}
