//! Builds frames.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::Range;
use std::time::Duration;

use ping_responder::protocol::{Host, HostBuilder};

pub type Frame = Vec<u8>;
pub type Mac = [u8; 6];

pub const OUR_MAC: Mac = [2, 0, 0, 0, 0, 2];
pub const PEER_MAC: Mac = [2, 0, 0, 0, 0, 1];
pub const OTHER_MAC: Mac = [2, 0, 0, 0, 0, 9];
pub const BROADCAST: Mac = [0xff; 6];
pub const ALL_NODES_MAC: Mac = [0x33, 0x33, 0, 0, 0, 1];

pub const OURS: &str = "192.0.2.2";
pub const PEER: &str = "192.0.2.1";
pub const OUR_SUBNET_BROADCAST: &str = "192.0.2.255";
pub const OURS_V6: &str = "2001:db8::2";
pub const PEER_V6: &str = "2001:db8::1";
pub const OUR_LINK_LOCAL: &str = "fe80::ff:fe00:2";
pub const OUR_GROUP: &str = "ff02::1:ff00:2";
pub const ADDRESSES: [&str; 5] = [
    "192.0.2.2/24",
    "198.51.100.0/31",
    "2001:db8::2/64",
    "2001:db8:ff::3/64",
    "fd00::4/64",
];

/// The time of every test, which is [`STAMP`] milliseconds after a midnight.
pub const NOW: Duration = Duration::from_millis(20_000 * 86_400_000 + 0x0102_0304);
pub const STAMP: [u8; 4] = [1, 2, 3, 4];

pub fn host() -> HostBuilder {
    Host::builder(OUR_MAC.into()).addresses(ADDRESSES.map(|net| net.parse().unwrap()))
}

pub fn ipv4_host() -> HostBuilder {
    Host::builder(OUR_MAC.into()).addresses([ADDRESSES[0].parse().unwrap()])
}

pub fn v4(address: &str) -> [u8; 4] {
    address.parse::<Ipv4Addr>().unwrap().octets()
}

pub fn v6(address: &str) -> [u8; 16] {
    address.parse::<Ipv6Addr>().unwrap().octets()
}

/// Joins arrays, slices and vectors of bytes.
#[macro_export]
macro_rules! bytes {
    ($($part:expr),* $(,)?) => { [$(&$part[..]),*].concat::<u8>() };
}
pub use bytes;

pub fn be16(number: usize) -> [u8; 2] {
    (number as u16).to_be_bytes()
}

/// The Internet checksum, which is zero for bytes that include their own.
pub fn checksum(bytes: &[u8]) -> [u8; 2] {
    let mut sum = 0;
    for (index, &byte) in bytes.iter().enumerate() {
        sum += usize::from(byte) << if index % 2 == 0 { 8 } else { 0 };
    }
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    be16(!sum)
}

/// Fills in the checksum at `at`, which covers `bytes` and `pseudo_header`.
pub fn seal(bytes: &mut [u8], at: usize, pseudo_header: &[u8]) {
    bytes[at..at + 2].fill(0);
    let sum = checksum(&bytes![pseudo_header, bytes]);
    bytes[at..at + 2].copy_from_slice(&sum);
}

pub fn icmpv6_pseudo_header(addresses: &[u8], len: usize) -> Vec<u8> {
    bytes![addresses, be16(len), [0, 58]]
}

/// An echo message with `len` bytes of payload, and no checksum yet.
pub fn echo_message(icmp_type: u8, len: usize) -> Vec<u8> {
    let payload = (0..len).map(|index| (index % 251) as u8);
    [icmp_type, 0, 0, 0, 0x12, 0x34, 0, 1]
        .into_iter()
        .chain(payload)
        .collect()
}

/// Changes to a finished frame.
pub trait Edit: Into<Frame> {
    /// Overwrites bytes, and mends no checksum.
    fn patch(self, at: usize, bytes: &[u8]) -> Frame {
        let mut frame = self.into();
        frame[at..at + bytes.len()].copy_from_slice(bytes);
        frame
    }

