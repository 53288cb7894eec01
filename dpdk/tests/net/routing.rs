//! The router's two paths, and its table.

use std::net::IpAddr;

use dpdk::net::{Host, Interface, InterfaceId, Recipient, Route, RouteTable, Router};
use dpdk::{Burst, Mbuf, PortId, VlanId, testing};

use crate::rig::*;

const TAGGED: InterfaceId = InterfaceId::new(PORT, VlanId::new(7));
const NARROW: InterfaceId = InterfaceId::new(PortId::new(1), None);

fn table(version: usize, routes: &[&str]) -> dpdk::Result<RouteTable> {
    let interface = |id, addresses: [&str; 2]| {
        Interface::new(id, OUR_MAC).with_address(addresses[version].parse().unwrap())
    };
    let interfaces = [
        interface(PORT.into(), ["10.0.0.1/24", "2001:db8::1/64"]),
        interface(NARROW, ["10.0.1.1/24", "2001:db8:1::1/64"]).with_mtu(1280),
        interface(TAGGED, ["10.0.7.1/24", "2001:db8:7::1/64"]),
    ];
    RouteTable::new(
        testing::eal(),
        interfaces,
        routes.iter().map(|it| it.parse().unwrap()),
    )
}

/// What leaves, without padding, and without the IPv4 identification that each host chooses.
fn describe((port, mut frame): (PortId, Mbuf)) -> (PortId, Vec<u8>) {
    frame.trim_padding().unwrap();
    let mut bytes = frame.to_vec();
    let mut frame = dpdk::wire::FrameMut::parse_lenient(&mut bytes).unwrap();
    if let Some(ip) = frame.ipv4() {
        ip.set_id(0);
    }
    (port, bytes)
}

#[test]
fn the_fast_path_does_what_the_general_path_does() {
    let v4 = "10.0.0.2 10.0.1.2 10.0.7.2 192.0.2.1 169.1.1.1 240.0.0.1 169.254.1.1 0.1.1.1 127.0.0.1 \
              224.0.0.9 255.255.255.255 | 10.0.1.1 10.0.1.255";
    let v6 = "2001:db8::2 2001:db8:1::2 2001:db8:7::2 2001:db8:9::9 64:ff9b::1 fec0::1 fe80::9 :: ::1 \
              ::ffff:10.0.0.2 ff02::9 | 2001:db8:1::1";
    for (version, (addresses, route)) in [(v4, "0.0.0.0/0,10.0.1.2"), (v6, "::/0,2001:db8:1::2")]
        .into_iter()
        .enumerate()
    {
        let list = |text: &str| Vec::from_iter(text.split_whitespace().map(ip));
        let (sources, own) = addresses.split_once('|').unwrap();
        let (sources, destinations) = (list(sources), [list(sources), list(own)].concat());
        let (rig, routes) = (Rig::new(8), table(version, &[route]).unwrap());
        for (number, &address) in (0..3).zip(&sources) {
            let (id, _) = routes.lookup(address).unwrap();
            rig.table.insert(id, address, mac_of(number)).unwrap();
        }
        let mut router = Router::new(&rig.pool, &rig.table, &routes);
        let mut model = Host::new(&rig.pool, &rig.table);
        for interface in routes.interfaces() {
            model.add_interface(interface.clone()).unwrap();
        }
        let (mut random, mut forwarded) = (fastrand::Rng::with_seed(version as u64), 0);
        for step in 0..3000 {
            let mut pick = |all: &[IpAddr]| *random.choice(all).unwrap();
            let (from, to, now) = (pick(&sources), pick(&destinations), rig.at(step));
            let len = *random.choice(&[0, 1232, 1233, 1252, 1253]).unwrap();
            let mut packet = rig.udp_frame(from, to, &vec![1; len]);
            let mut frame = packet.parse_mut().unwrap();
            let hops = *random.choice(&[0, 1, 2, 64, 64, 64]).unwrap();
            if let Some(ip) = frame.ipv4() {
                ip.set_ttl(hops);
                ip.set_dont_fragment(random.bool());
            } else if let Some(ip) = frame.ipv6() {
                ip.set_hop_limit(hops);
            }
            match random.u8(..10) {
                0 => packet.data_mut()[random.usize(..22)] ^= 1 << random.u8(..8),
                1 => packet
                    .push_vlan(VlanId::new(random.u16(7..9)).unwrap())
                    .unwrap(),
                2 => packet.truncate(packet.len() - 1),
                _ => {}
            }
            match model.receive(PORT, rig.packet(packet.data()), now) {
                Some(received) if received.recipient == Recipient::Other => {
                    forwarded += u32::from(model.forward(received, routes.lookup(to), now).is_ok());
                }
                Some(received) => _ = model.refuse(&received, now),
                None => {}
            }
            let (mut burst, mut sent) = (Burst::<8>::new(), Vec::new());
            burst.push(packet).unwrap();
            router.forward(PORT, &mut burst, now, |to, frame| {
                sent.push(describe((to, frame)))
            });
            assert_eq!(
                sent,
                Vec::from_iter(model.outgoing().map(describe)),
                "{from} > {to}"
            );
        }
        assert!(forwarded > 200 && router.host().stats().errors_sent > 100);
    }
}

#[test]
fn wrong_routes_are_refused_with_the_reason() {
    for (version, route, reason) in [
        (0, "0.0.0.0/0,192.0.2.1", "not in the subnet"),
        (0, "0.0.0.0/0,10.0.1.1", "another host"),
        (0, "0.0.0.0/0,10.0.1.255", "another host"),
        (0, "::/0,10.0.1.2", "different IP versions"),
        (0, "10.0.1.0/24,10.0.0.2", "same prefix"),
        (0, "::/0,fe80::1,1", "no address of that IP version"),
        (1, "::/0,fe80::1", "several interfaces"),
    ] {
        let error = table(version, &[route]).unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
    for text in [
        "::/0",
        "::/0,gateway",
        "::/0,::1,0,0",
        "10.0.0.0/33,10.0.0.1",
    ] {
        assert!(text.parse::<Route>().is_err());
    }
}
