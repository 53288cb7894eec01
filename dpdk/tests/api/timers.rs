//! Timers. No test depends on how late one runs.

use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::time::Duration;
use std::{mem, thread};

use dpdk::timer::Timers;
use dpdk::{lcore, testing};

const NOW: Duration = Duration::ZERO;
const MILLISECOND: Duration = Duration::from_millis(1);

type Log = Vec<u32>;

fn timers<'a>() -> Timers<'a, Log> {
    Timers::new(testing::eal()).unwrap()
}

/// Runs until `left` timers are pending.
fn run_down_to(left: usize, timers: &mut Timers<'_, Log>) -> Log {
    let mut log = Log::new();
    for _ in 0..30_000 {
        thread::sleep(MILLISECOND);
        timers.run_due(&mut log);
        if timers.len() == left {
            return log;
        }
    }
    panic!("{timers:?} never ran down");
}

#[test]
fn timers_run_once_and_never_early() {
    let (clock, mut timers) = (testing::eal().clock(), timers());
    let never = timers.after(Duration::MAX, |_, log| log.push(999));
    timers.every(Duration::MAX, |_, log| log.push(999));
    for n in (0..200).map(|n| n * 7 % 200) {
        let delay = MILLISECOND * n / 20;
        let earliest = clock.after(delay);
        timers.after(delay, move |_, log| {
            assert!(clock.now() >= earliest);
            log.push(n);
        });
    }
    let mut log = run_down_to(2, &mut timers);
    log.sort_unstable();
    assert_eq!(log, Log::from_iter(0..200));
    assert!(timers.is_pending(never));
}

#[test]
fn a_periodic_timer_repeats_until_it_cancels_itself() {
    let (clock, mut timers, alive) = (testing::eal().clock(), timers(), Rc::new(()));
    let (start, held) = (clock.now(), alive.clone());
    timers.every(MILLISECOND * 4, move |timers, log| {
        log.push(Rc::strong_count(&held) as u32);
        if log.len() == 3 {
            assert!(timers.cancel(timers.running().unwrap()));
        }
    });
    assert_eq!(run_down_to(0, &mut timers), [2, 2, 2]);
    assert!(clock.elapsed(start) >= MILLISECOND * 11);
    assert_eq!((Rc::strong_count(&alive), timers.running()), (1, None));
}

#[test]
fn closures_cancel_restart_and_add_timers() {
    let mut timers = timers();
    let first = timers.after(Duration::MAX, |_, log| log.push(1));
    let cancelled = timers.after(Duration::MAX, |_, log| log.push(2));
    let put_off = timers.after(Duration::MAX, |_, log| log.push(3));
    let last = timers.after(Duration::MAX, |_, log| log.push(4));
    timers.restart(first, NOW);
    timers.after(NOW, move |timers, _| {
        assert!(!timers.restart(first, NOW), "it has run");
        assert!(timers.cancel(cancelled) && timers.restart(put_off, Duration::MAX));
        timers.after(NOW, |_, log| log.push(5));
    });
    for timer in [cancelled, put_off, last] {
        assert!(timers.restart(timer, NOW));
    }
    thread::sleep(MILLISECOND);
    let mut log = Log::new();
    assert_eq!((timers.run_due(&mut log), log), (3, vec![1, 4]));
    assert_eq!(run_down_to(1, &mut timers), [5]);
    assert!(!timers.cancel(cancelled) && timers.cancel(put_off));
}

#[test]
fn a_panic_reaches_the_caller_and_spares_the_other_timers() {
    let mut timers = timers();
    let guilty = timers.every(NOW, |_, _| panic!("on purpose"));
    timers.after(MILLISECOND, |_, log| log.push(1));
    thread::sleep(MILLISECOND * 2);
    let run = AssertUnwindSafe(|| timers.run_due(&mut Log::new()));
    assert!(panic::catch_unwind(run).is_err());
    assert!(!timers.is_pending(guilty));
    assert_eq!(run_down_to(0, &mut timers), [1]);
}

#[test]
fn a_closure_may_run_the_set_again_or_drop_it() {
    let mut set = timers();
    set.every(NOW, |set, log| {
        thread::sleep(MILLISECOND);
        set.run_due(log);
        set.after(NOW, |_, log| log.push(999));
        *set = timers();
        set.after(NOW, |_, log| log.push(2));
    });
    set.after(NOW, |_, log| log.push(1));
    assert_eq!(run_down_to(0, &mut set), [1, 2]);
}

#[test]
fn a_forgotten_set_never_runs() {
    /// Keeps the leak reachable, for leak checkers.
    static KEPT: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    {
        let short_lived = String::from("gone");
        let mut forgotten = Box::new(timers());
        forgotten.every(NOW, |_, _| panic!("{short_lived}"));
        KEPT.get_or_init(|| (&raw const *forgotten).addr());
        mem::forget(forgotten);
    }
    let mut timers = timers();
    timers.after(NOW, |_, log| log.push(1));
    assert_eq!(run_down_to(0, &mut timers), [1]);
}

#[test]
fn timers_outlast_the_threads_lcore_id() {
    let eal = testing::eal();
    let registered = eal.register_thread().unwrap();
    let (id, mut timers) = (registered.id(), timers());
    timers.after(NOW, move |_, _| {
        assert_eq!(lcore::current(), Some(id));
        drop(registered);
    });
    timers.after(MILLISECOND * 5, |_, log| log.push(1));
    assert_eq!(run_down_to(0, &mut timers), [1]);
    assert_eq!(lcore::current(), None);

    timers.after(NOW, |_, log| log.push(2));
    let _again = eal.register_thread().unwrap();
    assert_eq!(run_down_to(0, &mut timers), [2]);
}

#[test]
fn sets_are_separate_and_their_lists_are_used_again() {
    let (mut kept, alive) = (timers(), Rc::new(()));
    let own = kept.after(NOW, |_, log| log.push(1));
    for _ in 0..2 * dpdk::sys::RTE_MAX_LCORE {
        let (mut other, held) = (timers(), alive.clone());
        assert_eq!(other.run_due(&mut Log::new()), 0);
        other.after(NOW, move |_, _| drop(held));
        assert!(!other.cancel(own));
    }
    assert_eq!(Rc::strong_count(&alive), 1);
    assert_eq!(run_down_to(0, &mut kept), [1]);
}

#[test]
fn a_timer_that_comes_due_inside_its_own_closure_runs_afterwards() {
    let mut timers = timers();
    let retry = timers.on_demand(|timers, log| {
        log.push(1);
        if log.len() == 1 {
            assert!(timers.arm(timers.running().unwrap(), NOW));
            thread::sleep(MILLISECOND);
            assert_eq!(timers.run_due(log), 0);
        }
    });
    timers.arm(retry, NOW);
    assert_eq!(run_down_to(0, &mut timers), [1, 1]);
}

#[test]
fn closures_that_each_run_the_rest_do_not_fill_the_stack() {
    let mut timers = timers();
    for number in 0..30_000 {
        timers.after(NOW, move |timers, log| {
            log.push(number);
            timers.run_due(log);
        });
    }
    let mut log = run_down_to(0, &mut timers);
    log.sort_unstable();
    assert!(log.into_iter().eq(0..30_000));
}
