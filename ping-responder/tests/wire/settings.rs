//! How the host's settings are checked, and what they change.

use std::num::NonZeroU8;

use dpdk::{VlanId, VlanTag};
use ping_responder::protocol::{DropReason, Endpoints, Host, HostBuilder, ReplyKind, Verdict};
use rstest::rstest;

use traffic::checker::Checked;
use traffic::frames::*;

fn answer(
    host: HostBuilder,
    request: impl Into<Frame>,
    stripped: Option<u16>,
) -> (Verdict, Vec<Frame>) {
    Checked::new(host.build().unwrap()).answer(&request.into(), stripped.map(VlanTag::from_bits))
}

fn on_vlan_7() -> HostBuilder {
    host().vlan(VlanId::new(7))
}

fn and_address(address: &str) -> HostBuilder {
    ipv4_host().addresses([address.parse().unwrap()])
}

#[rstest]
#[case(Host::builder(BROADCAST.into()), "ff:ff:ff:ff:ff:ff is not a unicast MAC")]
#[case(Host::builder([0; 6].into()), "00:00:00:00:00:00 is not a unicast MAC")]
#[case(Host::builder(OUR_MAC.into()), "no IP address")]
#[case(and_address("0.0.0.0/24"), "0.0.0.0 is the unspecified address")]
#[case(and_address("224.0.0.1/24"), "224.0.0.1 is a multicast address")]
#[case(and_address("127.0.0.2/8"), "127.0.0.2 is a loopback address")]
#[case(and_address("255.255.255.255/32"), "is the broadcast address")]
#[case(
    and_address("10.0.0.3/30"),
    "10.0.0.3 is its subnet's broadcast address"
)]
#[case(and_address("ff02::1/64"), "ff02::1 is a multicast address")]
#[case(and_address("::ffff:10.0.0.1/64"), "is an IPv4-mapped address")]
#[case(and_address("192.0.2.2/16"), "192.0.2.2 is given twice")]
#[case(ipv4_host().mtu(67), "MTU of 67 is out of range: use 68 to 9000")]
#[case(ipv4_host().mtu(9001), "MTU of 9001 is out of range")]
#[case(host().mtu(1279), "too small for IPv6, which needs 1280")]
fn impossible_settings_are_named(#[case] host: HostBuilder, #[case] message: &str) {
    let error = host.build().unwrap_err().to_string();
    assert!(error.contains(message), "{error}");
}

#[rstest]
fn a_host_without_ipv6_is_silent_on_it(#[values(OUR_LINK_LOCAL, "ff02::1")] to: &'static str) {
    let (verdict, _) = answer(ipv4_host(), ping6(8).destination(to), None);
    assert_eq!(verdict, Verdict::Drop(DropReason::OtherAddress));
}

#[rstest]
#[case(arp_request(PEER, OURS), vec![arp_reply(OURS, PEER_MAC, PEER)])]
#[case(ping(1472).into(), vec![pong(1472).into()])]
#[case(ping(0).resized(60), vec![pong(0).into()])]
#[case(ping6(56).into(), vec![pong6(56).into()])]
#[case(ping(2000).into(), pong(2000).fragments(1480))]
fn replies_keep_the_tag_and_its_priority(#[case] request: Frame, #[case] reply: Vec<Frame>) {
    let reply = Vec::from_iter(reply.into_iter().map(|frame| frame.tagged(0xa007)));
    assert_eq!(answer(on_vlan_7(), request.clone(), Some(0xa007)).1, reply);
    assert_eq!(answer(on_vlan_7(), request.tagged(0xa007), None).1, reply);
}

#[rstest]
#[case::untagged(on_vlan_7(), ping(8).into(), None)]
#[case::priority_only(on_vlan_7(), ping(8).tagged(0xa000), None)]
#[case::another(on_vlan_7(), ping(8).tagged(8), None)]
#[case::another_stripped(on_vlan_7(), ping(8).into(), Some(8))]
#[case::ours_within_ours(on_vlan_7(), ping(8).tagged(7), Some(7))]
#[case::service_tag(on_vlan_7(), ping(8).tagged(7).patch(12, &[0x88, 0xa8]), None)]
#[case::stripped_while_on_none(host(), ping(8).into(), Some(7))]
fn other_vlans_are_ignored(
    #[case] host: HostBuilder,
    #[case] request: Frame,
    #[case] stripped: Option<u16>,
) {
    assert_eq!(
        answer(host, request, stripped).0,
        Verdict::Drop(DropReason::OtherVlan)
    );
}

