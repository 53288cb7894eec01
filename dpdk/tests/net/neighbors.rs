//! Resolving, ageing and evicting neighbours.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use dpdk::net::{Host, InterfaceId, NeighborState, NeighborTable, NotSent};
use dpdk::wire::{Arp, ArpOperation, Frame};
use dpdk::{MacAddr, VlanId};
use rstest::rstest;

use crate::rig::*;

/// Where each outgoing frame goes, and whether it is ARP.
fn destinations(host: &mut Host) -> Vec<(MacAddr, bool)> {
    let describe = |bytes: Vec<u8>| {
        let frame = Frame::parse(&bytes).unwrap();
        (frame.ethernet().destination(), frame.arp().is_some())
    };
    sent(host).into_iter().map(describe).collect()
}

fn resolve(rig: &Rig, host: &mut Host, number: u32) {
    host.send(PORT, peer(number), rig.udp(peer(number), b""), rig.at(0))
        .unwrap();
    host.receive(PORT, rig.reply_from(number), rig.at(0));
    assert_eq!(
        destinations(host),
        [(MacAddr::BROADCAST, true), (mac_of(number), false)]
    );
}

#[rstest]
fn held_packets_leave_from_the_host_that_hears_the_answer(
    #[values("10.0.0.2", "2001:db8::2", "fe80::1:ff:fe00:0")] to: &str,
    #[values(0, 7)] vlan: u16,
) {
    let (rig, to, id) = (
        Rig::new(8),
        ip(to),
        InterfaceId::new(PORT, VlanId::new(vlan)),
    );
    let (mut asker, mut hearer, mut far) = (rig.host_on(id), rig.host_on(id), rig.other_host(id));
    for payload in [b"1", b"2", b"3"] {
        asker.send(id, to, rig.udp(to, payload), rig.at(0)).unwrap();
    }
    let [request] = &sent(&mut asker)[..] else {
        panic!("not one request")
    };
    assert!(far.receive(PORT, rig.packet(request), rig.at(1)).is_none());
    let [answer] = &sent(&mut far)[..] else {
        panic!("not one answer")
    };
    assert!(
        hearer
            .receive(PORT, rig.packet(answer), rig.at(2))
            .is_none()
    );
    let payloads = sent(&mut hearer).into_iter().map(|frame| {
        let received = far.receive(PORT, rig.packet(&frame), rig.at(3)).unwrap();
        assert_eq!(received.interface, id);
        received.packet.parse().unwrap().payload()[0]
    });
    assert_eq!(Vec::from_iter(payloads), b"123");
    assert_eq!(asker.neighbors().lookup(id, to), Some(mac_of(0)));
    assert_eq!(rig.table.entries()[0].state, NeighborState::Reachable);
    assert_eq!(
        rig.table.lookup(InterfaceId::new(PORT, VlanId::new(8)), to),
        None
    );
}

#[test]
fn a_silent_neighbor_is_asked_three_times_and_given_up() {
    let rig = Rig::new(8);
    let mut host = rig.host();
    assert_eq!(host.poll_delay(rig.at(0)), None);
    let packet = rig.udp(peer(1), b"lost");
    let bytes = packet.to_vec();
    host.send(PORT, peer(1), packet, rig.at(0)).unwrap();
    let (mut now, mut asked_at) = (rig.at(0), Vec::new());
    while let Some(delay) = host.poll_delay(now) {
        asked_at.extend(
            sent(&mut host)
                .iter()
                .map(|_| (now - rig.at(0)).as_millis()),
        );
        now += delay + Duration::from_nanos(10);
        host.poll(now);
    }
    assert_eq!(asked_at, [0, 1000, 2000]);
    let undelivered = Vec::from_iter(host.undelivered().map(|(_, it)| it.to_vec()));
    assert_eq!(
        (undelivered, host.stats().unreachable, rig.table.len()),
        (vec![bytes], 1, 0)
    );
}

