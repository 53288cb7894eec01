//! Frames of every kind that a host reads, with random bytes changed.

use dpdk::net::IcmpErrorKind;
use dpdk::testing;
use dpdk::wire::{Icmp, Icmpv6, Ipv4, Protocol};
use test_support::net_checks::{CheckedHost, check_error};

use crate::rig::*;

fn seeds(rig: &Rig) -> Vec<Vec<u8>> {
    let (mut far, now) = (rig.other_host(PORT.into()), rig.at(0));
    let mut seeds = vec![rig.request_from(0).to_vec(), rig.reply_from(0).to_vec()];
    for [theirs, ours, other] in [
        ["10.0.0.2", "10.0.0.1", "10.0.0.9"],
        ["2001:db8::2", "2001:db8::1", "2001:db8::9"],
    ] {
        let [theirs, ours, other] = [theirs, ours, other].map(ip);
        let mut about = rig.udp_frame(ours, theirs, b"quoted");
        about.parse_mut().unwrap().ethernet().swap_addresses();
        let about = far.receive(PORT, about, now).unwrap();
        assert!(far.send_error(&about, IcmpErrorKind::PacketTooBig { mtu: 1300 }, now));
        far.send(PORT, ours, about.into_ip_packet(), now).unwrap();
        seeds.push(rig.udp_frame(theirs, other, &[1; 1400]).to_vec());

        let mut ping = rig.udp_frame(theirs, ours, &[0; 16]);
        let mut frame = ping.parse_mut().unwrap();
        if let Some(ip) = frame.ipv4() {
            ip.set_protocol(Protocol::ICMP);
            ping.write_at(34, Icmp::echo_request(1, 1).as_bytes())
                .unwrap();
        } else {
            frame.ipv6().unwrap().set_next_header(Protocol::ICMPV6);
            ping.write_at(54, Icmpv6::echo_request(1, 1).as_bytes())
                .unwrap();
        }
        seeds.push(ping.to_vec());
    }
    for to in [OURS, peer(7)] {
        let mut packet = rig.packet(&[8; 1300]);
        let options = [
            7, 11, 4, 0, 0, 0, 0, 0, 0, 0, 0, 68, 12, 5, 1, 0, 0, 0, 0, 0, 0, 0, 0,
        ];
        packet
            .push_header_with_options(Ipv4::new(peer(0), to, Protocol::ICMP), &options)
            .unwrap();
        far.send_to_mac(PORT, OUR_MAC, packet, now).unwrap();
    }
    far.poll(now);
    [seeds, sent(&mut far)].concat()
}

#[test]
fn no_frame_makes_a_host_panic_or_send_a_malformed_one() {
    let (seeds, mut host) = (seeds(&Rig::new(1)), CheckedHost::new(testing::eal()));
    let (mut random, mut answers) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..20_000 {
        let mut bytes = random.choice(&seeds).unwrap().clone();
        for _ in 0..random.usize(..4) {
            let at = random.usize(..bytes.len().min(112));
            let telling = [0, 1, 2, 4, 7, 8, 43, 44, 58, 60, 68, 255, random.u8(..)];
            bytes[at] = *random.choice(&telling).unwrap();
        }
        check_error(&bytes);
        answers += host.feed(&bytes);
    }
    assert!(answers > 5000, "only {answers} frames were sent");
}
