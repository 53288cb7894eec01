//! What holds for any bytes at all. The fuzz target shares it.

use dpdk::wire::{
    Frame, FrameMut, GeneveOption, Inner, IpPacket, IpPacketMut, Tunnel, TunnelHeader, WireError,
};

pub fn check(bytes: &[u8]) {
    check_frame(bytes);
    check_ip_packet(bytes);
}

fn check_ip_packet(bytes: &[u8]) {
    let _ = format!("{:?}", IpPacket::parse_lenient(bytes));
    let Ok(packet) = IpPacket::parse(bytes) else {
        return;
    };
    // The same bytes in a frame must read the same.
    let link = [&[2; 12][..], &packet.ether_type().get().to_be_bytes()].concat();
    let framed = [&link, bytes].concat();
    let frame = Frame::parse(&framed).unwrap();
    for ip in [packet, frame.ip().unwrap()] {
        assert_eq!(Some(ip.five_tuple()), frame.five_tuple());
        assert_eq!((ip.payload(), ip.esp()), (frame.payload(), frame.esp()));
        assert_eq!(ip.payload_offset() + link.len(), frame.payload_offset());
        assert_eq!(ip.as_bytes(), &framed[link.len()..frame.unpadded_len()]);
        assert_eq!(ip.verify_checksums(), frame.verify_checksums());
    }
    check_tunnel(packet.tunnel(), bytes);
    let mut copy = bytes.to_vec();
    if IpPacketMut::parse(&mut copy)
        .unwrap()
        .fill_checksums()
        .is_ok()
    {
        assert_eq!(IpPacket::parse(&copy).unwrap().verify_checksums(), Ok(()));
    }
}

fn check_tunnel(found: Result<Option<Tunnel<'_>>, WireError>, outer: &[u8]) {
    let Ok(Some(tunnel)) = found else {
        return;
    };
    let (payload, options) = (tunnel.payload(), tunnel.options());
    assert_eq!(
        payload,
        &outer[tunnel.payload_offset()..][..tunnel.payload_len()]
    );
    match tunnel.header() {
        TunnelHeader::Geneve(_) => {
            let lengths = GeneveOption::all_in(options).map(|it| 4 + it.data().len());
            assert_eq!(lengths.sum::<usize>(), options.len());
        }
        TunnelHeader::Gtpu(gtpu) => {
            let lengths = gtpu.extensions(options).map(|it| 2 + it.content().len());
            assert_eq!(lengths.sum::<usize>(), options.len().saturating_sub(4));
            let _ = (gtpu.sequence(options), gtpu.qos_flow(options));
        }
        TunnelHeader::Mpls(stack) => {
            assert_eq!(
                stack.iter().position(|it| it.is_bottom()),
                Some(stack.len() - 1)
            );
        }
        _ => {}
    }
    match tunnel.inner() {
        Ok(Inner::Frame(_)) => check_frame(payload),
        Ok(Inner::Ip(_)) => check_ip_packet(payload),
        _ => {}
    }
}

fn check_frame(bytes: &[u8]) {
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
    let _ = (frame.ipv4_options(), frame.tcp_options(), frame.esp());
    check_tunnel(frame.tunnel(), bytes);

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
