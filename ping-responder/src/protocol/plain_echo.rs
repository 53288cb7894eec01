//! The fast path: an IPv4 echo request with no tag, options or fragments, sent to our MAC.
//!
//! It makes every check that the general path does, several fields at a time, and gives the same
//! reply. It decides nothing else: a frame that it has any doubt about is left untouched.

use dpdk::checksum::Sum;

use super::Host;
use super::bytes::field;

const IP: usize = 14;
const ICMP: usize = 34;
const HEADERS: usize = 42;

// Fields are compared as they lie in memory, the first byte lowest, so that none needs swapping.

/// From byte 0: the destination, and the source's group bit.
const MACS_MASK: u64 = u64::from_le_bytes([0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01, 0]);
/// From byte 12: IPv4, with a header of 20 bytes.
const IPV4_MASK: u32 = u32::from_le_bytes([0xff, 0xff, 0xff, 0]);
const IPV4: u32 = u32::from_le_bytes([0x08, 0x00, 0x45, 0]);
/// From byte 20: no more fragments, no offset, and ICMP.
const WHOLE_ICMP_MASK: u32 = u32::from_le_bytes([0x3f, 0xff, 0, 0xff]);
const WHOLE_ICMP: u32 = u32::from_le_bytes([0, 0, 0, 1]);
const ECHO_REQUEST: u8 = 8;

/// What the fast path needs of a [`Host`], worked out once.
#[derive(Debug)]
pub(super) struct PlainEcho {
    /// Has bits outside the mask, and so matches nothing, if the host has no use for this path.
    macs: u64,
    /// The host's first address. Requests to the others take a longer look.
    address: u32,
    /// Bytes 20 to 23 of a reply: no flags, our TTL, ICMP.
    reply_middle: u32,
    /// The longest payload whose reply needs no fragments.
    longest_payload: usize,
    /// Only a sender whose first or last byte is marked here can be a bad one.
    doubtful_first: [bool; 256],
    doubtful_last: [bool; 256],
}

impl PlainEcho {
    pub(super) fn new(host: &Host) -> Self {
        let [a, b, c, d, e, f] = host.mac().octets();
        let address = host.ipv4().first().filter(|_| host.vlan().is_none());
        let mut doubtful_last = [false; 256];
        for net in host.ipv4() {
            for address in [net.addr(), net.broadcast()] {
                doubtful_last[usize::from(address.octets()[3])] = true;
            }
        }
        Self {
            macs: address.map_or(u64::MAX, |_| u64::from_le_bytes([a, b, c, d, e, f, 0, 0])),
            address: address.map_or(0, |net| u32::from_le_bytes(net.addr().octets())),
            reply_middle: WHOLE_ICMP | u32::from(host.ttl().get()) << 16,
            longest_payload: usize::from(host.mtu()) - (HEADERS - IP),
            doubtful_first: std::array::from_fn(|byte| matches!(byte, 0 | 127 | 224..)),
            doubtful_last,
        }
    }

    /// Turns `frame` into its reply and gives that one's length, if it is a plain, sound request.
    #[inline(always)]
    pub(super) fn answer(&self, host: &Host, frame: &mut [u8]) -> Option<usize> {
        let (head, rest) = frame.split_first_chunk_mut::<HEADERS>()?;
        let (start, middle) = (u64_at(head, 0), u32_at(head, 20));
        let is_plain = start & MACS_MASK == self.macs
            && u32_at(head, 12) & IPV4_MASK == IPV4
            && middle & WHOLE_ICMP_MASK == WHOLE_ICMP
            && head[ICMP] == ECHO_REQUEST;
        let total_len = usize::from(u16::from_be_bytes(field(head, 16)));
        let payload_len = total_len.wrapping_sub(HEADERS - IP);
        if !is_plain || payload_len > self.longest_payload || payload_len > rest.len() {
            return None;
        }

        let addresses = u64_at(head, 26);
        let is_usual = (addresses >> 32) as u32 == self.address
            && !(self.doubtful_first[usize::from(head[26])]
                | self.doubtful_last[usize::from(head[29])]);
        if !is_usual && !is_from_a_peer_to_us(host, head) {
            return None;
        }

        // Adding a byte to a ones'-complement sum is right unless it ends at the other zero.
        let (sum, carry) = u16::from_be_bytes(field(head, 36)).overflowing_add(0x0800);
        let icmp_checksum = sum + u16::from(carry);
        let old = Sum::of(&head[20..26]);
        let kept = Sum::of(&head[IP..20]) + Sum::of(&head[26..ICMP]);
        let ip_checksum = (kept + Sum::of(&self.reply_middle.to_le_bytes())).checksum();
        if !(kept + old).is_valid() || icmp_checksum == 0xffff {
            return None;
        }
        if !Sum::of(&frame[ICMP..HEADERS + payload_len]).is_valid() {
            return None;
        }

        let head = frame.first_chunk_mut::<HEADERS>()?;
        let peer: [u8; 6] = field(head, 6);
        head[..6].copy_from_slice(&peer);
        head[6..12].copy_from_slice(&start.to_le_bytes()[..6]);
        head[20..24].copy_from_slice(&self.reply_middle.to_le_bytes());
        head[24..26].copy_from_slice(&ip_checksum.to_be_bytes());
        head[26..ICMP].copy_from_slice(&addresses.rotate_left(32).to_le_bytes());
        head[ICMP] = 0;
        head[36..38].copy_from_slice(&icmp_checksum.to_be_bytes());
        Some(HEADERS + payload_len)
    }
}

#[cold]
fn is_from_a_peer_to_us(host: &Host, head: &[u8; HEADERS]) -> bool {
    host.is_ipv4_peer(field(head, 26)) && host.has_ipv4(field(head, 30))
}

#[inline(always)]
fn u32_at(head: &[u8; HEADERS], at: usize) -> u32 {
    u32::from_le_bytes(field(head, at))
}

#[inline(always)]
fn u64_at(head: &[u8; HEADERS], at: usize) -> u64 {
    u64::from_le_bytes(field(head, at))
}
