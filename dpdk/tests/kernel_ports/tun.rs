//! A TUN, whose packets start at their IP header.

use std::net::UdpSocket;

use super::*;

#[rstest]
#[case("192.0.2.1", "192.0.2.2", Network::Ipv4)]
#[case("2001:db8::1", "2001:db8::2", Network::Ipv6)]
fn a_datagram_of_the_kernel_is_received_and_answered(
    #[case] near: &str,
    #[case] far: &str,
    #[case] network: Network,
) {
    let Some(eal) = eal_in_network_for(&Vdev::tap("unused")) else {
        return;
    };
    let pool = Mempool::new(&eal, 2047).unwrap();
    let port = eal.attach(&Vdev::tun("tun0")).unwrap();
    let info = port.info();
    assert!(info.carries_ip_packets());
    assert_eq!(
        (info.rx_offloads(), info.tx_offloads()),
        (RxOffloads::SCATTER, TxOffloads::MULTI_SEGS)
    );
    let (_, mut rx, mut tx) = start(port, &PortConfig::new(&pool));
    let (addresses, address_len, flags) = match network {
        Network::Ipv4 => (12, 4, ""),
        _ => (8, 16, " nodad"),
    };
    ip(&format!("address add {near} peer {far} dev tun0{flags}"));
    let mut socket = None;
    netns::wait_until("the address and its route", || {
        socket = UdpSocket::bind((near, 4000)).ok();
        socket.take_if(|it| it.connect((far, 7)).is_err());
        socket.is_some()
    });
    let socket = socket.unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.send(b"there and back").unwrap();

    let mut burst = Burst::<1>::new();
    netns::wait_until("the datagram", || {
        burst.clear();
        rx.receive(&mut burst) == 1 && burst[0].data().ends_with(b"there and back")
    });
    let udp = addresses + 2 * address_len;
    assert_eq!(
        (burst[0].len(), burst[0].packet_type().network()),
        (udp + 8 + 14, Some(network))
    );
    assert_eq!(burst[0].parse_ip().unwrap().destination().to_string(), far);
    // Swapping both pairs leaves the checksums right.
    burst[0].data_mut()[addresses..udp].rotate_left(address_len);
    burst[0].data_mut()[udp..udp + 4].rotate_left(2);
    assert_eq!(tx.send(&mut burst), Ok(1));
    let mut answer = [0; 64];
    let len = socket.recv(&mut answer).unwrap();
    assert_eq!(&answer[..len], b"there and back");
}
