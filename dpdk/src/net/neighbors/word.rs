//! What readers see of a neighbour: its MAC address in the low 48 bits of a word, and these flags.

use crate::MacAddr;

/// The MAC address is known.
pub const RESOLVED: u64 = 1 << 48;
/// A packet was sent to it since the last check. Readers set this.
pub const USED: u64 = 1 << 49;
/// An upper layer has heard from it since the last check. Readers set this.
pub const CONFIRMED: u64 = 1 << 50;

pub fn of(mac: MacAddr) -> u64 {
    let [a, b, c, d, e, f] = mac.octets();
    u64::from_le_bytes([a, b, c, d, e, f, 0, 0]) | RESOLVED
}

#[inline(always)]
pub fn mac(word: u64) -> Option<MacAddr> {
    let [octets @ .., _, _] = word.to_le_bytes();
    (word & RESOLVED != 0).then_some(MacAddr::new(octets))
}
