//! Whole bursts turned around at once, with each instruction set that the processor has. Building
//! each reply anew, which uses none of that code, is the judge.

use fearless_simd::{Level, Simd};
use ping_responder::protocol::{
    DropReason, Outcome, Places, Reassembly, ReplyKind, Responder, Verdict, VlanStack,
};
use proptest::prelude::*;

use crate::properties::seeded;
use traffic::frames::*;
use traffic::layout::mended;

fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(target_arch = "x86_64")]
    let lesser = [
        best.as_sse4_2().map(Simd::level),
        best.as_avx2().map(Simd::level),
    ];
    #[cfg(not(target_arch = "x86_64"))]
    let lesser = [best.as_neon().map(Simd::level)];
    let lesser = lesser.into_iter().flatten();
    lesser.chain([Level::baseline(), best]).collect()
}

/// Checks what each instruction set makes of `requests`, and gives it.
fn turned_around(requests: &[Frame], vlans: Option<VlanStack>, mtu: u16) -> Outcome {
    let host = host().vlans(vlans).mtu(mtu).build().unwrap();
    let mut responder = Responder::new(host, Reassembly::new());
    let mut outcomes = Vec::new();
    for level in levels() {
        responder = responder.with_vectors(level);
        let mut frames = requests.to_vec();
        let outcome = responder.turn_each_around(frames.iter_mut().map(Vec::as_mut_slice));
        for (place, (request, frame)) in requests.iter().zip(&frames).enumerate() {
            let mut expected = request.clone();
            if let Some(verdict) = verdict_on(place, frame, &outcome) {
                let rebuilt = responder.rebuild(&mut expected, None, &NOW);
                assert_eq!(verdict, rebuilt, "{level:?}, place {place}");
            }
            assert_eq!(*frame, expected, "{level:?}, place {place}");
        }
        outcomes.push(outcome);
    }
    outcomes.dedup();
    assert_eq!(outcomes.len(), 1, "the instruction sets differ");
    outcomes.remove(0)
}

fn verdict_on(place: usize, frame: &[u8], outcome: &Outcome) -> Option<Verdict> {
    let sets = [&outcome.undecided, &outcome.damaged, &outcome.echo_v6];
    let is_among = |places: &Places| places.clone().any(|it| it == place);
    let len = match is_among(&outcome.padded) {
        true => Responder::reply_len(frame).unwrap(),
        false => frame.len(),
    };
    let kind = match (sets.map(is_among), is_among(&outcome.padded)) {
        ([true, false, false], false) => return None,
        ([false, true, false], false) => return Some(Verdict::Drop(DropReason::BadChecksum)),
        ([false, false, true], _) => ReplyKind::EchoV6,
        ([false, false, false], _) => ReplyKind::EchoV4,
        _ => panic!("place {place} has two fates in {outcome:?}"),
    };
    Some(Verdict::InPlace { kind, len })
}

fn flipped(frame: impl Into<Frame>, at: usize, bits: u8) -> Frame {
    let mut frame = frame.into();
    let at = at % frame.len();
    frame[at] ^= bits;
    frame
}

#[test]
fn an_odd_frame_anywhere_costs_no_other_its_shortcut() {
    type Pick = fn(Outcome) -> Places;
    let odd: [(Frame, Pick); 6] = [
        (arp_request(PEER, OURS), |it| it.undecided),
        (
            pong(56).source(PEER).destination(OURS).to_mac(OUR_MAC),
            |it| it.undecided,
        ),
        (flipped(ping(56), 97, 1), |it| it.damaged),
        (flipped(ping(56), 24, 1), |it| it.damaged),
        (ping6(56).into(), |it| it.echo_v6),
        (ping(0).resized(60), |it| it.padded),
    ];
    for len in [1, 7, 8, 9, 17, Places::CAPACITY] {
        let plain = Vec::from_iter((0..len).map(|it| Frame::from(ping(it).id(it as u8))));
        assert!(turned_around(&plain, None, 1500).is_all_echo_v4());
        for place in (0..len.min(17)).chain([len - 1]) {
            for (frame, pick) in &odd {
                let mut requests = plain.clone();
                requests[place].clone_from(frame);
                let it = turned_around(&requests, None, 1500);
                let marks = [&it.undecided, &it.damaged, &it.echo_v6, &it.padded];
                assert_eq!(marks.map(Places::len).iter().sum::<usize>(), 1);
                assert!(pick(it).eq([place]), "place {place} of {len}");
            }
        }
    }
}

#[test]
fn the_longest_messages_are_summed_whatever_they_hold() {
    for (request, len) in [(ping as fn(_) -> _, 8972), (ping6, 8952)] {
        for filler in [0, 0x7f, 0x80, 0xff] {
            let frame = Frame::from(request(len));
            let payload = frame.len() - len;
            let frame = mended(frame.patch(payload, &vec![filler; len]));
            let damaged = flipped(frame.clone(), 5000, 1);
            let outcome = turned_around(&[frame, damaged], None, 9000);
            assert!(outcome.undecided.is_empty() && outcome.damaged.eq([1]));
        }
    }
}

#[test]
#[should_panic = "too long a burst"]
fn a_burst_with_more_frames_than_places_is_refused() {
    turned_around(&vec![ping(0).into(); Places::CAPACITY + 1], None, 1500);
}

/// Mostly sound requests, of every length at which the sum takes another way.
fn any_request() -> impl Strategy<Value = Frame> {
    let len = prop_oneof![8 => 0..340_usize, 1 => 1220..1260_usize];
    let parts = (len, 0..4, 0..12, any::<usize>(), any::<u8>());
    parts.prop_map(|(len, version, fault, at, byte)| {
        let request = if version == 0 { ping6(len) } else { ping(len) };
        let frame = Frame::from(request.id(byte).class(at as u8));
        match fault {
            0 => flipped(frame, at, byte),
            1 => mended(flipped(frame, at % 58, byte)),
            2 => frame[..12 + at % (frame.len() - 12)].to_vec(),
            3 => bytes![frame, vec![byte; at % 40]],
            _ => frame,
        }
    })
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn each_frame_fares_as_if_built_anew(
        requests in prop::collection::vec(any_request(), 0..=Places::CAPACITY),
        tags in prop::sample::select(vec![("", vec![]), ("7", vec![7]), ("7.5", vec![5, 7])]),
    ) {
        let (vlans, tags) = tags;
        let tagged = |frame| tags.iter().fold(frame, |frame: Frame, &tag| frame.tagged(tag));
        let requests = Vec::from_iter(requests.into_iter().map(tagged));
        let outcome = turned_around(&requests, vlans.parse().ok(), 1280);
        prop_assert!(outcome.undecided.len() <= 4 + requests.len() / 2);
    }
}
