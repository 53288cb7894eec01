//! From a packet to its key.

use std::mem::MaybeUninit;
use std::net::IpAddr;

use super::layout::{Scratch, Version};
use super::rule::WITH_PORTS;
use crate::wire::{Ethernet, FiveTuple, Frame, Ipv4, Ipv6, Protocol};
use crate::{Mbuf, SharedMbuf};

/// How far into a chain its headers are looked for.
const MOST_GATHERED: usize = 512;

/// What can be classified: a packet or the bytes of an Ethernet frame, or a [`FiveTuple`].
///
/// VLAN tags, IPv4 options and IPv6 extension headers are passed over. A fragment that is not the
/// first has both ports 0. No rule matches a frame that is not IP, has a malformed IP header, is
/// shorter than that says, or ends before its ports.
pub trait Input: Sealed {}

/// Not exported. Each pointer leads to a whole key, in `self` or in `scratch`.
pub trait Sealed {
    /// The key of untagged TCP or UDP over IPv4 with no options.
    fn plain_ipv4_key(&self) -> Option<*const u8>;
    fn key(&self, scratch: &mut MaybeUninit<Scratch>) -> Option<(Version, *const u8)>;
}

impl Input for FiveTuple {}
impl Sealed for FiveTuple {
    #[inline(always)]
    fn plain_ipv4_key(&self) -> Option<*const u8> {
        None
    }

    #[inline]
    fn key(&self, scratch: &mut MaybeUninit<Scratch>) -> Option<(Version, *const u8)> {
        let (from, to) = (self.source(), self.destination());
        let ports = (u32::from(from.port()) << 16 | u32::from(to.port())).to_be_bytes();
        write_key(scratch, self.protocol(), from.ip(), to.ip(), ports)
    }
}

impl Input for Mbuf {}
impl Sealed for Mbuf {
    #[inline(always)]
    fn plain_ipv4_key(&self) -> Option<*const u8> {
        plain_ipv4_key(self.data(), self.len())
    }

    #[inline]
    fn key(&self, scratch: &mut MaybeUninit<Scratch>) -> Option<(Version, *const u8)> {
        let found = key(self.data(), self.len(), scratch);
        if found.is_some() || !self.is_chained() {
            return found;
        }
        let mut start = [0; MOST_GATHERED];
        let start = &mut start[..self.len().min(MOST_GATHERED)];
        self.read_at(0, start).ok()?;
        parsed_key(start, self.len(), scratch)
    }
}

macro_rules! bytes_as_input {
    ($([$($generics:tt)*] $bytes:ty),*) => {$(
        impl<$($generics)*> Input for $bytes {}
        impl<$($generics)*> Sealed for $bytes {
            #[inline(always)]
            fn plain_ipv4_key(&self) -> Option<*const u8> {
                plain_ipv4_key(self, self.len())
            }

            #[inline]
            fn key(&self, scratch: &mut MaybeUninit<Scratch>) -> Option<(Version, *const u8)> {
                key(self, self.len(), scratch)
            }
        }
    )*};
}

bytes_as_input!([] [u8], [] Vec<u8>, [const N: usize] [u8; N]);

macro_rules! pointers_as_input {
    ($([$($generics:tt)*] $pointer:ty),*) => {$(
        impl<$($generics)*> Input for $pointer {}
        impl<$($generics)*> Sealed for $pointer {
            #[inline(always)]
            fn plain_ipv4_key(&self) -> Option<*const u8> {
                (**self).plain_ipv4_key()
            }

            #[inline]
            fn key(&self, scratch: &mut MaybeUninit<Scratch>) -> Option<(Version, *const u8)> {
                (**self).key(scratch)
            }
        }
    )*};
}

pointers_as_input!([] SharedMbuf, [T: Input + ?Sized] &T);

