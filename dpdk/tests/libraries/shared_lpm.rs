use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use dpdk::lpm::{Address, NextHop, Prefix, SharedLpm};
use dpdk::rcu::Rcu;
use dpdk::testing;
use fastrand::Rng;

use crate::refusal;

fn table<A: Address>(groups: usize) -> (Rcu, SharedLpm<A>) {
    let rcu = Rcu::new(testing::eal()).unwrap();
    let table = SharedLpm::builder(1000).groups(groups).build(&rcu).unwrap();
    (rcu, table)
}

fn matches_a_linear_scan<A: Address>(width: u8, address: impl Fn(&mut Rng) -> A) {
    let ((rcu, table), mut random) = (table(1024), Rng::with_seed(14));
    let (mut reader, mut model) = (rcu.reader().unwrap(), BTreeMap::new());
    for step in 0..600 {
        let depth = if step == 300 {
            0
        } else {
            random.u8(12..=width)
        };
        let (new, hop) = (
            Prefix::new(address(&mut random), depth).unwrap(),
            NextHop::from(step),
        );
        match random
            .choice(model.keys().copied())
            .filter(|_| step % 3 == 1)
        {
            Some(old) => assert_eq!(table.remove(old), model.remove(&old)),
            None => assert_eq!(table.insert(new, hop).unwrap(), model.insert(new, hop)),
        }
        for address in [(); 16].map(|()| address(&mut random)) {
            let covering = model.iter().filter(|(prefix, _)| prefix.contains(address));
            let best = covering
                .max_by_key(|(prefix, _)| prefix.depth())
                .map(|it| *it.1);
            assert_eq!(table.lookup(&reader, address), best, "{address}");
        }
        reader.report();
    }
    assert_eq!(table.routes(), Vec::from_iter(model));
    table.clear();
    assert_eq!(table.lookup(&reader, address(&mut random)), None);
}

#[test]
fn both_versions_match_a_linear_scan() {
    matches_a_linear_scan(32, |it| Ipv4Addr::from_bits(it.u32(..) | !0x0011_03c7));
    let varied = 0x0001_0100_0080_0000_0100_0000_0000_8103;
    matches_a_linear_scan(128, |it| Ipv6Addr::from_bits(it.u128(..) & varied));
}

#[test]
fn a_group_is_not_reused_under_a_reader() {
    let (rcu, table) = table::<Ipv4Addr>(4);
    let prefix = |net: u8| Prefix::new(Ipv4Addr::new(10, 0, net, 0), 25).unwrap();
    let hop = |net: u8| NextHop::from(u16::from(net));
    let mut reader = rcu.reader().unwrap();
    (0..4).for_each(|net| assert_eq!(table.insert(prefix(net), hop(net)).unwrap(), None));
    assert!(refusal(table.insert(prefix(4), hop(4))).contains("longer than /24"));
    table.clear();
    assert!(refusal(table.insert(prefix(4), hop(4))).contains("until every reader"));
    assert_eq!((table.reclaim(), table.len()), (4, 0));

    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                for net in 0..16 {
                    let found = table.lookup(&reader, prefix(net).network());
                    assert!(found.is_none_or(|it| it == hop(net)));
                }
                reader.report();
                thread::yield_now();
            }
        });
        for net in (0..16).cycle().take(1000) {
            while table.insert(prefix(net), hop(net)).is_err() {
                rcu.synchronize();
            }
            table.remove(prefix(net));
        }
        done.store(true, Relaxed);
    });
}
