//! What holds for any bytes at all. The fuzz target shares it.

use dpdk::wire::{Frame, FrameMut};

pub fn check(bytes: &[u8]) {
    let lenient = Frame::parse_lenient(bytes);
    let _ = format!("{lenient:?}");
    let Ok(frame) = Frame::parse(bytes) else {
        return;
    };
    assert_eq!(lenient.unwrap().five_tuple(), frame.five_tuple());
    let end = frame.payload_offset() + frame.payload().len();
    let offsets = [frame.network_offset(), frame.transport_offset(), end];
    assert!(offsets.is_sorted() && end <= frame.unpadded_len());
    assert!(frame.unpadded_len() <= bytes.len());
    let _ = (frame.vxlan(), frame.gre_key(), frame.verify_checksums());
    let _ = (frame.ipv4_options(), frame.tcp_options());

    let mut copy = bytes.to_vec();
    let mut changed = FrameMut::parse(&mut copy).unwrap();
    if changed.fill_checksums().is_err() {
        return assert_eq!(copy, bytes);
    }
    assert_eq!(changed.as_frame().verify_checksums(), Ok(()));
    if let (Some(source), Some(destination)) = (frame.source(), frame.destination()) {
        changed.set_source(destination).unwrap();
        changed.set_destination(source).unwrap();
    }
    let _ = (changed.set_source_port(7), changed.take_hop());
    assert_eq!(Frame::parse(&copy).unwrap().verify_checksums(), Ok(()));
}
