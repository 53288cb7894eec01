//! Calls that are too small for a model test of their own.

use dpdk::mbuf::{DriverField, DriverFlag, Timestamps};
use dpdk::port::{Bond, BondMode, Memif, Vhost};
use dpdk::wire::{EtherType, Ethernet, Frame, FrameMut, Ipv4, Protocol, Udp};
use dpdk::{MacAddr, Mbuf, PortConfig, Vdev, ring, sys, testing};

fn ethernet() -> Ethernet {
    Ethernet::new(
        MacAddr::new([2, 0, 0, 0, 0, 1]),
        MacAddr::BROADCAST,
        EtherType::IPV4,
    )
}

fn ipv4() -> Ipv4 {
    Ipv4::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), Protocol::UDP)
}

fn datagram(payload: &[u8]) -> Mbuf {
    let mut packet = testing::pool(7).alloc_from(payload).unwrap();
    packet.push_header(Udp::new(4000, 53)).unwrap();
    packet.push_header(ipv4()).unwrap();
    packet.push_header(ethernet()).unwrap();
    packet.fill_checksums().unwrap();
    packet
}

#[test]
fn headers_for_a_separate_payload_are_those_of_the_whole_packet() {
    let pool = testing::pool(7);
    let (mut headers, payload) = (
        pool.alloc().unwrap(),
        pool.alloc_from(b"odd length!").unwrap(),
    );
    headers
        .push_header_for(Udp::new(4000, 53), &payload)
        .unwrap();
    headers.push_header_for(ipv4(), &payload).unwrap();
    headers.push_header_for(ethernet(), &payload).unwrap();
    headers.fill_checksums_for(&payload).unwrap();
    assert_eq!(
        [headers.data(), payload.data()].concat(),
        datagram(b"odd length!").data()
    );
}

#[test]
fn swapping_ports_keeps_the_checksum_right() {
    let mut bytes = datagram(b"hello").to_vec();
    Udp::split_mut(&mut bytes[34..]).unwrap().0.swap_ports();
    let frame = Frame::parse(&bytes).unwrap();
    let udp = frame.udp().unwrap();
    assert_eq!((udp.source_port(), udp.destination_port()), (53, 4000));
    frame.verify_checksums().unwrap();

    let mut segment = [0; 20];
    (segment[1], segment[3], segment[12]) = (1, 2, 0x50);
    dpdk::wire::Tcp::split_mut(&mut segment)
        .unwrap()
        .0
        .swap_ports();
    assert_eq!(segment[..4], [0, 2, 0, 1]);
}

#[test]
fn ip_options_are_the_bytes_between_the_headers() {
    let mut bytes = datagram(b"hello").to_vec();
    assert!(FrameMut::parse(&mut bytes).unwrap().ip_options().is_empty());
    bytes.splice(34..34, [1, 1, 1, 0]);
    (bytes[14], bytes[17]) = (0x46, bytes[17] + 4);
    assert_eq!(
        FrameMut::parse(&mut bytes).unwrap().ip_options(),
        [1, 1, 1, 0]
    );
}

#[test]
fn a_packet_type_says_whether_it_is_a_tunnel() {
    let packet = datagram(b"");
    for (bits, is_tunnel) in [
        (sys::RTE_PTYPE_L4_UDP, false),
        (sys::RTE_PTYPE_TUNNEL_VXLAN, true),
    ] {
        // SAFETY: the packet is ours, and a driver may write any type there.
        unsafe { (*packet.as_ptr().cast::<sys::dpdk_rs_mbuf>()).packet_type = bits };
        assert_eq!(packet.packet_type().is_tunnel(), is_tunnel);
    }
}

#[test]
fn a_drivers_field_and_flag_can_be_written() {
    let (eal, mut packet) = (testing::eal(), datagram(b""));
    Timestamps::register(eal).unwrap();
    let field = DriverField::<u64>::find(eal, "rte_dynfield_timestamp").unwrap();
    let flag = DriverFlag::find(eal, "rte_dynflag_rx_timestamp").unwrap();
    // SAFETY: no C code reads this packet.
    let (writable_field, writable_flag) = unsafe { (field.into_writable(), flag.into_writable()) };
    writable_field.set(&mut packet, 99);
    writable_flag.set(&mut packet, true);
    assert_eq!((field.get(&packet), flag.get(&packet)), (99, true));
}

#[test]
fn a_vector_enters_and_leaves_a_ring_whole_or_not_at_all() {
    let (mut producer, mut consumer) = ring::spsc::<u64>(testing::eal(), 4).unwrap();
    let (mut first, mut second, mut out) = (vec![1, 2, 3], vec![4, 5], vec![0]);
    assert!(producer.enqueue_all_from(&mut first) && first.is_empty());
    assert!(!producer.enqueue_all_from(&mut second) && second == [4, 5]);
    assert!(!consumer.dequeue_exactly_into(&mut out, 4) && out == [0]);
    assert!(consumer.dequeue_exactly_into(&mut out, 2) && out == [0, 1, 2]);
}

#[test]
fn what_a_port_says_it_can_do_is_what_configure_takes() {
    let config = PortConfig::new(&testing::pool(2047));
    let null = || testing::eal().attach(&Vdev::null()).unwrap();
    let info = null().info().clone();
    let takes = |config: PortConfig| null().configure(&config).is_ok();
    assert_eq!(
        takes(config.clone().vlan_filter(true)),
        info.can_filter_vlans()
    );
    assert_eq!(
        takes(config.clone().rx_timestamps(true)),
        info.can_timestamp()
    );
    assert_eq!(
        takes(config.rx_descriptors(96)),
        !info.rx_descriptors().needs_power_of_two()
    );
}

#[test]
fn a_bond_gives_its_members_back_in_order() {
    let [first, second] = [(); 2].map(|()| testing::eal().attach(&Vdev::null()).unwrap());
    let ids = [first.id(), second.id()];
    let members = Bond::new(BondMode::Balance, first)
        .member(second)
        .into_members();
    assert!(members.iter().map(|port| port.id()).eq(ids));
}

#[test]
fn memif_links_share_a_socket_file_by_their_numbers() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("memif");
    let server = |number| {
        let server = Memif::server(socket.to_str().unwrap()).socket_is_file(true);
        testing::eal().attach(&server.link_number(number).into())
    };
    let _servers = [server(1).unwrap(), server(2).unwrap()];
    assert!(socket.exists());
    server(2).unwrap_err();
}

#[test]
fn vhost_takes_its_segmentation_argument() {
    let folder = tempfile::tempdir().unwrap();
    let vdev = Vdev::from(Vhost::server(folder.path().join("vhost")).tcp_segmentation(true));
    assert!(vdev.to_string().contains("tso=1"), "{vdev}");
    testing::eal().attach(&vdev).unwrap();
}

#[cfg(feature = "flow")]
#[test]
fn an_egress_rule_is_not_also_for_ingress() {
    let raw = dpdk::flow::RawRule::new(&dpdk::flow::Rule::new().egress());
    assert_eq!(
        (raw.attributes().ingress(), raw.attributes().egress()),
        (0, 1)
    );
}
