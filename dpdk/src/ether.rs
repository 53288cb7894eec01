//! Ethernet's identifiers.

use std::fmt;
use std::str::FromStr;

use crate::macros::debug_as_display;

/// Text that does not spell the value asked for.
///
/// ```
/// let error: dpdk::ParseError = "eth0".parse::<dpdk::PortId>().unwrap_err();
/// assert_eq!(error.to_string(), "`eth0` is not a port number");
/// ```
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` is not {expected}")]
pub struct ParseError {
    text: String,
    expected: &'static str,
}

debug_as_display!(ParseError);

impl ParseError {
    pub(crate) fn new(text: &str, expected: &'static str) -> Self {
        let text = text.to_owned();
        Self { text, expected }
    }
}

/// An Ethernet address.
///
/// ```
/// let mac: dpdk::MacAddr = "02-00-5E-10-00-01".parse()?;
/// assert_eq!(mac.to_string(), "02:00:5e:10:00:01");
/// assert!(mac.is_unicast());
/// # Ok::<(), dpdk::ParseError>(())
/// ```
#[doc(alias = "rte_ether_addr")]
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacAddr([u8; 6]);

impl MacAddr {
    /// `ff:ff:ff:ff:ff:ff`.
    pub const BROADCAST: Self = Self([0xff; 6]);

    /// The address with these bytes, in wire order.
    #[inline]
    pub const fn new(octets: [u8; 6]) -> Self {
        Self(octets)
    }

    /// The bytes, in wire order.
    #[inline]
    pub const fn octets(self) -> [u8; 6] {
        self.0
    }

    /// Whether this names a group. Broadcast is one.
    #[inline]
    pub const fn is_multicast(self) -> bool {
        self.0[0] & 1 == 1
    }

    /// Whether a single station can have this address: neither a group nor all zeros.
    #[inline]
    pub const fn is_unicast(self) -> bool {
        !self.is_multicast() && !matches!(self.0, [0, 0, 0, 0, 0, 0])
    }
}

impl From<[u8; 6]> for MacAddr {
    #[inline]
    fn from(octets: [u8; 6]) -> Self {
        Self(octets)
    }
}

impl From<MacAddr> for [u8; 6] {
    #[inline]
    fn from(mac: MacAddr) -> Self {
        mac.0
    }
}

impl AsRef<[u8]> for MacAddr {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for MacAddr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        let text = format!("{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}");
        out.pad(&text)
    }
}

impl fmt::Debug for MacAddr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl FromStr for MacAddr {
    type Err = ParseError;

    /// Reads six hexadecimal bytes joined by `:` or by `-`.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let octet = |part: &str| {
            let digits = part.len() <= 2 && part.bytes().all(|c| c.is_ascii_hexdigit());
            u8::from_str_radix(part, 16).ok().filter(|_| digits)
        };
        text.split(if text.contains('-') { '-' } else { ':' })
            .map(octet)
            .collect::<Option<Vec<u8>>>()
            .and_then(|octets| octets.try_into().ok())
            .map(Self)
            .ok_or_else(|| ParseError::new(text, "a MAC address such as 02:00:00:00:00:01"))
    }
}

/// An 802.1Q VLAN identifier, 1 to 4094.
///
/// ```
/// assert_eq!("7".parse().ok(), dpdk::VlanId::new(7));
/// assert_eq!(dpdk::VlanId::new(4095), None);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VlanId(u16);

impl VlanId {
    /// The identifier, unless it is 0 (a priority tag), 4095 (reserved) or wider than 12 bits.
    #[inline]
    pub const fn new(id: u16) -> Option<Self> {
        match id {
            1..=4094 => Some(Self(id)),
            _ => None,
        }
    }

    /// The number.
    #[inline]
    pub const fn get(self) -> u16 {
        self.0
    }
}

impl fmt::Display for VlanId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

impl FromStr for VlanId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let id = text.parse().ok().and_then(Self::new);
        id.ok_or_else(|| ParseError::new(text, "a VLAN id from 1 to 4094"))
    }
}

/// The control information of an 802.1Q tag: priority, drop eligibility and VLAN.
///
/// ```
/// let tag = dpdk::VlanTag::from_bits(0xa007);
/// assert_eq!((tag.priority(), tag.id()), (5, dpdk::VlanId::new(7)));
/// ```
#[doc(alias = "vlan_tci")]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct VlanTag(u16);

impl VlanTag {
    /// The tag with these 16 bits.
    #[inline]
    pub const fn from_bits(bits: u16) -> Self {
        Self(bits)
    }

    /// The 16 bits.
    #[inline]
    pub const fn bits(self) -> u16 {
        self.0
    }

    /// The VLAN, or `None` where the tag has a reserved id: 0 (priority only) or 4095.
    #[inline]
    pub const fn id(self) -> Option<VlanId> {
        VlanId::new(self.0 & 0x0fff)
    }

    /// The priority, 0 to 7.
    #[inline]
    pub const fn priority(self) -> u8 {
        (self.0 >> 13) as u8
    }
}

impl From<VlanId> for VlanTag {
    #[inline]
    fn from(id: VlanId) -> Self {
        Self(id.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rstest::rstest;

    #[rstest]
    fn malformed_macs_are_named(
        #[values("", "02:00:00:00:00", "02:00:00:00:00:01:02", "02:00:00:00:00:+1")] text: &str,
    ) {
        let error = text.parse::<MacAddr>().unwrap_err();
        assert!(error.to_string().starts_with(&format!("`{text}` is not")));
    }

    #[rstest]
    #[case("0", None)]
    #[case("1", Some(1))]
    #[case("4094", Some(4094))]
    #[case("4095", None)]
    fn reserved_vlans_are_refused(#[case] text: &str, #[case] id: Option<u16>) {
        assert_eq!(text.parse().ok().map(VlanId::get), id);
    }

    #[test]
    fn a_tag_splits_into_priority_and_vlan() {
        let tag = VlanTag::from_bits(0xb007);
        assert_eq!((tag.priority(), tag.id()), (5, VlanId::new(7)));
    }
}
