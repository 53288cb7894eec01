//! IPv4's options (RFC 791), and those in IPv6's extension headers (RFC 8200).

use std::net::Ipv4Addr;
use std::ops::Range;

use crate::wire::{Frame, Protocol};

const END: u8 = 0;
const NOTHING: u8 = 1;
const RECORD_ROUTE: u8 = 7;
const TIMESTAMP: u8 = 68;
const SOURCE_ROUTES: [u8; 2] = [131, 137];
/// In an option's type: every fragment repeats it.
const COPIED: u8 = 0x80;
/// In a timestamp: it does not count from midnight.
const NON_STANDARD_TIME: u32 = 1 << 31;

/// Where each option lies. Gives `None` if a length is wrong.
fn split(options: &[u8]) -> Option<Vec<Range<usize>>> {
    let (mut all, mut at) = (Vec::new(), 0);
    loop {
        match options[at..] {
            [] | [END, ..] => return Some(all),
            [NOTHING, ..] => at += 1,
            [_, len @ 2..=255, ..] if at + usize::from(len) <= options.len() => {
                all.push(at..at + usize::from(len));
                at += usize::from(len);
            }
            _ => return None,
        }
    }
}

/// How long the next entry of a route or timestamp option is. Gives `None` if it is malformed.
fn entry_len(option: &[u8]) -> Option<usize> {
    let len = match *option {
        [RECORD_ROUTE, _, 4..=255, ..] => 4,
        [TIMESTAMP, _, 5..=255, flags, ..] if flags & 0x0f == 0 => 4,
        [TIMESTAMP, _, 5..=255, _, ..] => 8,
        _ => return None,
    };
    let at = usize::from(option[2]) - 1;
    (at >= option.len() || at + len <= option.len()).then_some(len)
}

/// Gives `None` if an option is malformed, repeated or a source route.
pub(super) fn check(options: &[u8]) -> Option<()> {
    let mut seen = Vec::new();
    for range in split(options)? {
        match options[range.start] {
            kind @ (RECORD_ROUTE | TIMESTAMP) if !seen.contains(&kind) => {
                entry_len(&options[range])?;
                seen.push(kind);
            }
            RECORD_ROUTE | TIMESTAMP => return None,
            kind if SOURCE_ROUTES.contains(&kind) => return None,
            _ => {}
        }
    }
    Some(())
}

fn filter(options: &[u8], keep: impl Fn(u8) -> bool) -> Vec<u8> {
    let all = split(options).unwrap_or_default().into_iter();
    let kept = all.filter(|it| keep(options[it.start]));
    let mut kept = Vec::from_iter(kept.flat_map(|it| &options[it]).copied());
    kept.resize(kept.len().next_multiple_of(4), END);
    kept
}

/// Those that a reply to a ping carries (RFC 1122, 3.2.2.6).
pub(super) fn echoed(options: &[u8]) -> Vec<u8> {
    filter(options, |kind| matches!(kind, RECORD_ROUTE | TIMESTAMP))
}

/// Those that every fragment carries.
pub(super) fn copied(options: &[u8]) -> Vec<u8> {
    filter(options, |kind| kind & COPIED != 0)
}

/// Adds our entry to the route and timestamp options, as their room allows.
pub(super) fn record(options: &mut [u8], own: Ipv4Addr, milliseconds: u32) {
    count_overflow(options);
    add_entries(options, own, milliseconds);
}

/// A timestamp option counts the hosts that found no room in it.
fn count_overflow(options: &mut [u8]) {
    for range in split(options).unwrap_or_default() {
        if let [TIMESTAMP, len, pointer, flags, ..] = &mut options[range]
            && pointer > len
            && *flags & 0x0f != 3
            && *flags < 0xf0
        {
            *flags += 0x10;
        }
    }
}

/// Like [`record`], for a host that has been counted.
pub(super) fn add_entries(options: &mut [u8], own: Ipv4Addr, milliseconds: u32) {
    let (own, time) = (
        own.octets(),
        (milliseconds | NON_STANDARD_TIME).to_be_bytes(),
    );
    for range in split(options).unwrap_or_default() {
        let option = &mut options[range];
        let Some(len) = entry_len(option) else {
            continue;
        };
        let (kind, at) = (option[0], usize::from(option[2]) - 1);
        let mode = option.get(3).map(|it| it & 0x0f);
        let Some(entry) = option.get_mut(at..at + len) else {
            continue;
        };
        match mode {
            _ if kind == RECORD_ROUTE => entry.copy_from_slice(&own),
            Some(0) => entry.copy_from_slice(&time),
            Some(1) => entry.copy_from_slice([own, time].as_flattened()),
            Some(3) if entry[..4] == own => entry[4..].copy_from_slice(&time),
            _ => continue,
        }
        option[2] += len as u8;
    }
}

/// Whether the final receiver of a packet may go on past its options and extension headers.
pub(super) fn are_acceptable(frame: &Frame<'_>) -> bool {
    let mut extensions = frame.extensions().enumerate();
    check(frame.ipv4_options()).is_some()
        && extensions.all(|(position, it)| match it.kind() {
            Protocol::HOP_BY_HOP => position == 0 && may_skip(&it.as_bytes()[2..]),
            Protocol::DESTINATION_OPTIONS => may_skip(&it.as_bytes()[2..]),
            // No segments are left.
            Protocol::ROUTING => it.as_bytes()[3] == 0,
            kind => kind == Protocol::FRAGMENT,
        })
}

/// The two high bits of an IPv6 option's type are zero if a host that does not know it may skip it.
fn may_skip(mut options: &[u8]) -> bool {
    loop {
        options = match options {
            [] => return true,
            [0, rest @ ..] => rest,
            [0..0x40, len, rest @ ..] if usize::from(*len) <= rest.len() => &rest[(*len).into()..],
            _ => return false,
        };
    }
}
