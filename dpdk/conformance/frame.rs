//! Frames that say what they should hold, so that each can be checked alone, wherever it turns up.

use std::sync::LazyLock;

/// Source and destination both, so that a switch learns it from the first frame and passes none on.
const MAC: [u8; 6] = *b"\x02confm";
const BROADCAST: [u8; 6] = [0xff; 6];
/// IEEE's EtherType for local experiments.
const PLAIN: [u8; 2] = [0x88, 0xb5];
const IPV4: [u8; 2] = [0x08, 0x00];
const ARP: [u8; 2] = [0x08, 0x06];
const VLAN: [u8; 2] = [0x81, 0x00];
const TCP: u8 = 6;
const UDP: u8 = 17;
pub const ETHERNET: usize = 14;
/// Ethernet, then the frame's length and where in the pattern its payload begins.
const PLAIN_HEADER: usize = ETHERNET + 4;
const IP_END: usize = ETHERNET + 20;
/// A shorter frame may be padded to this: Ethernet's least, and a tag that has been stripped.
const PADDED: usize = 64;
const LONGEST: usize = u16::MAX as usize;

static PATTERN: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut bytes = vec![0; 2 * LONGEST];
    fastrand::Rng::with_seed(0).fill(&mut bytes);
    bytes
});

fn pattern(from: usize, len: usize) -> Option<&'static [u8]> {
    PATTERN.get(from..from + len)
}

fn finish(mut headers: Vec<u8>, len: usize, salt: u16) -> Vec<u8> {
    headers.truncate(len);
    headers.extend_from_slice(&PATTERN[salt.into()..][..len - headers.len()]);
    headers
}

/// A frame of which no byte may change. No offload is ever asked for on one.
pub fn plain(len: usize, salt: u16) -> Vec<u8> {
    let len = len.min(LONGEST);
    // One too short for these fields is zeros after its EtherType.
    let fields = if len < PLAIN_HEADER {
        [0, 0]
    } else {
        [len as u16, salt]
    };
    let [told_len, told_salt] = fields.map(u16::to_be_bytes);
    finish(
        [&MAC[..], &MAC, &PLAIN, &told_len, &told_salt].concat(),
        len,
        salt,
    )
}

/// A frame for offloads to work on, of which only the length and the payload are checked.
pub fn ip(is_tcp: bool, len: usize, salt: u16) -> Vec<u8> {
    let len = len.clamp(PADDED, LONGEST);
    let be = |number: usize| (number as u16).to_be_bytes();
    let salt_bytes = salt.to_be_bytes();
    let (protocol, transport) = if is_tcp {
        // The salt is the sequence number, so each segment says where its own payload begins.
        let rest = [0, 0, 0, 0, 0x50, 0x10, 0xff, 0xff, 0, 0, 0, 0];
        (TCP, [&[0, 9, 0, 9, 0, 0][..], &salt_bytes, &rest].concat())
    } else {
        (UDP, [salt_bytes, [0, 9], be(len - IP_END), [0, 0]].concat())
    };
    let ip = [
        [0x45, 0],
        be(len - ETHERNET),
        [0, 0],
        [0, 0],
        [1, protocol],
        [0, 0],
    ]
    .concat();
    let for_benchmarks = [198, 18, 0, 1, 198, 18, 0, 2];
    let headers = [&MAC[..], &MAC, &IPV4, &ip, &for_benchmarks, &transport];
    finish(headers.concat(), len, salt)
}

/// ARP from `sender`. A bond may rewrite it and send more of its own, so it is not checked.
pub fn arp(sender: [u8; 6], is_reply: bool, salt: u16) -> Vec<u8> {
    let header = [0, 1, 8, 0, 6, 4, 0, 1 + u8::from(is_reply)];
    let (from, to) = ([198, 18, 0, 1], [198, 18, 1, salt as u8]);
    let parts = [&MAC[..], &sender, &ARP, &header, &sender, &from, &MAC, &to];
    parts.concat()
}

/// Makes a frame one that a port takes in whatever its address and mode.
pub fn address_to_all(frame: &mut [u8]) {
    if frame.starts_with(&MAC) {
        frame[..6].copy_from_slice(&BROADCAST);
    }
}

