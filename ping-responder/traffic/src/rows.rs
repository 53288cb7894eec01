//! The table of what is answered. Each row is a test, is put to the kernel, and seeds mutations.

use ping_responder::protocol::DropReason::{self, *};
use ping_responder::protocol::Verdict;

use super::frames::*;
use super::layout::mended;

pub struct Row {
    pub name: &'static str,
    pub requests: Vec<Frame>,
    pub outcome: Outcome,
}

/// One frame or several.
struct Frames(Vec<Frame>);

impl From<Frame> for Frames {
    fn from(frame: Frame) -> Self {
        Self(vec![frame])
    }
}

impl From<Packet> for Frames {
    fn from(packet: Packet) -> Self {
        Self(vec![packet.into()])
    }
}

impl From<Vec<Frame>> for Frames {
    fn from(frames: Vec<Frame>) -> Self {
        Self(frames)
    }
}

#[derive(Debug, PartialEq)]
pub enum Outcome {
    Reply(Vec<Frame>),
    /// No reply, and this verdict on the last frame.
    Silence(Verdict),
}

impl<T: Into<Frames>> From<T> for Outcome {
    fn from(reply: T) -> Self {
        Self::Reply(reply.into().0)
    }
}

impl From<DropReason> for Outcome {
    fn from(reason: DropReason) -> Self {
        Self::Silence(Verdict::Drop(reason))
    }
}

macro_rules! rows {
    ($($name:ident: $requests:expr => $outcome:expr;)*) => {
        $(pub fn $name() -> Row {
            let (requests, outcome) = (Frames::from($requests).0, Outcome::from($outcome));
            Row { name: stringify!($name), requests, outcome }
        })*

        pub fn all() -> Vec<Row> {
            vec![$($name()),*]
        }

        /// Calls another macro with the name of every row.
        #[macro_export]
        macro_rules! with_names {
            ($callback:ident) => { $callback! { $($name)* } };
        }
        pub use with_names;
    };
}

const HELD: Outcome = Outcome::Silence(Verdict::Held);
const US: [u8; 4] = [192, 0, 2, 2];
const HOP: [u8; 4] = [203, 0, 113, 1];
const PADDING: [u8; 6] = [1, 4, 0, 0, 0, 0];
const PEER_MAC_OPTION: [u8; 8] = [1, 1, 2, 0, 0, 0, 0, 1];
const OUR_MAC_OPTION: [u8; 8] = [2, 1, 2, 0, 0, 0, 0, 2];
const SOLICITED: u8 = 0x40;
const OVERRIDE: u8 = 0x20;

fn who_has() -> Frame {
    arp_request(PEER, OURS)
}

fn is_at() -> Frame {
    arp_reply(OURS, PEER_MAC, PEER)
}

/// A record route option that holds `used`, and has room for `free` more bytes.
fn route(used: &[[u8; 4]], free: u8) -> Vec<u8> {
    let pointer = 4 + 4 * used.len() as u8;
    bytes![
        [7, pointer - 1 + free, pointer],
        used.concat(),
        vec![0; free.into()]
    ]
}

/// A timestamp option that holds `used` and then `free`.
fn times(flags: u8, used: &[[u8; 4]], free: &[[u8; 4]]) -> Vec<u8> {
    let (used, free) = (used.concat(), free.concat());
    let (len, pointer) = (4 + used.len() + free.len(), 5 + used.len());
    bytes![[68, len as u8, pointer as u8, flags], used, free]
}

/// These fragments, by their index, of a packet cut every 16 bytes.
fn pieces(packet: Packet, order: &[usize]) -> Vec<Frame> {
    let fragments = packet.fragments(16);
    order
        .iter()
        .map(|&index| fragments[index].clone())
        .collect()
}

/// Two datagrams of three fragments, turn by turn.
fn interleaved(one: Packet, other: Packet) -> Vec<Frame> {
    let pairs = one.fragments(16).into_iter().zip(other.id(2).fragments(16));
    pairs.flat_map(<[Frame; 2]>::from).collect()
}

/// Fragments given as start, end and whether more follow.
fn cuts(packet: Packet, parts: &[(usize, usize, bool)]) -> Vec<Frame> {
    let fragment = |&(start, end, more)| packet.fragment(start..end, more);
    parts.iter().map(fragment).collect()
}