#[rstest]
#[case::answers(true, false, Some(mac_of(1)))]
#[case::is_confirmed(false, true, Some(mac_of(1)))]
#[case::has_died(false, false, None)]
fn a_neighbor_in_use_is_probed(
    #[case] answers: bool,
    #[case] is_confirmed: bool,
    #[case] at_the_end: Option<MacAddr>,
) {
    let rig = Rig::new(8);
    let (mut host, mut probed_at) = (rig.host(), Vec::new());
    resolve(&rig, &mut host, 1);
    for second in 1..120 {
        rig.table.lookup(PORT, peer(1));
        if is_confirmed {
            rig.table.confirm(PORT, peer(1));
        }
        host.poll(rig.at(second * 1001));
        for probe in destinations(&mut host) {
            assert_eq!(probe, (mac_of(1), true));
            probed_at.push(second);
            if answers {
                host.receive(PORT, rig.reply_from(1), rig.at(second * 1001));
            }
        }
    }
    assert_eq!(rig.table.lookup(PORT, peer(1)), at_the_end);
    assert_eq!(probed_at.is_empty(), is_confirmed);
    assert!(
        probed_at.first().is_none_or(|it| (15..=50).contains(it)),
        "{probed_at:?}"
    );
    assert!(at_the_end.is_some() || probed_at.len() == 3);
}

#[test]
fn an_idle_neighbor_is_forgotten_in_silence_and_a_permanent_one_stays() {
    let rig = Rig::new(8);
    let mut host = rig.host();
    resolve(&rig, &mut host, 1);
    host.send(PORT, peer(2), rig.udp(peer(2), b""), rig.at(0))
        .unwrap();
    rig.table.insert(PORT, peer(2), mac_of(99)).unwrap();
    host.receive(PORT, rig.reply_from(2), rig.at(0));
    for second in 1..80 {
        host.poll(rig.at(second * 1001));
        assert!(second > 60 || rig.table.len() == 2);
    }
    assert_eq!(
        destinations(&mut host),
        [(MacAddr::BROADCAST, true), (mac_of(99), false)]
    );
    let [left] = rig.table.entries()[..] else {
        panic!("not one neighbour")
    };
    assert_eq!(
        (left.state, left.mac),
        (NeighborState::Permanent, Some(mac_of(99)))
    );
    assert!(rig.table.remove(PORT, peer(2)) && rig.table.is_empty());
}

#[test]
fn announcements_move_a_known_address_and_add_none() {
    let rig = Rig::new(8);
    let (mut host, mut far) = (rig.host(), rig.other_host(PORT.into()));
    let addresses = [ip("10.0.0.2"), ip("2001:db8::2")];
    let mut announce = |host: &mut Host| {
        far.announce(PORT).unwrap();
        far.poll(rig.at(0));
        for frame in sent(&mut far) {
            host.receive(PORT, rig.packet(&frame), rig.at(0));
        }
    };
    announce(&mut host);
    assert!(rig.table.is_empty());
    for to in addresses {
        host.send(PORT, to, rig.udp(to, b""), rig.at(0)).unwrap();
    }
    announce(&mut host);
    assert_eq!(
        addresses.map(|it| rig.table.lookup(PORT, it)),
        [Some(mac_of(0)); 2]
    );
    let moved = Arp::request(mac_of(5), peer(0), peer(0));
    host.receive(PORT, rig.arp(MacAddr::BROADCAST, moved), rig.at(0));
    assert_eq!(rig.table.lookup(PORT, peer(0)), Some(mac_of(5)));
    host.receive(
        PORT,
        rig.arp(MacAddr::BROADCAST, Arp::request(mac_of(5), OURS, OURS)),
        rig.at(0),
    );
    assert_eq!(host.stats().address_conflicts, 1);
}

#[test]
fn floods_and_scans_evict_nobody_in_use_and_delay_nobody() {
    let rig = Rig::new(600);
    let mut host = rig.host();
    (0..50).for_each(|number| resolve(&rig, &mut host, number));
    for number in 0..2000 {
        let (now, dead) = (rig.at(number.into()), peer(100_000 + number));
        host.receive(PORT, rig.request_from(1000 + number), now);
        host.send(PORT, dead, rig.udp(dead, b""), now).unwrap();
        host.poll(now);
        sent(&mut host);
    }
    assert_eq!((rig.table.len(), rig.pool.in_use()), (600, 512));
    resolve(&rig, &mut host, 50);
    assert!((0..=50).all(|it| rig.table.lookup(PORT, peer(it)) == Some(mac_of(it))));
}

#[test]
fn a_table_full_of_neighbors_in_use_says_so() {
    let rig = Rig::new(2);
    let mut host = rig.host();
    (0..2).for_each(|number| resolve(&rig, &mut host, number));
    let outcome = host.send(PORT, peer(2), rig.udp(peer(2), b""), rig.at(0));
    assert_eq!(outcome, Err(NotSent::TableFull));
    assert!(rig.table.insert(PORT, peer(2), mac_of(2)).is_err());
    assert!(
        NeighborTable::new(0)
            .unwrap_err()
            .to_string()
            .contains("capacity")
    );
}

