//! Destructors and closures that use the cell or table that runs them, or that panic.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use dpdk::hash::SharedHashTable;
use dpdk::rcu::{Rcu, RcuCell};
use dpdk::testing;

struct OnDrop(Box<dyn Fn() + Send + Sync>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0();
    }
}

fn on_drop(work: impl Fn() + Send + Sync + 'static) -> OnDrop {
    OnDrop(Box::new(work))
}

fn rcu() -> Rcu {
    Rcu::new(testing::eal()).unwrap()
}

#[test]
fn values_that_each_remove_the_next_do_not_fill_the_stack() {
    const ENTRIES: u32 = 30_000;
    let table = Arc::new(SharedHashTable::new(&rcu(), ENTRIES as usize).unwrap());
    for key in 0..ENTRIES {
        let own = Arc::downgrade(&table);
        let remove_next = move || {
            _ = own
                .upgrade()
                .map(|it| (it.remove(&(key + 1)), it.reclaim()))
        };
        table.insert(key, on_drop(remove_next)).unwrap();
    }
    table.remove(&0);
    while table.reclaim() > 0 {}
    assert!(table.is_empty());
}

#[test]
fn a_value_that_always_sets_its_cell_again_does_not_hang_it() {
    fn setter(cell: Weak<RcuCell<OnDrop>>, drops: Arc<AtomicUsize>) -> OnDrop {
        on_drop(move || {
            drops.fetch_add(1, Relaxed);
            (cell.upgrade()).inspect(|it| it.set(setter(cell.clone(), drops.clone())));
        })
    }

    let drops = Arc::new(AtomicUsize::new(0));
    let cell = Arc::new_cyclic(|cell| RcuCell::new(&rcu(), setter(cell.clone(), drops.clone())));
    cell.set(setter(Arc::downgrade(&cell), drops.clone()));
    assert_eq!(drops.load(Relaxed), 1);
    assert_eq!((cell.reclaim(), drops.load(Relaxed)), (1, 2));
}

#[test]
fn the_closure_of_retain_may_change_the_table() {
    let rcu = rcu();
    let table = SharedHashTable::new(&rcu, 8).unwrap();
    for key in 0..4_u8 {
        table.insert(key, key.to_string()).unwrap();
    }
    table.retain(|&key, value| {
        if key == 1 {
            table.insert(1, "new".to_owned()).unwrap();
            assert_eq!(table.reclaim(), 1, "the value that is lent stays");
        }
        assert_eq!(*value, key.to_string());
        key > 2
    });
    assert_eq!(table.reclaim(), 0);
    let reader = rcu.reader().unwrap();
    let left = [0, 1, 2, 3].map(|key| table.get(&reader, &key).map(String::as_str));
    assert_eq!(left, [None, Some("new"), None, Some("3")]);
}

#[test]
fn one_destructor_that_panics_leaks_no_other_value() {
    let (rcu, drops) = (rcu(), Arc::new(AtomicUsize::new(0)));
    let value = || {
        let drops = drops.clone();
        on_drop(move || assert!(drops.fetch_add(1, Relaxed) % 4 != 0, "the first of four"))
    };
    let _holds_back_old_values = rcu.reader().unwrap();
    let (table, cell) = (
        SharedHashTable::new(&rcu, 8).unwrap(),
        RcuCell::new(&rcu, value()),
    );
    (0..4_u8).for_each(|key| _ = table.insert(key, value()));
    (0..3).for_each(|_| cell.set(value()));
    assert!(catch_unwind(AssertUnwindSafe(|| drop(table))).is_err());
    assert!(catch_unwind(AssertUnwindSafe(|| drop(cell))).is_err());
    assert_eq!(drops.load(Relaxed), 8);
}
