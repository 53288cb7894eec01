//! Echo requests that are turned around where they lie. `Checked` holds that equal to a reply built
//! anew on every frame of every test; these lead it to its edges, for each kind of request.

use std::net::Ipv4Addr;

use ping_responder::protocol::{
    DropReason, Host, Reassembly, ReplyKind, Responder, Verdict, VlanStack,
};
use rstest::rstest;

use traffic::checker::Checked;
use traffic::frames::*;
use traffic::layout::mended;

fn usual_solicitation() -> Frame {
    solicit(OURS_V6, &bytes![[1, 1], PEER_MAC]).to_mac([0x33, 0x33, 0xff, 0, 0, 2])
}

fn on(vlans: &str) -> Host {
    let vlans = (!vlans.is_empty()).then(|| vlans.parse::<VlanStack>().unwrap());
    host().vlans(vlans).mtu(1280).build().unwrap()
}

#[rstest]
#[case("", ping(56).destination("198.51.100.0").into(), pong(56).source("198.51.100.0").into())]
#[case("", ping(56).source("10.0.0.2").into(), pong(56).destination("10.0.0.2").into())]
#[case("", ping6(56).into(), pong6(56).into())]
#[case("", ping6(0).destination(OUR_LINK_LOCAL).into(), pong6(0).source(OUR_LINK_LOCAL).into())]
#[case("7", ping(56).tagged(0xa007), pong(56).tagged(0xa007))]
#[case("7.5", ping6(9).tagged(5).tagged(7), pong6(9).tagged(5).tagged(7))]
#[case("7.5", ping(9).tagged(5).tagged_as(0x88a8, 7), pong(9).tagged(5).tagged_as(0x88a8, 7))]
fn it_serves_every_address_version_and_vlan(
    #[case] vlans: &str,
    #[case] mut frame: Frame,
    #[case] reply: Frame,
) {
    let verdict = Responder::new(on(vlans), Reassembly::new()).turn_around(&mut frame);
    assert!(matches!(verdict, Some(Verdict::InPlace { len, .. }) if len == reply.len()));
    assert_eq!(frame, reply);
}

#[rstest]
#[case("", ping6(9).into())]
#[case("7", arp_request(PEER, OURS).tagged(7))]
#[case("", usual_solicitation())]
#[case("7", ping(9).tagged(7))]
#[case("7.5", ping(9).tagged(5).tagged_as(0x88a8, 7))]
fn it_agrees_on_every_value_of_every_header_byte(#[case] vlans: &str, #[case] request: Frame) {
    let mut responder = Checked::new(on(vlans));
    for (at, byte) in
        (0..request.len().min(86)).flat_map(|at| (0..=u8::MAX).map(move |it| (at, it)))
    {
        let frame = request.clone().patch(at, &[byte]);
        responder.feed(&frame, None);
        responder.feed(&mended(frame), None);
    }
}

#[rstest]
#[case("", &[])]
#[case("7", &[0xa007])]
#[case("7.5", &[5, 7])]
fn a_burst_needs_no_second_pass_for_arp_or_solicitations(
    #[case] vlans: &str,
    #[case] tags: &[u16],
) {
    let arp = arp_request(PEER, OURS);
    let kinds = [
        arp.clone().resized(60),
        ping(9).into(),
        usual_solicitation(),
        ping6(9).into(),
        arp,
    ];
    let tagged = |frame: &Frame| {
        tags.iter()
            .fold(frame.clone(), |frame, &tag| frame.tagged(tag))
    };
    let requests = Vec::from_iter(kinds.iter().cycle().take(64).map(tagged));
    let mut frames = requests.clone();
    let responder = Responder::new(on(vlans), Reassembly::new());
    let answers = responder.answer_each_in_place(frames.iter_mut().map(Vec::as_mut_slice));
    let counts = ReplyKind::ALL.iter().map(|&kind| answers.replies(kind));
    assert!(counts.eq([25, 13, 13, 13]) && answers.padded.eq((0..64).step_by(5)));
    let mut judge = Checked::new(on(vlans));
    for (request, frame) in requests.iter().zip(frames) {
        assert_eq!(
            judge.answer(request, None).1,
            [&frame[..Responder::reply_len(&frame).unwrap()]]
        );
    }
}

#[rstest]
fn every_byte_of_every_length_is_summed(#[values(ping, ping6)] request: fn(usize) -> Packet) {
    let mut responder = Checked::new(on(""));
    for len in (0..140).chain(1230..1255) {
        let frame = Frame::from(request(len));
        assert!(!responder.answer(&frame, None).1.is_empty());
        for at in (frame.len() - len - 6..frame.len()).rev().take(146) {
            let (verdict, _) = responder.answer(&frame.clone().patch(at, &[frame[at] ^ 1]), None);
            assert_eq!(verdict, Verdict::Drop(DropReason::BadChecksum));
        }
    }
}

#[test]
fn it_agrees_on_ipv6_checksums_around_zero() {
    let mut responder = Checked::new(on(""));
    let zeroed = mended(ping6(0).patch(60, &[0, 0]));
    let to_zero = u16::from_be_bytes([zeroed[56], zeroed[57]]);
    for step in -600..=600 {
        let frame = mended(ping6(0).patch(60, &to_zero.wrapping_add_signed(step).to_be_bytes()));
        assert!(!responder.answer(&frame, None).1.is_empty());
        if step == 0 {
            assert_eq!(frame[56..58], [0, 0]);
            // The other way to write a checksum of zero.
            let (_, reply) = responder.answer(&frame.patch(56, &[0xff, 0xff]), None);
            assert!(!reply.is_empty());
        }
    }
}

#[test]
fn each_of_many_addresses_is_ours_and_none_between_them() {
    let in_net = |net: u32, last| Ipv4Addr::from_bits(10 << 24 | (net * net) << 8 | last);
    let nets = (0..250).map(|net| format!("{}/24", in_net(net, 2)).parse().unwrap());
    let host = Host::builder(OUR_MAC.into()).addresses(nets);
    let mut responder = Checked::new(host.build().unwrap());
    let mut drop_reason = |source: Ipv4Addr, destination: Ipv4Addr| {
        let frame = ping(0).patch(26, &bytes![source.octets(), destination.octets()]);
        match responder.answer(&mended(frame), None).0 {
            Verdict::Drop(reason) => Some(reason),
            _ => None,
        }
    };
    for net in 0..250 {
        let [peer, ours, broadcast] = [1, 2, 255].map(|last| in_net(net, last));
        assert_eq!(drop_reason(peer, ours), None);
        assert_eq!(drop_reason(peer, broadcast), Some(DropReason::OtherAddress));
        assert_eq!(drop_reason(ours, in_net(0, 2)), Some(DropReason::BadSender));
        assert_eq!(drop_reason(broadcast, ours), Some(DropReason::BadSender));
    }
}

#[test]
fn a_host_names_each_ethernet_group_once() {
    let macs = |host: Host| Vec::from_iter(host.multicast_macs().iter().map(|it| it.octets()));
    let solicited = |last| [0x33, 0x33, 0xff, 0, 0, last];
    let expected = [ALL_NODES_MAC, solicited(2), solicited(3), solicited(4)];
    assert_eq!(macs(on("")), expected);
    assert!(macs(ipv4_host().build().unwrap()).is_empty());
}