#[rstest]
#[case::ttl(host().ttl(NonZeroU8::MIN), ping(8), vec![pong(8).ttl(1).into()])]
#[case::hop_limit(host().ttl(NonZeroU8::MIN), ping6(8), vec![pong6(8).ttl(1).into()])]
#[case::jumbo(host().mtu(9000), ping(8972), vec![pong(8972).into()])]
#[case::least_mtu(ipv4_host().mtu(68), ping(100), pong(100).fragments(48))]
#[case::least_ipv6_mtu(host().mtu(1280), ping6(1233), pong6(1233).fragments(1232))]
fn replies_follow_the_settings(
    #[case] host: HostBuilder,
    #[case] request: Packet,
    #[case] reply: Vec<Frame>,
) {
    assert_eq!(answer(host, request, None).1, reply);
}

#[rstest]
#[case(OTHER_MAC, OTHER_MAC)]
#[case(BROADCAST, OUR_MAC)]
fn a_capture_is_answered_as_the_station_asked(#[case] asked: Mac, #[case] answering: Mac) {
    let host = || host().any_destination_mac(true);
    let (_, reply) = answer(host(), ping(8).to_mac(asked), None);
    assert_eq!(reply, [pong(8).sent_by(answering)]);
    let (_, reply) = answer(host(), arp_request(PEER, OURS).to_mac(asked), None);
    let is_at = arp_reply(OURS, PEER_MAC, PEER).sent_by(answering);
    assert_eq!(reply, [is_at.patch(22, &answering)]);
}

#[rstest]
#[case(arp_request(PEER, OURS).resized(60), ReplyKind::Arp, 42)]
#[case(ping(56).into(), ReplyKind::EchoV4, 98)]
#[case(ping(56).tagged(0), ReplyKind::EchoV4, 98)]
#[case(ping6(56).into(), ReplyKind::EchoV6, 118)]
#[case(solicit(OURS_V6, &[1, 1, 2, 0, 0, 0, 0, 1]).into(), ReplyKind::NeighborAdvert, 86)]
fn plain_replies_are_made_in_place(
    #[case] request: Frame,
    #[case] kind: ReplyKind,
    #[case] len: usize,
) {
    assert_eq!(
        answer(host(), request, None).0,
        Verdict::InPlace { kind, len }
    );
}

#[rstest]
fn each_address_is_announced_once(#[values(false, true)] link_local_given: bool) {
    let link_local = format!("{OUR_LINK_LOCAL}/64").parse().ok();
    let host = and_address("2001:db8::2/64").addresses(link_local.filter(|_| link_local_given));
    let to_all = |address| {
        let advert = advert(address, 0x20, &bytes![[2, 1], OUR_MAC]);
        advert.destination("ff02::1").to_mac(ALL_NODES_MAC)
    };
    let gratuitous = arp_request(OURS, OURS).sent_by(OUR_MAC).patch(22, &OUR_MAC);
    let expected = [gratuitous, to_all(OURS_V6), to_all(OUR_LINK_LOCAL)];
    let announced = host.vlan(VlanId::new(7)).build().unwrap().announcements();
    assert_eq!(announced, expected.map(|frame| frame.tagged(7)));
}

#[rstest]
fn a_frame_cut_before_its_addresses_has_no_endpoints(
    #[values((arp_reply(OURS, PEER_MAC, PEER), 42), (pong(0).tagged(7), 38), (pong6(0).into(), 54))]
    reply: (Frame, usize),
) {
    let (frame, headers_len) = reply;
    for len in 0..=frame.len() {
        assert_eq!(Endpoints::of(&frame[..len]).is_some(), len >= headers_len);
    }
}

#[test]
fn the_manual_lists_every_counter_by_its_name() {
    let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/protocol.md");
    let manual = std::fs::read_to_string(manual).unwrap();
    let kinds = ReplyKind::ALL.iter().map(|kind| kind.name());
    for name in kinds.chain(DropReason::ALL.iter().map(|reason| reason.name())) {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
    }
}
