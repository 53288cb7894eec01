//! Flow tables, against a map.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use dpdk::hash::FlowTable;
use dpdk::lcore::Tsc;
use dpdk::testing;

use crate::assert_fails;

const TIMEOUT: Duration = Duration::from_secs(10);

struct Flow {
    value: u32,
    last_used: Tsc,
    timeout: Duration,
    timeout_set_at: Tsc,
}

impl Flow {
    fn renew(&mut self, now: Tsc) -> &mut u32 {
        self.last_used = self.last_used.max(now);
        &mut self.value
    }
}

#[test]
fn it_is_a_map_whose_flows_end_neither_early_nor_late() {
    const CAPACITY: usize = 128;
    let mut table = FlowTable::new(testing::eal(), CAPACITY, TIMEOUT).unwrap();
    let (mut model, mut random) = (HashMap::<_, Flow>::new(), fastrand::Rng::with_seed(5382));
    let (mut latest, mut ended, mut refused) = (Tsc::from_cycles(1 << 50), 0, 0);
    for value in 0..30_000 {
        let pause = if random.u16(..1000) == 0 { 100_000 } else { 40 };
        latest += Duration::from_millis(random.u64(..pause));
        let (key, now) = (random.u16(..250), latest);
        match random.u8(..10) {
            0..4 if model.len() == CAPACITY && !model.contains_key(&key) => {
                assert_fails(table.insert(now, key, value), "128 flows");
                refused += 1;
            }
            operation @ 0..4 => {
                let old = model.get(&key).map(|it| it.value);
                let new = Flow {
                    value,
                    last_used: now,
                    timeout: TIMEOUT,
                    timeout_set_at: now,
                };
                let expected = model.entry(key).or_insert(new).renew(now);
                if operation == 0 {
                    assert_eq!(
                        table.get_or_insert_with(now, key, || value).unwrap(),
                        expected
                    );
                } else {
                    assert_eq!(table.insert(now, key, value).unwrap(), old);
                    *expected = value;
                }
            }
            4 => assert_eq!(table.remove(&key), model.remove(&key).map(|it| it.value)),
            5 => {
                let earlier = now - Duration::from_secs(random.u64(..3));
                let expected = model.get_mut(&key).map(|it| it.renew(earlier));
                assert_eq!(table.get_mut(earlier, &key), expected);
            }
            6 => {
                let timeout = Duration::from_secs([0, 1, 10, 300][random.usize(..4)]);
                let flow = model
                    .get_mut(&key)
                    .map(|it| (it.timeout, it.timeout_set_at) = (timeout, now));
                assert_eq!(table.set_timeout(&key, timeout), flow.is_some());
            }
            7 if random.u8(..20) == 0 => {
                let keys = Vec::from_iter((0..random.u8(..80)).map(|_| random.u16(..250)));
                let mut next = 0..keys.len();
                table.update_bulk(now, &keys, |index, found| {
                    assert_eq!(Some(index), next.next());
                    assert_eq!(found, model.get_mut(&keys[index]).map(|it| it.renew(now)));
                });
                assert!(next.is_empty());
            }
            _ => {
                while table.expire(now, |key, value| {
                    let flow = model.remove(&key).unwrap();
                    assert!(flow.value == value && flow.last_used + flow.timeout <= now);
                    ended += 1;
                }) {}
                let due = |it: &Flow| (it.last_used + it.timeout).max(it.timeout_set_at);
                assert!(model.values().all(|it| due(it) + TIMEOUT / 256 >= now));
            }
        }
        assert_eq!(table.peek(&key), model.get(&key).map(|it| &it.value));
        assert_eq!(table.len(), model.len());
    }
    assert!(ended > 1000 && refused > 100, "{ended} {refused}");
    assert_eq!(table.iter().count(), model.len());
    assert!(table.iter().all(|(key, value)| model[key].value == *value));
}

/// With this many keys, a few pairs have the same 31-bit hash.
#[test]
fn many_flows_are_told_apart_and_end_a_few_at_a_time() {
    const FLOWS: u32 = 150_000;
    let mut table = FlowTable::new(testing::eal(), FLOWS as usize, TIMEOUT).unwrap();
    let (start, keys) = (testing::eal().clock().now(), Vec::from_iter(0..FLOWS));
    for &key in &keys {
        assert_eq!(table.insert(start, key, key).unwrap(), None);
    }
    table.update_bulk(start, &keys, |index, value| {
        assert_eq!(value.copied(), Some(keys[index]));
    });
    let end = start + 2 * TIMEOUT;
    let panicking = || table.expire(end, |_, _| panic!("on the first"));
    assert!(catch_unwind(AssertUnwindSafe(panicking)).is_err());
    assert_eq!(table.len(), keys.len() - 1);
    while !table.is_empty() {
        let before = table.len();
        table.expire(end, |key, value| assert_eq!(key, value));
        assert!((1..=48).contains(&(before - table.len())));
    }
}

#[test]
fn impossible_flow_tables_are_refused() {
    let new = |capacity, timeout| FlowTable::<u32, ()>::new(testing::eal(), capacity, timeout);
    assert_fails(new(0, TIMEOUT), "capacity cannot be 0");
    assert_fails(new(1, Duration::ZERO), "timeout cannot be 0");
    assert_fails(new(1 << 30, TIMEOUT), "more memory");
}
