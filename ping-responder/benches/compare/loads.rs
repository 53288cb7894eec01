//! The frames that are replayed. Each load is a function from a frame's number to the frame.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use pcap_file::pcap::{PcapPacket, PcapWriter};

use traffic::frames::{
    Edit, Frame, OTHER_MAC, OURS_V6, PEER_MAC, Packet, arp_request, bytes, ping, ping6, solicit,
};

const FRAMES: usize = 256;
const SENDERS: usize = 200;

pub const ADDRESSES: &str = "--ip 198.18.0.2/24 --ip 198.19.7.9/16 --ip 2001:db8::2/64";
const FIRST: &str = "198.18.0.2";
const SECOND: &str = "198.19.7.9";

pub type Load = fn(usize) -> Frame;

pub fn write(path: &Path, load: Load) -> Result<()> {
    let mut writer = PcapWriter::new(File::create(path)?)?;
    for frame in (0..FRAMES).map(load) {
        writer.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, frame)?)?;
    }
    Ok(())
}

fn sender(prefix: &str, index: usize) -> &'static str {
    format!("{prefix}{}", 3 + index % SENDERS).leak()
}

fn request(len: usize, index: usize) -> Packet {
    let request = ping(len - 42).id(index as u8).flags(0x40);
    request
        .source(sender("198.18.0.", index))
        .destination(FIRST)
}

fn request6(index: usize) -> Packet {
    ping6(56).source(sender("2001:db8::", index))
}

/// An IPv4 echo request of `LEN` bytes.
pub fn ipv4<const LEN: usize>(index: usize) -> Frame {
    request(LEN, index).into()
}

pub fn ipv6(index: usize) -> Frame {
    request6(index).into()
}

pub fn on_vlan_7(index: usize) -> Frame {
    request(98, index).tagged(7)
}

pub fn to_second_address(index: usize) -> Frame {
    let request = request(98, index).source(sender("198.19.0.", index));
    request.destination(SECOND).into()
}

/// The addresses that [`to_a_hundred_addresses`] asks for.
pub fn a_hundred_addresses() -> String {
    let flags = (0..100).map(|index| format!("--ip {}/24", one_of_a_hundred(index)));
    Vec::from_iter(flags).join(" ")
}

fn one_of_a_hundred(index: usize) -> &'static str {
    format!("198.18.{}.2", index % 100).leak()
}

pub fn to_a_hundred_addresses(index: usize) -> Frame {
    let request = request(98, index);
    request.destination(one_of_a_hundred(index)).into()
}

/// The frame's place in a fixed random order.
fn shuffled(index: usize) -> usize {
    let key = |index: usize| {
        let mixed = (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9)
    };
    (0..FRAMES).filter(|&other| key(other) < key(index)).count()
}

/// Half IPv4, a quarter IPv6, an eighth to the second address, an eighth ARP and solicitations.
pub fn mixed(index: usize) -> Frame {
    match shuffled(index) % 16 {
        0..8 => ipv4::<98>(index),
        8..12 => ipv6(index),
        12..14 => to_second_address(index),
        14 => arp_request(sender("198.18.0.", index), FIRST).resized(60),
        _ => {
            let solicitation = solicit(OURS_V6, &bytes![[1, 1], PEER_MAC]);
            let solicitation = solicitation.source(sender("2001:db8::", index));
            solicitation.to_mac([0x33, 0x33, 0xff, 0, 0, 2])
        }
    }
}

/// Eight kinds of frame that deserve no answer, in random order.
pub fn unanswered(index: usize) -> Frame {
    let request = request(98, index);
    match shuffled(index) % 8 {
        0 => request.to_mac(OTHER_MAC),
        1 => request.tagged(9),
        2 => request.destination("198.18.0.1").into(),
        3 => request.protocol(17).into(),
        4 => request.source(SECOND).into(),
        5 => request.patch(44, b"damaged"),
        6 => ping6(36).destination("2001:db8::1").into(),
        _ => arp_request(sender("198.18.0.", index), "198.18.0.1").resized(98),
    }
}

/// The frames that take the longest to refuse, as their last check is the one that fails.
pub fn damaged(index: usize) -> Frame {
    request(98, index).patch(44, b"damaged")
}

/// The routes, as `l3fwd` takes them, that [`routed`] follows.
pub fn routes() -> String {
    let routes = (0..16).map(|net| format!("198.19.{net}.0/24,0,02:00:00:00:01:{net:02x}"));
    Vec::from_iter(routes).join(" ")
}

pub fn routed(index: usize) -> Frame {
    let destination = sender(&format!("198.19.{}.", shuffled(index) % 16), index);
    let packet = request(60, index).protocol(17);
    packet.destination(destination).into()
}

/// The arguments of `router` and of `l3fwd` that forward [`to_neighbours`].
pub const NEIGHBOURS_ROUTER: &str = "--address 0,198.19.255.1/16";
pub const NEIGHBOURS_L3FWD: &str = "198.19.0.0/16,0,02:00:00:00:01:00";

/// `neighbours.c` gives each frame its destination.
pub fn to_neighbours(index: usize) -> Frame {
    const PCAP_PORT_MAC: [u8; 6] = *b"\x02pcap\0";
    let packet = request(60, index).protocol(17).id(0);
    packet.destination("198.19.0.0").to_mac(PCAP_PORT_MAC)
}