    fn to_mac(self, mac: Mac) -> Frame {
        self.patch(0, &mac)
    }

    fn sent_by(self, mac: Mac) -> Frame {
        self.patch(6, &mac)
    }

    /// Cuts the frame, or pads it with bytes that must not be echoed.
    fn resized(self, len: usize) -> Frame {
        let mut frame = self.into();
        frame.resize(len, 0xee);
        frame
    }

    fn tagged(self, tag: u16) -> Frame {
        self.tagged_as(0x8100, tag)
    }

    /// Adds an outermost tag.
    fn tagged_as(self, tag_type: u16, tag: u16) -> Frame {
        let frame = self.into();
        let tag = [tag_type, tag].map(u16::to_be_bytes);
        bytes![frame[..12], tag.concat(), frame[12..]]
    }
}

impl<T: Into<Frame>> Edit for T {}

pub fn arp_request(sender: &str, target: &str) -> Frame {
    let header = bytes![BROADCAST, PEER_MAC, [8, 6, 0, 1, 8, 0, 6, 4, 0, 1]];
    bytes![header, PEER_MAC, v4(sender), [0; 6], v4(target)]
}

pub fn arp_reply(ours: &str, target_mac: Mac, target: &str) -> Frame {
    let header = bytes![target_mac, OUR_MAC, [8, 6, 0, 1, 8, 0, 6, 4, 0, 2]];
    bytes![header, OUR_MAC, v4(ours), target_mac, v4(target)]
}

/// Defines a method for each field, which sets it.
macro_rules! setters {
    ($($field:ident: $type:ty),*) => {
        $(pub fn $field(self, $field: $type) -> Self {
            Self { $field: $field.into(), ..self }
        })*
    };
}

/// An IP packet that carries ICMP, from the peer if `request` and else from us.
#[derive(Debug, Clone)]
pub struct Packet {
    request: bool,
    source: &'static str,
    destination: &'static str,
    /// IPv4's TOS too.
    class: u8,
    ttl: u8,
    id: u8,
    /// IPv4's flags, in the top three bits.
    flags: u8,
    /// The protocol, or the next header of IPv6's fixed header.
    protocol: u8,
    /// IPv4's options, or the extension headers of IPv6 that follow any fragment header.
    options: Vec<u8>,
    message: Vec<u8>,
}

/// An IPv4 echo request with `len` bytes of payload.
pub fn ping(len: usize) -> Packet {
    Packet {
        request: true,
        source: PEER,
        destination: OURS,
        class: 0,
        ttl: 57,
        id: 1,
        flags: 0,
        protocol: 1,
        options: Vec::new(),
        message: echo_message(8, len),
    }
}

pub fn ping6(len: usize) -> Packet {
    let packet = ping(0).source(PEER_V6).destination(OURS_V6);
    packet.protocol(58).message(&echo_message(128, len))
}

pub fn pong(len: usize) -> Packet {
    ping(0).reversed().message(&echo_message(0, len))
}

pub fn pong6(len: usize) -> Packet {
    ping6(0).reversed().message(&echo_message(129, len))
}

/// A neighbour solicitation to our solicited-node group.
pub fn solicit(target: &str, options: &[u8]) -> Packet {
    let message = bytes![[135, 0, 0, 0, 0, 0, 0, 0], v6(target), options];
    ping6(0).destination(OUR_GROUP).ttl(255).message(&message)
}

pub fn advert(target: &'static str, flags: u8, options: &[u8]) -> Packet {
    let message = bytes![[136, 0, 0, 0, flags, 0, 0, 0], v6(target), options];
    pong6(0).source(target).ttl(255).message(&message)
}

impl Packet {
    setters!(source: &'static str, destination: &'static str, class: u8, ttl: u8, id: u8);
    setters!(flags: u8, protocol: u8, options: &[u8], message: &[u8]);

    fn reversed(self) -> Self {
        Self {
            request: false,
            source: self.destination,
            destination: self.source,
            ttl: 64,
            ..self
        }
    }

