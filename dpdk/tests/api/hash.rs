//! Hash tables, against `HashMap`.

use std::cell::Cell;
use std::collections::HashMap;
use std::fmt::Debug;
use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering};

use dpdk::hash::{HashTable, Key};
use dpdk::{Error, MacAddr, sys, testing};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::{assert_every_mbuf_is_home_once, assert_fails, seeded, small_pool};

/// Few, so that steps meet the same keys again. The first is all zeros.
const KEYS: u8 = 80;

#[derive(Debug, Clone, Copy)]
enum Step {
    Insert(u8, u32),
    InsertIfAbsent(u8, u32),
    Remove(u8),
    IncrementAll,
    KeepMultiplesOf(u32),
    Clear,
}

fn step() -> impl Strategy<Value = Step> {
    let key = || prop_oneof![1 => Just(0), 7 => 0..KEYS];
    prop_oneof![
        60 => (key(), 0..999_u32).prop_map(|(key, value)| Step::Insert(key, value)),
        20 => (key(), 0..999_u32).prop_map(|(key, value)| Step::InsertIfAbsent(key, value)),
        30 => key().prop_map(Step::Remove),
        4 => Just(Step::IncrementAll),
        2 => (1..3_u32).prop_map(Step::KeepMultiplesOf),
        1 => Just(Step::Clear),
    ]
}

fn follow_model<K>(capacity: usize, steps: &[Step], key: impl Fn(u8) -> K)
where
    K: Key + Copy + Eq + Hash + Debug,
{
    let alive = Rc::new(());
    let mut table = HashTable::<K, (u32, Rc<()>)>::new(testing::eal(), capacity).unwrap();
    let (mut model, all) = (HashMap::new(), Vec::from_iter((0..KEYS).map(&key)));
    for &step in steps {
        let fits = |n| model.len() < capacity || model.contains_key(&key(n));
        match step {
            Step::Insert(n, value) | Step::InsertIfAbsent(n, value) if !fits(n) => {
                let refused = table.insert(key(n), (value, alive.clone())).unwrap_err();
                assert!(matches!(refused.error(), Error::TableFull { .. }));
                assert_eq!(refused.into_inner(), (key(n), (value, alive.clone())));
            }
            Step::Insert(n, value) => {
                let old = table.insert(key(n), (value, alive.clone())).unwrap();
                assert_eq!(old.map(|it| it.0), model.insert(key(n), value));
            }
            Step::InsertIfAbsent(n, value) => {
                let now = table.get_or_insert_with(key(n), || (value, alive.clone()));
                assert_eq!(now.unwrap().0, *model.entry(key(n)).or_insert(value));
            }
            Step::Remove(n) => {
                assert_eq!(table.remove(&key(n)).map(|it| it.0), model.remove(&key(n)));
            }
            Step::IncrementAll => {
                table.iter_mut().for_each(|(_, value)| value.0 += 1);
                table.update_bulk(&all, |index, value| {
                    assert_eq!(value.is_some(), model.contains_key(&all[index]));
                    value.into_iter().for_each(|value| value.0 += 2);
                });
                model.values_mut().for_each(|value| *value += 3);
            }
            Step::KeepMultiplesOf(divisor) => {
                table.retain(|_, value| value.0 % divisor == 0);
                model.retain(|_, value| *value % divisor == 0);
            }
            Step::Clear => {
                table.clear();
                model.clear();
            }
        }
        // SAFETY: the table is live.
        let counted = unsafe { sys::rte_hash_count(table.as_ptr()) } as usize;
        let lengths = [table.len(), counted, Rc::strong_count(&alive) - 1];
        assert_eq!(lengths, [model.len(); 3]);
    }
    let mut found = vec![None; all.len()];
    table.get_bulk(&all, &mut found);
    for (key, found) in all.iter().zip(found) {
        assert_eq!(found.map(|it| &it.0), model.get(key));
        assert_eq!(table.get(key), found);
    }
    let listed: HashMap<_, _> = table.iter().map(|(key, value)| (*key, value.0)).collect();
    assert_eq!(listed, model);
    drop(table);
    assert_eq!(Rc::strong_count(&alive), 1);
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn a_table_behaves_as_a_map(capacity in 1..70_usize, steps in vec(step(), 0..200)) {
        follow_model(capacity, &steps, |n| n);
        follow_model(capacity, &steps, |n| u128::from(n) << 120);
        follow_model(capacity, &steps, |n| MacAddr::new([0, 0, 0, 0, 0, n]));
        // As a tuple this has padding, and as an enum unset bytes.
        follow_model(capacity, &steps, |n| (n % 4, IpAddr::from([0, 0, 0, n / 4]), 0_u64));
    }
}

