use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;

use dpdk::hash::SharedHashTable;
use dpdk::rcu::{Rcu, RcuCell};
use dpdk::testing;

use crate::refusal;

fn rcu() -> Rcu {
    Rcu::new(testing::eal()).unwrap()
}

/// Knows its key, until it is dropped.
struct Checked(AtomicU64);

impl Drop for Checked {
    fn drop(&mut self) {
        self.0.store(u64::MAX, Relaxed);
    }
}

#[test]
fn it_behaves_as_a_map() {
    let (rcu, counted, mut random) = (rcu(), Arc::new(()), fastrand::Rng::with_seed(14));
    let (table, mut model) = (SharedHashTable::new(&rcu, 64).unwrap(), HashMap::new());
    let mut reader = rcu.reader().unwrap();
    let keys = Vec::from_iter(0..100_u32);
    for step in 0..3000 {
        let key = random.u32(..100);
        match random.u8(..100) {
            0 => {
                table.retain(|key, _| key % 3 != 0);
                model.retain(|key, _| key % 3 != 0);
            }
            1..30 => assert_eq!(table.remove(&key), model.remove(&key).is_some()),
            _ => match table.insert(key, (step, counted.clone())) {
                Ok(had_one) => assert_eq!(had_one, model.insert(key, step).is_some()),
                Err(_) => assert!(model.len() == 64 && !model.contains_key(&key)),
            },
        }
        let mut found = [None; 100];
        table.get_bulk(&reader, &keys, &mut found);
        assert!(
            keys.iter()
                .zip(found)
                .all(|(key, it)| it.map(|it| &it.0) == model.get(key))
        );
        assert_eq!(
            (table.len(), table.iter(&reader).count()),
            (model.len(), model.len())
        );
        if step % 7 == 0 {
            reader.report();
        }
    }
    drop(table);
    assert_eq!(Arc::strong_count(&counted), 1);
}

#[test]
fn a_silent_reader_only_delays_reclaiming() {
    let rcu = rcu();
    let table = SharedHashTable::builder(1).spare(3).build(&rcu).unwrap();
    let mut reader = rcu.reader().unwrap();
    let first = table
        .get_or_insert_with(&reader, 0_u8, || Checked(0.into()))
        .unwrap();
    for value in 1..=3 {
        assert!(table.insert(0, Checked(value.into())).unwrap());
    }
    assert!(
        refusal(table.insert(0, Checked(4.into()))).contains("until every reader has reported")
    );
    assert_eq!((table.reclaim(), first.0.load(Relaxed)), (3, 0));
    reader.offline(|| assert_eq!(table.reclaim(), 0));

    table.remove(&0);
    std::mem::forget(reader);
    assert_eq!(table.reclaim(), 1);
}

#[test]
#[should_panic = "another `Rcu`"]
fn a_stranger_cannot_read() {
    let table = SharedHashTable::<u8, u8>::new(&rcu(), 1).unwrap();
    table.get(&rcu().reader().unwrap(), &0);
}

#[test]
fn readers_never_see_a_freed_value_or_miss_a_lasting_key() {
    const LASTING: u64 = 64;
    let (rcu, done) = (rcu(), AtomicBool::new(false));
    let table = SharedHashTable::builder(256)
        .spare(256)
        .build(&rcu)
        .unwrap();
    let cell = RcuCell::new(&rcu, Checked(0.into()));
    let keys = Vec::from_iter(0..256_u64);
    keys.iter()
        .for_each(|&key| drop(table.insert(key, Checked(key.into()))));
    let read = || {
        while !done.load(Relaxed) {
            let mut reader = rcu.reader().unwrap();
            for _ in 0..4 {
                let (mut found, whole) = ([None; 256], cell.get(&reader));
                table.get_bulk(&reader, &keys, &mut found);
                thread::yield_now();
                for (&key, value) in keys.iter().zip(found) {
                    assert!(value.map_or(key >= LASTING, |it| it.0.load(Relaxed) == key));
                }
                assert_eq!(whole.0.load(Relaxed), 0);
                reader.report();
            }
        }
    };
    let write = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..20_000 {
            let key = random.u64(..256);
            if key >= LASTING && random.bool() {
                table.remove(&key);
            } else if table.insert(key, Checked(key.into())).is_err() {
                cell.set(Checked(0.into()));
                rcu.synchronize();
            }
        }
    };
    thread::scope(|scope| {
        let _readers = [(); 2].map(|()| scope.spawn(read));
        let outcomes = [1, 2]
            .map(|seed| scope.spawn(move || write(seed)))
            .map(|it| it.join());
        done.store(true, Relaxed);
        assert!(outcomes.iter().all(Result::is_ok));
    });
    assert_eq!((table.reclaim(), cell.reclaim()), (0, 0));
}