/// `bytes` are the first of a packet of `len`, here and below.
#[inline(always)]
fn plain_ipv4_key(bytes: &[u8], len: usize) -> Option<*const u8> {
    let frame = bytes.first_chunk::<{ Ethernet::LEN + Ipv4::LEN + 4 }>()?;
    let ip = &frame[Ethernet::LEN..];
    let total_len = usize::from(u16::from_be_bytes([ip[2], ip[3]]));
    let word = |at: usize| {
        frame[at..]
            .first_chunk()
            .copied()
            .map_or(0, u32::from_le_bytes)
    };
    // A fragment's offset, which must be 0, and the protocol.
    let rest = word(Ethernet::LEN + 6) & 0xff00_ff1f;
    let is_over = |protocol: Protocol| rest == u32::from(protocol.get()) << 24;
    let is_plain = word(Ethernet::LEN - 2) << 8 == 0x4500_0800
        && total_len.wrapping_sub(ip.len()) <= len.wrapping_sub(frame.len())
        && (is_over(Protocol::UDP) || is_over(Protocol::TCP));
    is_plain.then_some(ip[9..].as_ptr())
}

#[inline(always)]
fn plain_ipv6_key(bytes: &[u8], len: usize) -> Option<*const u8> {
    let frame = bytes.first_chunk::<{ Ethernet::LEN + Ipv6::LEN + 4 }>()?;
    let ip = &frame[Ethernet::LEN..];
    let payload_len = usize::from(u16::from_be_bytes([ip[4], ip[5]]));
    let is_plain = (frame[12], frame[13], ip[0] >> 4) == (0x86, 0xdd, 6)
        && payload_len.wrapping_sub(4) <= len.wrapping_sub(frame.len())
        && is_common(ip[6]);
    is_plain.then_some(ip[6..].as_ptr())
}

#[inline(always)]
fn is_common(protocol: u8) -> bool {
    matches!(Protocol::new(protocol), Protocol::TCP | Protocol::UDP)
}

#[inline(always)]
fn key(
    bytes: &[u8],
    len: usize,
    scratch: &mut MaybeUninit<Scratch>,
) -> Option<(Version, *const u8)> {
    (plain_ipv4_key(bytes, len).map(|key| (Version::V4, key)))
        .or_else(|| plain_ipv6_key(bytes, len).map(|key| (Version::V6, key)))
        .or_else(|| parsed_key(bytes, len, scratch))
}

/// Always in `scratch`.
fn parsed_key(
    bytes: &[u8],
    len: usize,
    scratch: &mut MaybeUninit<Scratch>,
) -> Option<(Version, *const u8)> {
    let frame = Frame::parse_start(bytes, len, true).ok()?;
    let protocol = frame.protocol()?;
    let mut ports = [0; 4];
    // A first fragment is judged by its ports, or splitting a packet would get it past a rule.
    if WITH_PORTS.contains(&protocol) && !is_later_fragment(&frame) {
        let end = frame.unpadded_len().min(bytes.len());
        ports = *bytes.get(frame.transport_offset()..end)?.first_chunk()?;
    }
    write_key(
        scratch,
        protocol,
        frame.source()?,
        frame.destination()?,
        ports,
    )
}

fn is_later_fragment(frame: &Frame<'_>) -> bool {
    let mut fragments = frame.extensions().filter_map(|it| it.as_fragment());
    match frame.ipv4() {
        Some(ip) => ip.fragment_offset() != 0,
        None => fragments.any(|it| it.offset() != 0),
    }
}

#[inline(always)]
fn write_key(
    scratch: &mut MaybeUninit<Scratch>,
    protocol: Protocol,
    source: IpAddr,
    destination: IpAddr,
    ports: [u8; 4],
) -> Option<(Version, *const u8)> {
    Some(match (source, destination) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            Version::V4.write_key(scratch, protocol, [&from.octets(), &to.octets()], ports)
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            Version::V6.write_key(scratch, protocol, [&from.octets(), &to.octets()], ports)
        }
        _ => return None,
    })
}
