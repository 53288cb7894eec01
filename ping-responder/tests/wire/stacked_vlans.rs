//! A host on VLAN 5 inside VLAN 7.

use dpdk::VlanTag;
use ping_responder::protocol::{DropReason, Host, Verdict, VlanStack};
use rstest::rstest;

use traffic::checker::Checked;
use traffic::frames::*;

const SERVICE: u16 = 0x88a8;
const CUSTOMER: u16 = 0x8100;

fn on(vlans: &str) -> Host {
    let vlans: VlanStack = vlans.parse().unwrap();
    host().vlans(vlans).build().unwrap()
}

fn answer(vlans: &str, request: &[u8], stripped: Option<u16>) -> (Verdict, Vec<Frame>) {
    Checked::new(on(vlans)).answer(request, stripped.map(VlanTag::from_bits))
}

/// Each tag has a priority of its own.
fn stacked(frame: impl Into<Frame>, outer_type: u16) -> Frame {
    frame.tagged(0x2005).tagged_as(outer_type, 0xb007)
}

#[rstest]
#[case(arp_request(PEER, OURS), vec![arp_reply(OURS, PEER_MAC, PEER)])]
#[case(ping(1472).into(), vec![pong(1472).into()])]
#[case(ping(0).resized(60), vec![pong(0).into()])]
#[case(ping6(56).into(), vec![pong6(56).into()])]
#[case(ping(2000).into(), pong(2000).fragments(1480))]
#[case(solicit(OURS_V6, &[]).into(), vec![advert(OURS_V6, 0x60, &bytes![[2, 1], OUR_MAC]).into()])]
fn replies_keep_both_tags(#[case] request: Frame, #[case] reply: Vec<Frame>) {
    let reply = |outer_type| Vec::from_iter(reply.iter().map(|it| stacked(&it[..], outer_type)));
    for outer_type in [SERVICE, CUSTOMER] {
        let request = stacked(request.clone(), outer_type);
        assert_eq!(answer("7.5", &request, None).1, reply(outer_type));
        assert_eq!(
            answer("7.5", &request.clone().tagged(0), None).1,
            reply(outer_type)
        );
        assert_eq!(answer("88a8:7.5", &request, None).1, reply(SERVICE));
        assert_eq!(answer("8100:7.5", &request, None).1, reply(CUSTOMER));
    }
    let stripped = request.tagged(0x2005);
    assert_eq!(answer("7.5", &stripped, Some(0xb007)).1, reply(CUSTOMER));
    assert_eq!(
        answer("88a8:7.5", &stripped, Some(0xb007)).1,
        reply(SERVICE)
    );
}

#[test]
fn fragments_are_joined_inside_both_tags() {
    let fragments = |packet: Packet| {
        Vec::from_iter((packet.fragments(1480).into_iter()).map(|it| stacked(it, SERVICE)))
    };
    let (_, reply) = Checked::new(on("7.5")).answer_all(&fragments(ping(2000)));
    assert_eq!(reply, fragments(pong(2000)));
}

#[rstest]
#[case::untagged(ping(8).into(), None)]
#[case::outer_alone(ping(8).tagged(7), None)]
#[case::outer_alone_stripped(ping(8).into(), Some(7))]
#[case::inner_alone(ping(8).tagged(5), None)]
#[case::reversed(ping(8).tagged(7).tagged(5), None)]
#[case::another_inner(ping(8).tagged(6).tagged(7), None)]
#[case::another_outer(ping(8).tagged(5).tagged_as(SERVICE, 8), None)]
#[case::another_outer_stripped(ping(8).tagged(5), Some(8))]
#[case::inner_service_tag(ping(8).tagged_as(SERVICE, 5).tagged(7), None)]
#[case::a_third(ping(8).tagged(5).tagged(5).tagged(7), None)]
#[case::a_reserved_third(ping(8).tagged(0xfff).tagged(5).tagged(7), None)]
fn other_stacks_are_ignored(#[case] request: Frame, #[case] stripped: Option<u16>) {
    let (verdict, _) = answer("7.5", &request, stripped);
    assert_eq!(verdict, Verdict::Drop(DropReason::OtherVlan));
}

#[rstest]
#[case("7.5", &[SERVICE, CUSTOMER])]
#[case("88a8:7.5", &[SERVICE])]
#[case("8100:7.5", &[CUSTOMER])]
fn announcements_have_each_outer_type_in_use(#[case] vlans: &str, #[case] types: &[u16]) {
    let untagged = host().build().unwrap().announcements();
    let with = |&it| (untagged.iter()).map(move |frame| frame.clone().tagged(5).tagged_as(it, 7));
    let expected = Vec::from_iter(types.iter().flat_map(with));
    assert_eq!(on(vlans).announcements(), expected);
}

#[rstest]
fn a_stack_is_shown_as_it_is_written(#[values("7", "7.5", "88a8:1.4094", "8100:7.7")] text: &str) {
    assert_eq!(text.parse::<VlanStack>().unwrap().to_string(), text);
}

#[rstest]
#[case("", "`` is not a VLAN id")]
#[case("7.", "`` is not a VLAN id")]
#[case("0.5", "`0` is not a VLAN id")]
#[case("7.4095", "`4095` is not a VLAN id")]
#[case("7.5.3", "more than two VLANs")]
#[case("9100:7.5", "`9100` is not a tag type")]
#[case("88a8:7", "only the outer of two")]
fn a_malformed_stack_is_named(#[case] text: &str, #[case] message: &str) {
    let error = text.parse::<VlanStack>().unwrap_err().to_string();
    assert!(error.contains(message), "{error}");
}