/// Two fragments with these ECN code points.
fn marked(packet: Packet, [first, last]: [u8; 2]) -> Vec<Frame> {
    let first = packet.clone().class(first).fragment(0..16, true);
    vec![first, packet.class(last).fragment(16..32, false)]
}

fn ask() -> Packet {
    solicit(OURS_V6, &PEER_MAC_OPTION)
}

fn tell(target: &'static str) -> Packet {
    advert(target, SOLICITED | OVERRIDE, &OUR_MAC_OPTION)
}

rows! {
    runt: ping(0).resized(13) => Truncated;
    other_mac: ping(8).to_mac(OTHER_MAC) => OtherMac;
    other_ether_type: ping(8).patch(12, &[0x88, 0xb5]) => OtherProtocol;
    priority_tag: ping(8).tagged(0xa000) => pong(8);
    two_priority_tags: ping6(8).tagged(0).tagged(0).patch(12, &[0x88, 0xa8]) => pong6(8);
    other_vlan: ping(8).tagged(7) => OtherVlan;
    reserved_vlan: ping(8).tagged(0xfff) => OtherVlan;
    tag_cut_short: ping(8).tagged(0).resized(17) => Truncated;

    arp_broadcast: who_has() => is_at();
    arp_unicast: who_has().to_mac(OUR_MAC) => is_at();
    arp_padded: who_has().resized(60) => is_at();
    arp_hardware_type_6: who_has().patch(15, &[6]) => is_at();
    arp_sender_mac_in_body: who_has().patch(22, &OTHER_MAC) => arp_reply(OURS, OTHER_MAC, PEER);
    arp_probe: arp_request("0.0.0.0", OURS) => arp_reply(OURS, PEER_MAC, "0.0.0.0");
    arp_second_address: arp_request(PEER, "198.51.100.0") => arp_reply("198.51.100.0", PEER_MAC, PEER);
    arp_other_mac: who_has().to_mac(OTHER_MAC) => OtherMac;
    arp_other_address: arp_request(PEER, "192.0.2.3") => OtherAddress;
    arp_other_opcode: who_has().patch(21, &[2]) => NotARequest;
    arp_other_hardware: who_has().patch(15, &[2]) => OtherProtocol;
    arp_other_protocol: who_has().patch(16, &[0x86, 0xdd]) => OtherProtocol;
    arp_other_hardware_length: who_has().patch(18, &[8]).resized(60) => OtherProtocol;
    arp_other_protocol_length: who_has().patch(19, &[6]).resized(60) => OtherProtocol;
    arp_cut_short: who_has().resized(41) => Truncated;
    arp_multicast_sender: arp_request("224.0.0.1", OURS) => BadSender;
    arp_broadcast_sender: arp_request("255.255.255.255", OURS) => BadSender;
    arp_loopback_sender: arp_request("127.1.2.3", OURS) => BadSender;
    arp_own_sender: arp_request(OURS, OURS) => BadSender;

    echo_empty: ping(0) => pong(0);
    echo_odd: ping(57) => pong(57);
    echo_even: ping(56) => pong(56);
    echo_filling_the_mtu: ping(1472) => pong(1472);
    echo_over_the_mtu: ping(1473) => pong(1473).fragments(1480);
    echo_code: ping(8).code(5) => pong(8).code(5);
    echo_tos_and_ecn: ping(8).class(0xb9) => pong(8).class(0xb9);
    echo_ttl_0: ping(8).ttl(0) => pong(8);
    echo_dont_fragment: ping(8).flags(0x40) => pong(8);
    echo_reserved_flag: ping(8).flags(0x80) => pong(8);
    echo_other_subnet: ping(8).source("203.0.113.1") => pong(8).destination("203.0.113.1");
    echo_class_e: ping(8).source("240.0.0.1") => pong(8).destination("240.0.0.1");
    echo_second_address_on_a_31: ping(8).source("198.51.100.1").destination("198.51.100.0")
        => pong(8).source("198.51.100.0").destination("198.51.100.1");
    echo_in_broadcast_frame: ping(8).to_mac(BROADCAST) => pong(8);
    echo_in_multicast_frame: ping(8).to_mac([1, 0, 0x5e, 0, 0, 1]) => pong(8);
    echo_trailing_bytes: ping(1).resized(60) => pong(1);
    echo_all_zero: ping(0).message(&[8, 0, 0, 0, 0, 0, 0, 0])
        => pong(0).patch(34, &[0, 0, 0xff, 0xff, 0, 0, 0, 0]);
    echo_checksum_zero: ping(0).message(&[8, 0, 0, 0, 0xff, 0xff, 0, 0])
        => pong(0).patch(34, &[0, 0, 0, 0, 0xff, 0xff, 0, 0]);
    echo_other_address: ping(8).destination("192.0.2.3") => OtherAddress;
    echo_to_broadcast: ping(8).destination("255.255.255.255").to_mac(BROADCAST) => OtherAddress;
    echo_to_subnet_broadcast: ping(8).destination(OUR_SUBNET_BROADCAST) => OtherAddress;
    echo_to_multicast: ping(8).destination("224.0.0.1") => OtherAddress;
    echo_multicast_sender: ping(8).source("224.0.0.1") => BadSender;
    echo_broadcast_sender: ping(8).source("255.255.255.255") => BadSender;
    echo_loopback_sender: ping(8).source("127.1.2.3") => BadSender;
    echo_own_sender: ping(8).source(OURS) => BadSender;
    echo_own_second_sender: ping(8).source("198.51.100.0") => BadSender;
    echo_unspecified_sender: ping(8).source("0.0.0.0") => BadSender;
    echo_subnet_broadcast_sender: ping(8).source(OUR_SUBNET_BROADCAST) => BadSender;
    echo_group_mac_sender: ping(8).sent_by(BROADCAST) => BadSender;
    echo_wrong_version: mended(ping(8).patch(14, &[0x55])) => BadHeader;
    echo_header_too_short: mended(ping(8).patch(14, &[0x44])) => BadHeader;
    echo_header_too_long: ping(8).patch(14, &[0x4f]) => BadHeader;
    echo_total_length_too_short: mended(ping(8).patch(17, &[19])) => BadHeader;
    echo_total_length_too_long: mended(ping(8).patch(17, &[37])) => Truncated;
    echo_header_cut_short: ping(8).resized(33) => Truncated;
    echo_bad_ip_checksum: ping(8).patch(22, &[1]) => BadChecksum;
    echo_bad_icmp_checksum: ping(9).patch(50, &[0xaa]) => BadChecksum;
    echo_icmp_under_8_bytes: ping(0).message(&[8, 0, 0, 0, 0, 0, 1]) => Truncated;
    echo_reply_to_us: ping(0).message(&echo_message(0, 8)) => NotARequest;
    icmp_timestamp: ping(0).message(&echo_message(13, 12)) => NotARequest;
    echo_udp: ping(8).protocol(17) => OtherProtocol;

    record_route: ping(8).options(&bytes![[1], route(&[HOP], 32)])
        => pong(8).options(&route(&[HOP, US, US], 24));
    record_route_room_for_one: ping(8).options(&route(&[], 4)) => pong(8).options(&route(&[US], 0));
    record_route_full: ping(8).options(&route(&[HOP], 0)) => pong(8).options(&route(&[HOP], 0));
    record_route_half_an_entry: ping(8).options(&route(&[], 2)) => BadOption;
    record_route_one_and_a_half: ping(8).options(&route(&[], 6)) => BadOption;
    record_route_bad_pointer: ping(8).options(&[7, 7, 3, 0, 0, 0, 0]) => BadOption;
    record_route_twice: ping(8).options(&route(&[], 4).repeat(2)) => BadOption;
    timestamps: ping(8).options(&times(0, &[], &[[0; 4]; 3]))
        => pong(8).options(&times(0, &[STAMP, STAMP], &[[0; 4]]));
    timestamps_and_addresses: ping(8).options(&times(1, &[], &[[0; 4]; 6]))
        => pong(8).options(&times(1, &[US, STAMP, US, STAMP], &[[0; 4]; 2]));
    timestamps_room_for_one: ping(8).options(&times(1, &[], &[[0; 4]; 2]))
        => pong(8).options(&times(1, &[US, STAMP], &[]));
    timestamps_for_us_then_another: ping(8).options(&times(3, &[], &[US, [0; 4], HOP, [0; 4]]))
        => pong(8).options(&times(3, &[US, STAMP], &[HOP, [0; 4]]));
    timestamps_for_us_twice: ping(8).options(&times(3, &[], &[US, [0; 4], US, [0; 4]]))
        => pong(8).options(&times(3, &[US, STAMP, US, STAMP], &[]));
    timestamps_full: ping(8).options(&times(0x20, &[HOP], &[]))
        => pong(8).options(&times(0x30, &[HOP], &[]));
    timestamps_for_others_full: ping(8).options(&times(0xf3, &[HOP, STAMP], &[]))
        => pong(8).options(&times(0xf3, &[HOP, STAMP], &[]));
    timestamps_overflowing: ping(8).options(&times(0xf0, &[HOP], &[])) => BadOption;
    timestamps_then_route: ping(8).options(&bytes![times(0, &[], &[[0; 4]]), route(&[], 4)])
        => pong(8).options(&bytes![route(&[US], 0), times(0, &[STAMP], &[])]);
    option_padding: ping(8).options(&[1, 1, 0, 0xff]) => pong(8);
    option_router_alert: ping(8).options(&[148, 4, 0, 0]) => pong(8);
    option_unknown: ping(8).options(&[30, 4, 1, 2]) => pong(8);
    option_too_short: ping(8).options(&[30, 1, 0, 0]) => BadOption;
    option_too_long: ping(8).options(&[30, 5, 0, 0]) => BadOption;
    option_without_length: ping(8).options(&[1, 1, 1, 30]) => BadOption;
    option_security_label: ping(8).options(&[134, 10, 0, 0, 0, 1, 1, 4, 0, 0]) => BadOption;
    loose_source_route: ping(8).options(&bytes![[131, 7, 8], HOP]) => SourceRoute;
    strict_source_route: ping(8).options(&bytes![[137, 7, 8], HOP]) => SourceRoute;

    fragments_in_order: pieces(ping(33), &[0, 1, 2]) => pong(33);
    fragments_reversed: pieces(ping(33), &[2, 1, 0]) => pong(33);
    fragments_with_duplicate: pieces(ping(33), &[1, 2, 1, 0]) => pong(33);
    fragments_interleaved: interleaved(ping(33), ping(34))
        => vec![Frame::from(pong(33)), pong(34).id(2).into()];
    fragments_longest: ping(65507).fragments(1480) => pong(65507).fragments(1480);
    fragments_with_record_route: ping(1500).options(&route(&[], 8)).fragments(800) => vec![
        pong(1500).options(&route(&[US, US], 0)).fragment(0..1464, true),
        pong(1500).options(&[1; 11]).fragment(1464..1508, false),
    ];
    fragment_with_odd_bytes: cuts(ping(24), &[(0, 19, true), (16, 32, false)]) => pong(24);
    fragment_within_a_run: cuts(ping(32), &[(0, 16, true), (16, 32, true), (8, 24, true), (32, 40, false)])
        => pong(32);
    fragment_congested: marked(ping(24), [2, 3]) => pong(24).class(3);
    fragments_with_and_without_ecn: marked(ping(24), [0, 2]) => BadFragment;
    fragment_duplicate: pieces(ping(33), &[0, 0]) => DuplicateFragment;
    fragments_incomplete: pieces(ping(33), &[0, 2]) => HELD;
    fragments_overlapping: cuts(ping(24), &[(0, 16, true), (8, 32, false)]) => BadFragment;
    fragments_after_an_overlap: cuts(ping(24), &[(0, 16, true), (8, 24, true), (16, 32, false)]) => HELD;
    fragment_empty: cuts(ping(24), &[(8, 8, true)]) => BadFragment;
    fragment_past_the_last: cuts(ping(24), &[(16, 32, false), (32, 40, true)]) => BadFragment;
    fragments_with_two_ends: cuts(ping(24), &[(16, 32, false), (8, 16, false)]) => BadFragment;
    fragments_past_65535: ping(65508).fragments(1480) => BadFragment;
    fragments_past_65535_with_options: ping(65504).options(&[1; 4]).fragments(1472) => BadFragment;

    v6_echo: ping6(57) => pong6(57);
    v6_echo_empty: ping6(0) => pong6(0);
    v6_link_local: ping6(8).source("fe80::1").destination(OUR_LINK_LOCAL)
        => pong6(8).source(OUR_LINK_LOCAL).destination("fe80::1");
    v6_second_address: ping6(8).destination("fd00::4") => pong6(8).source("fd00::4");
    v6_hop_limit_0: ping6(8).ttl(0) => pong6(8);
    v6_traffic_class: ping6(8).class(0xb9).patch(16, &[0x12, 0x34]) => pong6(8).class(0xb9);
    v6_code: ping6(8).code(5) => pong6(8).code(5);
    v6_trailing_bytes: ping6(1).resized(70) => pong6(1);
    v6_filling_the_mtu: ping6(1452) => pong6(1452);
    v6_over_the_mtu: ping6(1453) => pong6(1453).fragments(1448);
    v6_all_nodes: ping6(8).destination("ff02::1").to_mac(ALL_NODES_MAC) => pong6(8);
    v6_all_nodes_from_link_local: ping6(8).source("fe80::1").destination("ff02::1")
        => pong6(8).source(OUR_LINK_LOCAL).destination("fe80::1");
    v6_all_nodes_from_second_subnet: ping6(8).source("2001:db8:ff::1").destination("ff02::1")
        => pong6(8).source("2001:db8:ff::3").destination("2001:db8:ff::1");
    v6_all_nodes_from_unique_local: ping6(8).source("fd12::1").destination("ff02::1")
        => pong6(8).source("fd00::4").destination("fd12::1");
    v6_solicited_node: ping6(8).destination(OUR_GROUP) => pong6(8);
    v6_all_routers: ping6(8).destination("ff02::2") => OtherAddress;
    v6_other_address: ping6(8).destination("2001:db8::3") => OtherAddress;
    v6_multicast_sender: ping6(8).source("ff02::1") => BadSender;
    v6_loopback_sender: ping6(8).source("::1") => BadSender;
    v6_unspecified_sender: ping6(8).source("::") => BadSender;
    v6_own_sender: ping6(8).source(OURS_V6) => BadSender;
    v6_group_mac_sender: ping6(8).sent_by(ALL_NODES_MAC) => BadSender;
    v6_bad_checksum: ping6(9).patch(70, &[0xaa]) => BadChecksum;
    v6_length_too_long: ping6(8).patch(19, &[17]) => Truncated;
    v6_length_too_short: ping6(8).patch(19, &[15]) => BadChecksum;
    v6_length_zero: ping6(8).behind(0, &PADDING).patch(19, &[0]) => Truncated;
    v6_wrong_version: ping6(8).patch(14, &[0x40]) => BadHeader;
    v6_header_cut_short: ping6(8).resized(53) => Truncated;
    v6_icmp_under_8_bytes: ping6(0).message(&[128, 0, 0, 0, 0, 0, 1]) => Truncated;
    v6_reply_to_us: ping6(0).message(&echo_message(129, 8)) => NotARequest;
    v6_udp: ping6(8).protocol(17) => OtherProtocol;

    v6_hop_by_hop: ping6(8).behind(0, &[5, 2, 0, 0, 1, 0]) => pong6(8);
    v6_destination_options: ping6(8).behind(60, &PADDING).behind(0, &PADDING) => pong6(8);
    v6_hop_by_hop_not_first: ping6(8).behind(0, &PADDING).behind(60, &PADDING) => BadHeader;
    v6_option_to_skip: ping6(8).behind(60, &[0x1e, 4, 1, 2, 3, 4]) => pong6(8);
    v6_option_to_discard: ping6(8).behind(60, &[0x5e, 4, 1, 2, 3, 4]) => BadOption;
    v6_option_to_report: ping6(8).behind(0, &[0x9e, 4, 1, 2, 3, 4]) => BadOption;
    v6_option_too_long: ping6(8).behind(60, &[0x1e, 5, 1, 2, 3, 4]) => BadOption;
    v6_padding_not_zero: ping6(8).behind(60, &[1, 4, 0, 0, 0, 1]) => BadOption;
    v6_padding_too_long: ping6(8).behind(60, &[0; 14]) => BadOption;
    v6_eight_options: ping6(8).behind(60, &bytes![[30, 0].repeat(8), [0; 6]]) => pong6(8);
    v6_nine_options: ping6(8).behind(60, &bytes![[30, 0].repeat(9), [0; 4]]) => BadOption;
    v6_finished_route: ping6(8).behind(43, &[0; 6]) => pong6(8);
    v6_source_route: ping6(8).behind(43, &bytes![[0, 1, 0, 0, 0, 0], v6(PEER_V6)]) => SourceRoute;
    v6_segment_routing: ping6(8).behind(43, &[4, 0, 0, 0, 0, 0]) => SourceRoute;

    v6_atomic_fragment: ping6(8).fragments(16) => pong6(8);
    v6_fragments: pieces(ping6(33), &[2, 0, 2, 1]) => pong6(33);
    v6_fragments_interleaved: interleaved(ping6(33), ping6(34))
        => vec![Frame::from(pong6(33)), pong6(34).into()];
    v6_fragments_among_headers: Vec::from_iter(
        ping6(33).behind(60, &PADDING).fragments(24).into_iter().map(with_hop_by_hop)
    ) => pong6(33);
    v6_fragments_longest: ping6(65527).fragments(1448) => pong6(65527).fragments(1448);
    v6_fragment_congested: marked(ping6(24), [1, 3]) => pong6(24).class(3);
    v6_fragments_past_65535: ping6(65528).fragments(1448) => BadFragment;
    v6_fragments_past_65535_with_headers: Vec::from_iter(
        ping6(65520).fragments(1440).into_iter().map(with_hop_by_hop)
    ) => BadFragment;
    v6_fragments_incomplete: pieces(ping6(33), &[0, 2]) => HELD;
    v6_fragments_overlapping: cuts(ping6(24), &[(0, 16, true), (8, 32, false)]) => BadFragment;
    v6_fragment_with_odd_bytes: cuts(ping6(24), &[(0, 19, true)]) => BadFragment;
    v6_odd_fragment_among_sound_ones:
        cuts(ping6(24), &[(0, 16, true), (16, 19, true), (16, 32, false)]) => pong6(24);
    v6_first_fragment_without_icmp: cuts(ping6(8).behind(60, &PADDING), &[(0, 8, true)]) => BadFragment;
    v6_headers_across_fragments: ping6(8).behind(60, &PADDING).behind(60, &PADDING).fragments(8)
        => pong6(8);
    v6_two_fragment_headers: ping6(8).behind(44, &[0; 6]).fragments(64) => BadHeader;

    solicit_multicast: ask().to_mac([0x33, 0x33, 0xff, 0, 0, 2]) => tell(OURS_V6);
    solicit_link_local: solicit(OUR_LINK_LOCAL, &PEER_MAC_OPTION) => tell(OUR_LINK_LOCAL);
    solicit_without_option: solicit(OURS_V6, &[]) => tell(OURS_V6);
    solicit_by_a_stranger_without_option: solicit(OURS_V6, &[]).source("fe80::77")
        => tell(OURS_V6).destination("fe80::77");
    solicit_mac_in_option: solicit(OURS_V6, &bytes![[1, 1], OTHER_MAC]).source("fe80::9")
        => tell(OURS_V6).destination("fe80::9").to_mac(OTHER_MAC);
    solicit_unicast: ask().destination(OURS_V6) => advert(OURS_V6, SOLICITED, &[]);
    solicit_duplicate_detection: solicit(OURS_V6, &[14, 1, 1, 2, 3, 4, 5, 6]).source("::")
        => advert(OURS_V6, OVERRIDE, &OUR_MAC_OPTION).destination("ff02::1").to_mac(ALL_NODES_MAC);
    solicit_other_target: solicit("2001:db8::1:0:2", &PEER_MAC_OPTION) => OtherAddress;
    solicit_hop_limit_254: ask().ttl(254) => BadSolicitation;
    solicit_code_1: ask().code(1) => BadSolicitation;
    solicit_bad_checksum: ask().patch(58, &[1]) => BadChecksum;
    solicit_cut_short: ask().message(&echo_message(135, 15)) => Truncated;
    solicit_empty_option: solicit(OURS_V6, &[1, 0, 2, 0, 0, 0, 0, 1]) => BadSolicitation;
    solicit_long_mac_option: solicit(OURS_V6, &bytes![[1, 2], [2; 14]]) => BadSolicitation;
    solicit_unspecified_with_mac: ask().source("::") => BadSolicitation;
    solicit_unspecified_by_unicast: solicit(OURS_V6, &[]).source("::").destination(OURS_V6)
        => BadSolicitation;
    solicit_own_sender: ask().source(OURS_V6) => BadSender;
    solicit_in_atomic_fragment: ask().fragments(64) => BadSolicitation;
    solicit_in_fragments: ask().fragments(24) => BadSolicitation;
}