    pub fn code(mut self, code: u8) -> Self {
        self.message[1] = code;
        self
    }

    /// Puts an IPv6 extension header in front of the others. `body` follows its length field.
    pub fn behind(self, header_type: u8, body: &[u8]) -> Self {
        let options = bytes![[self.protocol, (body.len() / 8) as u8], body, self.options];
        self.protocol(header_type).options(&options)
    }

    /// The fragment that holds this part of the payload. Past the end it holds zeros.
    pub fn fragment(&self, part: Range<usize>, more: bool) -> Frame {
        let mut payload = self.payload();
        payload.resize(payload.len().max(part.end), 0);
        self.frame(&payload[part.clone()], Some((part.start, more)))
    }

    /// The fragments of at most `size` bytes of payload, in order.
    pub fn fragments(&self, size: usize) -> Vec<Frame> {
        let payload = self.payload();
        let position = |index| Some((index * size, (index + 1) * size < payload.len()));
        let parts = payload.chunks(size).enumerate();
        parts
            .map(|(index, part)| self.frame(part, position(index)))
            .collect()
    }

    fn is_v6(&self) -> bool {
        self.source.contains(':')
    }

    fn addresses(&self) -> Vec<u8> {
        if self.is_v6() {
            bytes![v6(self.source), v6(self.destination)]
        } else {
            bytes![v4(self.source), v4(self.destination)]
        }
    }

    fn payload(&self) -> Vec<u8> {
        let mut message = self.message.clone();
        if self.is_v6() {
            let pseudo_header = icmpv6_pseudo_header(&self.addresses(), message.len());
            seal(&mut message, 2, &pseudo_header);
            return bytes![self.options, message];
        }
        seal(&mut message, 2, &[]);
        message
    }

    fn frame(&self, payload: &[u8], position: Option<(usize, bool)>) -> Frame {
        let macs = if self.request {
            [OUR_MAC, PEER_MAC]
        } else {
            [PEER_MAC, OUR_MAC]
        };
        let header = if self.is_v6() {
            bytes![[0x86, 0xdd], self.ipv6_header(payload.len(), position)]
        } else {
            bytes![[8, 0], self.ipv4_header(payload.len(), position)]
        };
        bytes![macs.concat(), header, payload]
    }

    fn ipv4_header(&self, payload_len: usize, position: Option<(usize, bool)>) -> Vec<u8> {
        let (offset, more) = position.unwrap_or_default();
        let len = 20 + self.options.len().next_multiple_of(4);
        let mut header = bytes![
            [0x40 + (len / 4) as u8, self.class],
            be16(len + payload_len),
            [0, self.id],
            be16(usize::from(self.flags) << 8 | usize::from(more) << 13 | (offset / 8)),
            [self.ttl, self.protocol, 0, 0],
            self.addresses(),
            self.options,
        ];
        header.resize(len, 0);
        seal(&mut header, 10, &[]);
        header
    }

    fn ipv6_header(&self, payload_len: usize, position: Option<(usize, bool)>) -> Vec<u8> {
        let (next_header, fragment_header) = match position {
            Some((offset, more)) => {
                let position = be16(offset + usize::from(more));
                (44, bytes![[self.protocol, 0], position, [0, 0, 0, self.id]])
            }
            None => (self.protocol, Vec::new()),
        };
        bytes![
            [0x60 + (self.class >> 4), self.class << 4, 0, 0],
            be16(fragment_header.len() + payload_len),
            [next_header, self.ttl],
            self.addresses(),
            fragment_header,
        ]
    }
}

impl From<Packet> for Frame {
    fn from(packet: Packet) -> Self {
        packet.frame(&packet.payload(), None)
    }
}

/// Puts a hop-by-hop header of padding in front of an IPv6 frame's payload.
pub fn with_hop_by_hop(frame: Frame) -> Frame {
    let grown = bytes![frame[..54], [frame[20], 0, 1, 4, 0, 0, 0, 0], frame[54..]];
    grown.patch(18, &be16(frame.len() - 46)).patch(20, &[0])
}
