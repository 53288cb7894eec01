//! Running on lcores, and each way in which a run ends.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{io, thread};

use dpdk::app::{App, Interval, StopHandle};
use dpdk::rcu::{Rcu, RcuCell};
use dpdk::{Error, Vdev, lcore, testing};
use rstest::rstest;

use crate::{PATIENCE, assert_fails, runner, silent_null, start, turn};

const MILLISECOND: Duration = Duration::from_millis(1);

fn idle_app() -> App {
    start(App::builder(), [silent_null()]).unwrap()
}

#[test]
fn every_lcore_forwards_and_every_mbuf_comes_back() {
    let _turn = turn();
    let app = start(App::builder(), [Vdev::null(), Vdev::null()]).unwrap();
    let lcores = Mutex::new(BTreeSet::new());
    let totals = runner(&app).run_workers(|worker| {
        let lcore = Rc::new(lcore::current().unwrap());
        worker.for_each_burst(|worker, from, burst| {
            worker.send_burst(worker.peer(from), burst);
            let mut lcores = lcores.lock().unwrap();
            lcores.insert(*lcore);
            if lcores.len() == 4 {
                worker.stop();
            }
            Ok(())
        })
    });
    let totals = totals.unwrap();
    assert!(totals.elapsed() < PATIENCE);
    assert_eq!(totals.by_worker().len(), 4);
    assert!((totals.by_worker().iter()).all(|it| it.received > 0 && it.received == it.sent));
    for (id, traffic) in totals.by_port() {
        let device = app.lock_port(id).unwrap().stats().unwrap();
        assert_eq!(
            (traffic.received, traffic.sent),
            (device.rx_packets, device.tx_packets)
        );
    }
    let pool = app.pool().clone();
    app.close().unwrap();
    assert_eq!(pool.in_use(), 0);
}

#[rstest]
fn a_failure_on_one_lcore_stops_the_rest_and_reaches_the_caller(
    #[values(0, 2)] failing: usize,
    #[values("error", "ours", "panic")] kind: &str,
) {
    let _turn = turn();
    let (app, stopped) = (idle_app(), AtomicU32::new(0));
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        runner(&app).run_workers(|worker| match kind {
            _ if worker.index() != failing => {
                worker.for_each_burst(|_, _, _| Ok(()))?;
                stopped.fetch_add(1, Relaxed);
                Ok(())
            }
            "error" => Err(io::Error::other("no disk").into()),
            "ours" => Err(Error::NoPlace.into()),
            _ => std::panic::panic_any(42),
        })
    }));
    match (kind, outcome) {
        ("error", Ok(Err(Error::Program(error)))) => {
            assert!(error.get_ref().is::<io::Error>() && format!("{error:?}") == "no disk");
        }
        ("ours", Ok(Err(Error::NoPlace))) => {}
        ("panic", Err(payload)) => assert_eq!(payload.downcast_ref(), Some(&42)),
        (_, outcome) => panic!("{outcome:?}"),
    }
    assert!(stopped.into_inner() == 3 && app.totals().elapsed() < PATIENCE);

    let again = runner(&app).run_workers(|worker| {
        worker.counter("running")?.add(worker.next_turn().into());
        Ok(())
    });
    assert_eq!(again.unwrap().counter("running"), Some(4));
}

#[test]
fn housekeeping_runs_off_the_lcores_and_can_end_the_run() {
    let _turn = turn();
    let (app, mut calls, mut was_ready) = (idle_app(), 0, false);
    let count = || {
        assert_eq!(lcore::current(), None);
        calls += 1;
        if calls < 3 {
            Ok(())
        } else {
            Err("enough".into())
        }
    };
    let run = runner(&app)
        .when_ready(|| was_ready = true)
        .every(5 * MILLISECOND, count);
    assert_fails(run.run(|_, _, _| Ok(())), "enough");
    assert!(was_ready && calls == 3 && app.totals().elapsed() >= 15 * MILLISECOND);
}

#[test]
fn a_time_limit_ends_one_run_and_a_handle_ends_all() {
    let _turn = turn();
    let handle = StopHandle::new();
    let app = start(App::builder().stop_handle(&handle), [silent_null()]).unwrap();
    for _ in 0..2 {
        let start = Instant::now();
        runner(&app)
            .time_limit(20 * MILLISECOND)
            .run(|_, _, _| Ok(()))
            .unwrap();
        assert!(start.elapsed() >= 20 * MILLISECOND && !handle.is_stopped());
    }
    thread::scope(|threads| {
        let stop_soon = || drop(threads.spawn(|| handle.stop()));
        runner(&app)
            .when_ready(stop_soon)
            .run(|_, _, _| Ok(()))
            .unwrap();
    });
    assert!(runner(&app).run(|_, _, _| Ok(())).unwrap().elapsed() < PATIENCE);
}

#[test]
fn a_worker_that_has_finished_does_not_stop_the_others() {
    let _turn = turn();
    let app = idle_app();
    let totals = runner(&app).run_workers(|worker| {
        let (ticks, mut tick) = (worker.counter("ticks")?, Interval::new(MILLISECOND));
        while ticks.get() < 10 * worker.index() as u64 && worker.next_turn() {
            ticks.add(worker.is_due(&mut tick).into());
        }
        Ok(())
    });
    let totals = totals.unwrap();
    assert_eq!(totals.counter("ticks"), Some(60));
    assert!((30 * MILLISECOND..PATIENCE).contains(&totals.elapsed()));
}

#[test]
fn a_run_that_cannot_start_says_why() {
    let _turn = turn();
    let crowded = start(App::builder().workers(5), [silent_null()]).unwrap();
    assert_fails(runner(&crowded).run(|_, _, _| Ok(())), "the EAL has 4");

    let (app, eal) = (idle_app(), testing::eal());
    let nested = runner(&app).run_workers(|_| Ok(runner(&app).run(|_, _, _| Ok(())).map(drop)?));
    assert_fails(nested, "they are running");
    let (release, wait) = std::sync::mpsc::channel::<()>();
    eal.scope(|scope| {
        scope.launch(eal.workers()[1], move || wait.recv()).unwrap();
        assert_fails(runner(&app).run(|_, _, _| Ok(())), "it is busy");
        drop(release);
    });
    assert!(app.totals().elapsed() < PATIENCE);
}

#[rstest]
fn readers_report_whether_they_sleep_or_not(#[values(true, false)] busy_poll: bool) {
    let _turn = turn();
    let app = start(
        App::builder().workers(2).busy_poll(busy_poll),
        [silent_null()],
    )
    .unwrap();
    let rcu = Rcu::new(testing::eal()).unwrap();
    let (cell, reading) = (RcuCell::new(&rcu, 0), AtomicU32::new(0));
    let replace = || {
        if reading.load(Relaxed) == 2 {
            cell.set(1);
            rcu.synchronize();
            app.stop_handle().stop();
        }
        Ok(())
    };
    let totals = runner(&app)
        .every(5 * MILLISECOND, replace)
        .run_workers(|worker| {
            let (mut reader, end) = (rcu.reader()?, worker.now() + PATIENCE);
            reading.fetch_add(1, Relaxed);
            while worker.next_turn_reporting(&mut reader) {
                assert!(worker.now() < end, "the writer still waits");
            }
            Ok(())
        });
    assert!(totals.unwrap().elapsed() < PATIENCE);
}
