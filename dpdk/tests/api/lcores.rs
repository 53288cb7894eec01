use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::time::{Duration, Instant};
use std::{mem, thread};

use dpdk::{Eal, LcoreId, lcore, testing};

use crate::assert_fails;

#[test]
fn a_second_start_is_an_error() {
    testing::eal();
    assert_fails(Eal::builder().init(), "only once");
}

#[test]
fn lcores_are_listed_with_their_sockets() {
    let eal = testing::eal();
    assert_eq!(eal.lcores(), [0, 1, 2, 3].map(LcoreId::new));
    assert_eq!(eal.workers(), eal.lcores()[1..]);
    assert!(
        eal.sockets()
            .contains(&eal.socket_of(eal.main_lcore()).unwrap())
    );
    assert_eq!(eal.socket_of(LcoreId::new(u32::MAX)), None);
}

#[test]
fn workers_borrow_and_return_values() {
    let workers = testing::workers();
    let mut seen = [None; 3];
    let sum: u32 = testing::eal().scope(|scope| {
        let launch = |(&lcore, seen): (&LcoreId, _)| {
            let work = move || Option::insert(seen, lcore::current().unwrap()).get();
            scope.launch(lcore, work).unwrap()
        };
        let handles: Vec<_> = workers.iter().zip(&mut seen).map(launch).collect();
        handles.into_iter().map(|it| it.join().unwrap()).sum()
    });
    assert_eq!(sum, 6);
    assert_eq!(seen.map(Option::unwrap), *workers);
}

#[test]
fn only_an_idle_worker_takes_work() {
    let (eal, workers, release) = (testing::eal(), testing::workers(), Barrier::new(2));
    eal.scope(|scope| {
        for lcore in [eal.main_lcore(), LcoreId::new(100), LcoreId::new(u32::MAX)] {
            assert_fails(scope.launch(lcore, || ()), "not one of the EAL's workers");
        }
        let first = scope.launch(workers[0], || release.wait()).unwrap();
        let second = scope.launch(workers[0], || ());
        release.wait();
        assert_fails(second, "busy");
        first.join().unwrap();
        for round in 0..20 {
            assert_eq!(
                scope
                    .launch(workers[0], move || round)
                    .unwrap()
                    .join()
                    .unwrap(),
                round
            );
        }
    });
}

#[test]
fn a_panic_is_handed_to_whoever_joins_and_the_worker_lives_on() {
    let workers = testing::workers();
    testing::eal().scope(|scope| {
        let panicked = scope.launch(workers[0], || std::panic::panic_any(7_u8));
        assert_eq!(
            panicked.unwrap().join().unwrap_err().downcast_ref(),
            Some(&7_u8)
        );
        assert_eq!(scope.launch(workers[0], || 8).unwrap().join().unwrap(), 8);
    });
}

#[test]
fn a_panic_that_nobody_joins_is_the_scopes() {
    let workers = testing::workers();
    let scope = || testing::eal().scope(|scope| drop(scope.launch(workers[0], || panic!("lost"))));
    assert!(catch_unwind(AssertUnwindSafe(scope)).is_err());
}

#[test]
fn a_result_that_panics_as_it_is_dropped_does_not_unwind_into_c() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("dropped");
        }
    }
    let (workers, handle_dropped) = (testing::workers(), Barrier::new(2));
    testing::eal().scope(|scope| {
        let work = || (handle_dropped.wait(), Bomb);
        drop(scope.launch(workers[0], work));
        handle_dropped.wait();
    });
    let next = testing::eal().scope(|scope| scope.launch(workers[0], || 1).unwrap().join());
    assert_eq!(next.unwrap(), 1);
}

#[test]
fn a_scope_waits_even_for_forgotten_and_nested_work_and_through_a_panic() {
    let workers = testing::workers();
    let (outer, inner) = (workers[0], workers[1]);
    let mut done = false;
    let borrowed = &mut done;
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        testing::eal().scope(|scope| {
            mem::forget(scope.launch(outer, move || {
                thread::sleep(Duration::from_millis(20));
                mem::forget(scope.launch(inner, move || {
                    thread::sleep(Duration::from_millis(20));
                    *borrowed = true;
                }));
            }));
            panic!("the body");
        })
    }));
    assert!(outcome.is_err() && done);
}

#[test]
fn a_thread_is_an_lcore_while_it_is_registered() {
    let eal = testing::eal();
    assert_eq!(lcore::current(), None);
    let registered = eal.register_thread().unwrap();
    assert_eq!(lcore::current(), Some(registered.id()));
    assert!(!eal.lcores().contains(&registered.id()));
    assert_fails(eal.register_thread(), "that lcore already");
    drop(registered);
    assert_eq!(lcore::current(), None);
}

#[test]
fn a_forgotten_registration_is_never_given_to_another_thread() {
    let register = || testing::eal().register_thread().unwrap();
    let first = register();
    let id = first.id();
    mem::forget(first);
    assert_ne!(thread::spawn(move || register().id()).join().unwrap(), id);
}

#[test]
fn the_clock_runs_with_the_systems() {
    let clock = testing::eal().clock();
    let (outer, start) = (Instant::now(), clock.now());
    let deadline = clock.after(Duration::from_millis(10));
    thread::sleep(Duration::from_millis(20));
    let (elapsed, outer) = (clock.elapsed(start), outer.elapsed());
    // Each bound holds however long the thread was held up; the slack is for the calibration.
    assert!(elapsed > Duration::from_millis(10) && elapsed < outer * 2);
    assert!(clock.now() > deadline);
    assert_eq!(clock.cycles_in(Duration::from_secs(2)), 2 * clock.hz());
    assert_eq!(clock.between(deadline, start), Duration::ZERO);
}

#[test]
fn the_clock_keeps_pace_with_the_systems_clocks() {
    use std::time::{Instant, SystemTime};

    let clock = testing::eal().clock();
    let undisturbed = || {
        let read = |_| {
            let (before, reading) = (Instant::now(), clock.now());
            (before.elapsed(), before, reading)
        };
        (0..1000).map(read).min().unwrap()
    };
    let (_, start, first) = undisturbed();
    std::thread::sleep(Duration::from_millis(300));
    let (_, end, last) = undisturbed();
    let error = (last - first).div_duration_f64(end - start) - 1.0;
    assert!(error.abs() < 100e-6, "{error}");

    assert_eq!(dpdk::lcore::Tsc::from_cycles(last.cycles()), last);
    let (before, reading, after) = (SystemTime::now(), clock.now(), SystemTime::now());
    let (minute, margin) = (Duration::from_secs(60), Duration::from_millis(20));
    let time = (reading + minute).to_system_time() - minute;
    assert!((before - margin..after + margin).contains(&time));
    let wall_clock = clock.wall_clock();
    let again = wall_clock.reading_at(wall_clock.time_of(first));
    assert!(again.max(first) - again.min(first) < Duration::from_micros(1));
}