pub fn is_ours(frame: &[u8]) -> bool {
    frame.get(6..12) == Some(&MAC)
}

/// Whether it is what the kernel or a bond says unasked: IPv6, LACP or ARP.
pub fn is_chatter(frame: &[u8]) -> bool {
    !is_ours(frame)
        && matches!(
            frame.get(12..ETHERNET),
            Some([0x86, 0xdd] | [0x88, 0x09] | [0x08, 0x06])
        )
}

/// Whether a frame is as it was made. One that was longer than `longest_whole` may have been cut.
pub fn is_intact(frame: &[u8], longest_whole: usize) -> bool {
    is_runt(frame) || has_its_payload(frame, longest_whole).unwrap_or(false)
}

fn is_runt(frame: &[u8]) -> bool {
    frame.len() <= PADDED && {
        let end = frame.iter().take(PLAIN_HEADER).rposition(|&byte| byte != 0);
        let start = &frame[..end.map_or(0, |last| last + 1)];
        [MAC, BROADCAST]
            .iter()
            .any(|to| [&to[..], &MAC, &PLAIN].concat().starts_with(start))
    }
}

fn has_its_payload(frame: &[u8], longest_whole: usize) -> Option<bool> {
    let is_addressed = is_ours(frame) && (frame.starts_with(&MAC) || frame.starts_with(&BROADCAST));
    let is_tagged = frame.get(12..ETHERNET)? == VLAN;
    // The addresses are done with, so skipping any four bytes leaves the rest where they belong.
    let frame = if is_tagged { &frame[4..] } else { frame };
    let number =
        |at: usize| Some(usize::from(*frame.get(at)?) << 8 | usize::from(*frame.get(at + 1)?));
    let (len, headers, salt) = match (frame.get(12..ETHERNET)?.try_into().ok()?, frame.get(23)) {
        (PLAIN, _) if !is_tagged => (number(14)?, PLAIN_HEADER, number(16)?),
        (IPV4, Some(&UDP)) => (ETHERNET + number(16)?, IP_END + 8, number(IP_END)?),
        (IPV4, Some(&TCP)) => {
            let sequence = number(IP_END + 4)? << 16 | number(IP_END + 6)?;
            (ETHERNET + number(16)?, IP_END + 20, sequence)
        }
        _ => return None,
    };
    let has_its_length = if frame.len() < len {
        len > longest_whole
    } else {
        frame.len() <= len.max(PADDED)
    };
    let payload = frame.get(headers..len.min(frame.len()))?;
    Some(is_addressed && has_its_length && payload == pattern(salt, payload.len())?)
}

/// A capture file of frames of many lengths.
pub fn capture() -> Vec<u8> {
    let words = |words: &[u32]| {
        words
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .collect::<Vec<_>>()
    };
    let mut file = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 1 << 18, 1]);
    let lengths = [
        60, 14, 61, 200, 1514, 60, 2048, 2049, 60, 9014, 128, LONGEST,
    ];
    for (salt, len) in (0..48).zip(lengths.into_iter().cycle()) {
        file.extend(words(&[0, 0, len as u32, len as u32]));
        file.extend(plain(len, salt));
    }
    file
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_changed_byte_of_a_plain_frame_is_seen() {
        let frame = plain(100, 7);
        assert!(is_intact(&frame, LONGEST));
        for at in 0..frame.len() {
            let mut changed = frame.clone();
            changed[at] ^= 4;
            assert!(!is_intact(&changed, LONGEST), "byte {at}");
        }
    }

    #[test]
    fn only_a_frame_over_the_mtu_may_be_cut() {
        for frame in [plain(2000, 1), ip(false, 2000, 2), ip(true, 2000, 3)] {
            assert!(is_intact(&frame, 2000));
            assert!(is_intact(&frame[..1999], 1514));
            assert!(!is_intact(&frame[..1999], 2000));
        }
    }

    #[test]
    fn only_a_short_frame_may_be_padded() {
        for len in 0..70 {
            let mut frame = plain(len, 9);
            assert!(is_intact(&frame, LONGEST), "{len}");
            frame.push(0);
            assert_eq!(is_intact(&frame, LONGEST), len < PADDED, "{len}");
        }
    }
}