#[test]
fn the_table_holds_100_000() {
    let (table, id) = (
        NeighborTable::new(100_000).unwrap(),
        InterfaceId::from(PORT),
    );
    (0..100_000).for_each(|it| table.insert(id, peer(it), mac_of(it)).unwrap());
    let wanted = Vec::from_iter((0..=100_000).map(|it| (id, peer(it))));
    let mut macs = vec![Some(OUR_MAC); wanted.len()];
    table.lookup_bulk(&wanted, &mut macs);
    assert_eq!(macs.pop(), Some(None));
    assert!(
        (0..)
            .zip(macs)
            .all(|(number, mac)| mac == Some(mac_of(number)))
    );
}

/// Each packet leaves once, in order and for its neighbour's latest MAC address, or is counted.
#[rstest]
fn random_histories_match_a_model(#[values(1, 2, 3)] seed: u64) {
    let (mut random, rig) = (fastrand::Rng::with_seed(seed), Rig::new(12));
    let mut hosts = [rig.host(), rig.host()];
    let (mut macs, mut last_seen, mut last_asked) =
        (HashMap::new(), HashMap::new(), HashMap::new());
    let (mut time, mut accepted, mut delivered) = (0, 0_u64, 0);
    for step in 0..4000 {
        let (host, number) = (&mut hosts[random.usize(..2)], random.u32(..20));
        let (now, to) = (rig.at(time), peer(number));
        match if step < 3900 { random.u8(..10) } else { 9 } {
            0..4 => {
                let packet = rig.udp(to, &accepted.to_be_bytes());
                accepted += u64::from(host.send(PORT, to, packet, now).is_ok());
            }
            // The others are dead.
            4..7 if number < 14 => {
                let mac = mac_of(number << 8 | random.u32(..2));
                let arp = match random.bool() {
                    true => Arp::request(mac, to, OURS),
                    false => Arp::request(OUR_MAC, OURS, to).reply(mac),
                };
                macs.insert(to, mac);
                host.receive(PORT, rig.arp(OUR_MAC, arp), now);
            }
            _ => {
                time += random.u64(..3000);
                host.poll(rig.at(time));
            }
        }
        for bytes in sent(host) {
            let frame = Frame::parse(&bytes).unwrap();
            if let Some(ip) = frame.ipv4() {
                assert_eq!(frame.ethernet().destination(), macs[&ip.destination()]);
                let serial = u64::from_be_bytes(frame.payload().try_into().unwrap());
                assert!(last_seen.insert(ip.destination(), serial) < Some(serial));
                delivered += 1;
            } else if let Some(arp) = frame
                .arp()
                .filter(|it| it.operation() == ArpOperation::REQUEST)
                && frame.ethernet().destination().is_unicast()
            {
                let before = last_asked.insert(arp.target_ip(), time);
                assert!(before.is_none_or(|it| time - it >= 1000));
            }
        }
        assert!(rig.table.len() <= 12);
    }
    let lost = hosts
        .iter()
        .map(|it| it.stats().unreachable + it.stats().held_overflow);
    assert_eq!(delivered + lost.sum::<u64>(), accepted);
    assert!(delivered > 300 && rig.table.is_empty());
}

/// Entries are removed and reused all the while, in the chains of those that stay.
#[test]
fn readers_never_miss_a_neighbor_or_see_anothers_mac() {
    let (table, is_done) = (NeighborTable::new(8).unwrap(), AtomicBool::new(false));
    let address = |number: u32| peer(number << 8);
    (0..4).for_each(|it| table.insert(PORT, address(it), mac_of(it)).unwrap());
    let read = || {
        while !is_done.load(Relaxed) {
            for number in 0..100 {
                let mac = table.lookup(PORT, address(number));
                assert!(mac == Some(mac_of(number)) || mac.is_none() && number >= 4);
            }
        }
    };
    thread::scope(|scope| {
        scope.spawn(read);
        scope.spawn(read);
        for step in 0..60_000 {
            let [old, new] = [step, step + 3].map(|it| 4 + it % 96);
            _ = table.insert(PORT, address(new), mac_of(new));
            table.remove(PORT, address(old));
        }
        is_done.store(true, Relaxed);
    });
    assert_eq!(table.len(), 7);
}
