//! The fast path for plain IPv4 echo. `Checked` holds it equal to the general path on every frame
//! of every test; these lead it to its own edges.

use ping_responder::protocol::{Reassembly, Responder};
use rstest::rstest;

use crate::traffic::checker::Checked;
use crate::traffic::frames::*;

#[rstest]
#[case(ping(0).into(), pong(0).into())]
#[case(ping(0).resized(60), pong(0).into())]
#[case(ping(57).flags(0x40).into(), pong(57).into())]
#[case(ping(1472).into(), pong(1472).into())]
#[case(ping(8).source("10.0.0.2").into(), pong(8).destination("10.0.0.2").into())]
#[case(ping(8).destination("198.51.100.0").into(), pong(8).source("198.51.100.0").into())]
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
fn it_agrees_where_a_checksum_passes_through_zero() {
    let mut responder = Checked::new(ipv4_host().build().unwrap());
    for near in [0_u16, 0x0800, 0xf7ff] {
        for word in (-3..=3).map(|step| near.wrapping_add_signed(step)) {
            let request = ping(0).message(&bytes![[8, 0, 0, 0, 0, 0], word.to_be_bytes()]);
            responder.feed(&Frame::from(request.clone()), None);
            // The other way to write a checksum of zero.
            responder.feed(&request.patch(36, &[0xff, 0xff]), None);
        }
    }
    let mut frame = Frame::from(ping(0));
    for id in 0..=u16::MAX {
        frame = frame.patch(18, &id.to_be_bytes());
        seal(&mut frame[14..34], 10, &[]);
        responder.feed(&frame, None);
    }
}
