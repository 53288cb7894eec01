//! The fast path for plain IPv4 echo. `Checked` holds it equal to the general path on every frame
//! of every test; these lead it to its own edges.

use ping_responder::protocol::{Reassembly, Responder};
use rstest::rstest;

use traffic::checker::Checked;
use traffic::frames::*;

#[rstest]
#[case(ping(0).into(), pong(0).into())]
#[case(ping(0).resized(60), pong(0).into())]
#[case(ping(57).flags(0x40).into(), pong(57).into())]
#[case(ping(1472).into(), pong(1472).into())]
#[case(ping(8).source("10.0.0.9").into(), pong(8).destination("10.0.0.9").into())]
fn it_takes_ordinary_requests(#[case] mut frame: Frame, #[case] reply: Frame) {
    let responder = Responder::new(host().build().unwrap(), Reassembly::new());
    let len = responder.answer_plain_echo(&mut frame).unwrap();
    assert_eq!(frame[..len], reply);
}

#[test]
fn it_agrees_on_every_value_of_every_header_byte() {
    let mut responder = Checked::new(host().mtu(1280).build().unwrap());
    for (at, byte) in (0..42).flat_map(|at| (0..=u8::MAX).map(move |byte| (at, byte))) {
        let mut frame = ping(9).patch(at, &[byte]);
        responder.feed(&frame, None);
        seal(&mut frame[14..34], 10, &[]);
        seal(&mut frame[34..], 2, &[]);
        responder.feed(&frame, None);
    }
    for len in 1250..1255 {
        responder.feed(&Frame::from(ping(len)), None);
    }
}

#[test]
fn it_agrees_on_every_value_of_both_checksums() {
    let mut responder = Checked::new(ipv4_host().build().unwrap());
    let mut frame = ping(0).patch(38, &[0, 0]);
    for word in (0..=u16::MAX).map(u16::to_be_bytes) {
        frame = frame.patch(18, &word).patch(40, &word);
        seal(&mut frame[14..34], 10, &[]);
        seal(&mut frame[34..], 2, &[]);
        responder.feed(&frame, None);
        for at in [24, 36]
            .into_iter()
            .filter(|&at| frame[at..at + 2] == [0, 0])
        {
            // The other way to write a checksum of zero.
            responder.feed(&frame.clone().patch(at, &[0xff, 0xff]), None);
        }
    }
}
