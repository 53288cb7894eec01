//! LPM tables, against a linear search.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::Hash;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::{Mutex, MutexGuard, PoisonError};

use dpdk::lpm::{Address, Lpm, NextHop, Prefix};
use dpdk::{Error, testing};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use crate::{assert_fails, seeded};

/// The shared EAL has no room for every test's table at once.
fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Addresses are the top `width` bits of a number, so that the model shares no code with `Prefix`.
fn follow_model<A: Address + Hash>(width: u8, last_hop: NextHop, address: fn(u128) -> A) {
    const CAPACITY: usize = 24;
    let _turn = turn();
    let table = RefCell::new(Lpm::<A>::new(testing::eal(), CAPACITY).unwrap());
    // Close relatives of one address, so that routes nest. Short prefixes are slow to fill in.
    let bits = (0..width, 0..4_u128)
        .prop_map(|(at, flips)| 0xc0a8_5aa5_1234_5678_9abc_def0_0f1e_2d3c ^ (flips << 126 >> at));
    let depth = prop_oneof![1 => Just(0), 8 => 22..=26_u8, 20 => 9..=width];
    let hop = prop_oneof![Just(0), Just(last_hop.get()), 0..last_hop.get()];
    let step = (
        bits,
        depth,
        hop,
        proptest::option::weighted(0.3, 0..CAPACITY),
    );
    let outcome = TestRunner::new(seeded(40)).run(&vec(step, 1..90), |steps| {
        let (table, mut model) = (&mut *table.borrow_mut(), HashMap::new());
        let top = |bits: u128, depth: u8| bits.unbounded_shr(128 - u32::from(depth));
        let probes: Vec<_> = steps.iter().map(|step| step.0).take(23).collect();
        let addresses: Vec<_> = probes.iter().copied().map(address).collect();
        for (index, &(bits, depth, hop, undo)) in steps.iter().enumerate() {
            let (bits, depth) = undo.map_or((bits, depth), |back| {
                let (bits, depth, ..) = steps[index.saturating_sub(back)];
                (bits, depth)
            });
            let (prefix, hop) = (Prefix::new(address(bits), depth), NextHop::new(hop));
            let (prefix, hop, key) = (prefix.unwrap(), hop.unwrap(), (depth, top(bits, depth)));
            if undo.is_some() {
                assert_eq!(table.remove(prefix), model.remove(&key));
            } else if model.len() == CAPACITY && !model.contains_key(&key) {
                assert_fails(table.insert(prefix, hop), "made with 24 routes");
            } else {
                assert_eq!(table.insert(prefix, hop).unwrap(), model.insert(key, hop));
            }
            assert_eq!(table.get(prefix), model.get(&key).copied());
            assert_eq!(table.len(), model.len());
            let mut hops = vec![Some(last_hop); probes.len()];
            table.lookup_bulk(&addresses, &mut hops);
            for (&probe, hop) in probes.iter().zip(hops) {
                let matching = model.iter().filter(|(key, _)| top(probe, key.0) == key.1);
                assert_eq!(hop, matching.max().map(|(_, &hop)| hop));
                assert_eq!(table.lookup(address(probe)), hop);
            }
        }
        // Not `clear`, so that a group that was never given back would be missed in later cases.
        for &(bits, depth, ..) in &steps {
            table.remove(Prefix::new(address(bits), depth).unwrap());
        }
        assert!(table.is_empty() && addresses.iter().all(|&it| table.lookup(it).is_none()));
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn ipv4_look_ups_match_a_linear_search() {
    follow_model(32, NextHop::MAX, |bits| Ipv4Addr::from((bits >> 96) as u32));
}

#[test]
fn ipv6_look_ups_match_a_linear_search() {
    follow_model(128, NextHop::MAX_IPV6, Ipv6Addr::from_bits);
}

/// `fits` takes all of `groups`, and `too_many` needs another. `half` is the /1 that has both.
fn run_out_of_groups<A: Address>(groups: usize, [half, fits, too_many]: [&str; 3]) {
    let _turn = turn();
    let table = Lpm::<A>::builder(8).groups(groups).build(testing::eal());
    let (mut table, [one, two]) = (table.unwrap(), [1, 2].map(NextHop::from));
    let [half, fits, too_many] = [half, fits, too_many].map(|it| it.parse::<Prefix<A>>().unwrap());
    table.insert(half, one).unwrap();
    table.insert(fits, two).unwrap();
    assert_fails(table.insert(too_many, two), "groups");
    assert_eq!((table.len(), table.get(too_many)), (2, None));
    assert_eq!(table.lookup(too_many.network()), Some(one));

    table
        .insert(Prefix::new(half.network(), 0).unwrap(), one)
        .unwrap();
    table.clear();
    assert_eq!((table.len(), table.lookup(fits.network())), (0, None));
    table.insert(too_many, two).unwrap();
    assert_eq!(table.lookup(too_many.network()), Some(two));
}

#[test]
fn running_out_of_groups_changes_nothing() {
    run_out_of_groups::<Ipv4Addr>(1, ["0.0.0.0/1", "10.0.0.1/32", "10.0.1.0/25"]);
    run_out_of_groups::<Ipv6Addr>(13, ["::/1", "2001:db8::1/128", "2001:db9::/48"]);
}

#[test]
fn a_next_hop_must_fit_the_table() {
    assert_eq!(NextHop::new(1 << 24), None);
    assert_fails("16777216".parse::<NextHop>(), "0 to 16777215");
    let _turn = turn();
    let mut table = Lpm::<Ipv6Addr>::new(testing::eal(), 8).unwrap();
    let refused = table.insert("::/8".parse().unwrap(), NextHop::new(1 << 21).unwrap());
    assert!(matches!(refused, Err(Error::Setting { .. })));
    assert_fails(refused, "largest is 2097151");
    assert!(table.is_empty());
}

#[test]
fn prefixes_are_parsed_and_masked() {
    let prefix: Prefix<Ipv4Addr> = "192.0.2.77/26".parse().unwrap();
    assert_eq!(prefix.to_string(), "192.0.2.64/26");
    assert!(prefix.contains([192, 0, 2, 127].into()) && !prefix.contains([192, 0, 2, 128].into()));
    for text in ["192.0.2.0", "192.0.2.0/33", "192.0.2.0/", "::/0"] {
        assert_fails(text.parse::<Prefix<Ipv4Addr>>(), "not an IPv4 prefix");
    }
    assert_fails("::/129".parse::<Prefix<Ipv6Addr>>(), "not an IPv6 prefix");
}

#[test]
fn impossible_tables_are_refused() {
    let (eal, _turn) = (testing::eal(), turn());
    for capacity in [0, 1 << 29, usize::MAX] {
        assert_fails(Lpm::<Ipv4Addr>::new(eal, capacity), "1 to 67108864");
    }
    let with_groups = |count| Lpm::<Ipv4Addr>::builder(8).groups(count).build(eal);
    assert_fails(with_groups(0), "1 to 2097152");
    // DPDK would take this, and allocate 1 KiB.
    assert_fails(with_groups((1 << 22) + 1), "1 to 2097152");
    assert_fails(with_groups(1 << 21), "more memory");
    let huge = Lpm::<Ipv6Addr>::builder(8).groups(1 << 20);
    assert_fails(huge.build(eal), "more memory");
}

/// Enough routes for the look-ups that overlap their cache misses.
fn agree_in_a_large_table<A: Address>(depths: [u8; 4], address: fn(u128) -> A) -> Lpm<A> {
    let mut table = Lpm::<A>::builder(3000)
        .groups(9000)
        .build(testing::eal())
        .unwrap();
    let (mut random, mut model) = (fastrand::Rng::with_seed(4632), HashMap::new());
    let mut addresses = Vec::new();
    for hop in (0..3000).map(NextHop::from) {
        let bits = random.u128(..) & !(0xfff << 116);
        let prefix = Prefix::new(address(bits), depths[random.usize(..4)]).unwrap();
        assert_eq!(
            table.insert(prefix, hop).unwrap(),
            model.insert(prefix, hop)
        );
        addresses.extend([bits, bits ^ 1 << random.u8(70..128)].map(address));
    }
    let mut hops = vec![None; addresses.len()];
    table.lookup_bulk(&addresses, &mut hops);
    for (address, hop) in addresses.into_iter().zip(hops) {
        let route = |&depth| model.get(&Prefix::new(address, depth).unwrap()).copied();
        assert_eq!(hop, depths.iter().rev().find_map(route));
    }
    table
}

#[test]
fn large_tables_agree_with_a_map_and_with_dpdks_own_look_ups() {
    let _turn = turn();
    let ipv4 = agree_in_a_large_table([22, 24, 27, 32], |bits| Ipv4Addr::from((bits >> 96) as u32));
    for address in (0..1 << 20).step_by(7) {
        // SAFETY: the table is live, and nothing is changing it.
        let entry = unsafe { dpdk::sys::lpm::lookup(ipv4.as_ptr(), address) };
        let hop = NextHop::new(entry & 0xff_ffff).filter(|_| entry & dpdk::sys::lpm::FOUND != 0);
        assert_eq!(ipv4.lookup(address.into()), hop);
    }
    drop(ipv4);
    agree_in_a_large_table([24, 32, 45, 56], Ipv6Addr::from_bits);
}