#[test]
fn the_zero_key_is_stored_once() {
    let mut table = HashTable::new(testing::eal(), 8).unwrap();
    table.insert(1_u32, "first slot").unwrap();
    table.insert(0, "old").unwrap();
    table.remove(&1);
    assert_eq!(table.insert(0, "new").unwrap(), Some("old"));
    assert_eq!(table.remove(&0), Some("new"));
    assert!(table.is_empty() && !table.contains_key(&0));
}

#[test]
fn colliding_keys_fill_the_table_and_are_all_found() {
    let mut table = HashTable::new(testing::eal(), 128).unwrap();
    // SAFETY: the table is live, and its keys are four bytes.
    let hash = |key: &u32| unsafe { sys::rte_hash_hash(table.as_ptr(), (&raw const *key).cast()) };
    // The bits that choose both of a key's buckets, of 16.
    let colliding = (1..).filter(|key| hash(key) & 0x000f_000f == 0x0001_0001);
    let keys: Vec<u32> = colliding.take(128).collect();
    for &key in &keys {
        table.insert(key, key).unwrap();
    }
    // Just 64, all in overflow buckets.
    let mut found = [None; 64];
    table.get_bulk(&keys[64..], &mut found);
    assert!(found.into_iter().eq(keys[64..].iter().map(Some)));
}

#[test]
fn addresses_that_differ_are_different_keys() {
    let texts = [
        "1.2.3.4:5",
        "1.2.3.4:6",
        "[::ffff:1.2.3.4]:5",
        "[fe80::1%1]:5",
        "[fe80::1%2]:5",
    ];
    let mut sockets = HashTable::new(testing::eal(), 8).unwrap();
    let mut hosts = HashTable::new(testing::eal(), 8).unwrap();
    for address in texts.map(|text| text.parse::<SocketAddr>().unwrap()) {
        sockets.insert(address, ()).unwrap();
        hosts.insert(address.ip(), ()).unwrap();
    }
    assert_eq!((sockets.len(), hosts.len()), (5, 3));
}

#[test]
fn a_key_whose_bytes_change_loses_nothing() {
    #[derive(Debug)]
    struct Fickle(Cell<u8>);
    impl Key for Fickle {
        type Bytes = [u8; 1];
        fn to_bytes(&self) -> [u8; 1] {
            [self.0.replace(self.0.get() + 1)]
        }
    }
    let pool = small_pool(7);
    let mut table = HashTable::new(testing::eal(), 8).unwrap();
    for n in 0..7 {
        table
            .insert(Fickle(n.into()), pool.alloc().unwrap())
            .unwrap();
    }
    table.clear();
    let mut found = [None];
    table.get_bulk(&[Fickle(0.into())], &mut found);
    assert!(found[0].is_none());
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn lcores_share_a_table() {
    let (eal, workers) = (testing::eal(), testing::workers());
    let keys = Vec::from_iter((0..1000).map(Ipv4Addr::from_bits));
    let mut table = HashTable::new(eal, keys.len()).unwrap();
    for &key in &keys {
        table.insert(key, AtomicU32::new(0)).unwrap();
    }
    let count_hits = || {
        let mut found = vec![None; keys.len()];
        table.get_bulk(&keys, &mut found);
        for hits in found {
            hits.unwrap().fetch_add(1, Ordering::Relaxed);
        }
    };
    eal.scope(|scope| {
        for &lcore in workers.iter() {
            scope.launch(lcore, count_hits).unwrap();
        }
    });
    let hits = table.iter().map(|(_, hits)| hits.load(Ordering::Relaxed));
    assert!(hits.eq([workers.len() as u32; 1000]));
}

#[test]
fn impossible_tables_are_refused() {
    let eal = testing::eal();
    assert_fails(HashTable::<u8, ()>::new(eal, 0), "capacity cannot be 0");
    assert_fails(HashTable::<u8, ()>::new(eal, 1 << 28), "1 to 268435454");
    assert_fails(
        HashTable::<[u8; 1016], ()>::new(eal, 1 << 22),
        "1 to 4194302",
    );
    assert_fails(HashTable::<[u8; 0], ()>::new(eal, 8), "length in bytes");
    assert_fails(HashTable::<[u8; 1025], ()>::new(eal, 8), "1 to 1024");
    assert_fails(HashTable::<u8, ()>::new(eal, 1 << 27), "more memory");
}

#[test]
#[should_panic = "more keys than places"]
fn a_bulk_look_up_needs_a_place_for_each_key() {
    let table = HashTable::<u8, ()>::new(testing::eal(), 8).unwrap();
    table.get_bulk(&[1, 2], &mut [None]);
}
